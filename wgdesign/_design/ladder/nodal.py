"""A ladder as an N+2 coupling matrix, which gives the response with cross couplings, and each cavity's field."""

import numpy as np

from wgdesign._common.units import Array
from wgdesign._design.ladder.ladder import DIFFERENCE, Axis, Ladder, LadderResponse, axis_of
from wgdesign.synthesis._matrix import LOAD, SOURCE, port_solutions, response_of, system_of


def parents(ladder: Ladder) -> dict[int, int]:
    """The resonator that each one hangs on, with both as rows of `ladder.resonators`."""
    parent_of = {row: row - 1 for row in range(1, len(ladder.mains))}
    for number, host in enumerate(ladder.hosts):
        rows = ladder.rows_of_branch(number)
        parent_of |= dict(zip(rows, [host - 1, *rows[:-1]], strict=True))
    return parent_of


def normalised_couplings(ladder: Ladder) -> Array:
    """M of each iris between two resonators, as a symmetric matrix."""
    resonators = ladder.resonators
    matrix = np.zeros((len(resonators), len(resonators)))
    for row, parent in parents(ladder).items():
        matrix[parent, row] = resonators[row].coupling
    for first, second, coupling in ladder.cross_couplings:
        matrix[first - 1, second - 1] = coupling
    return matrix + matrix.T


def _add_port(matrix: Array, ladder: Ladder, port: int) -> None:
    """A matrix has no lines, so each pole is seen from the row's end, through the angle t that lies between.

    A pole of coupling c then couples by c cos t to the port and by c J sin t to the end resonator, whose own coupling
    is J. Two poles couple by c1 c2 sin t1 cos t2, where the second is the inner one; that detunes each of them too.
    """
    terminal = (SOURCE, LOAD)[port]
    end = (1 if ladder.mains else LOAD, len(ladder.mains))[port]  # a notch has the other port in place of a row
    end_coupling = ladder.mains[0].coupling if ladder.mains and terminal == SOURCE else ladder.load_coupling
    matrix[terminal, end] = matrix[end, terminal] = end_coupling
    angle_rad = np.pi / 2  # the inverter that makes the row look like a short
    cosines: dict[int, float] = {}
    for number in reversed(ladder.poles_at(port)):
        pole = ladder.poles[number]
        node = 1 + ladder.rows_of_poles[number]
        angle_rad += pole.line_rad
        sine = pole.resonator.coupling * np.sin(angle_rad)
        cosines[node] = pole.resonator.coupling * np.cos(angle_rad)
        matrix[terminal, node] = matrix[node, terminal] = cosines[node]
        matrix[end, node] = matrix[node, end] = -end_coupling * sine
        for inner, cosine in cosines.items():
            matrix[node, inner] = matrix[inner, node] = matrix[node, inner] - sine * cosine


def coupling_matrix(ladder: Ladder) -> Array:
    """The N+2 matrix for A = M + Omega I - jR on the ladder's own axis, with each line at its central angle."""
    matrix = np.pad(normalised_couplings(ladder), 1)
    matrix[1:-1, 1:-1] -= np.diag(ladder.values[ladder.columns.omegas])
    for port in (0, 1):
        _add_port(matrix, ladder, port)
    return matrix


class NodalResponse:
    """The `s` of a ladder with no poles, as (frequency, port, port).

    With x the ports' columns of A^-1, dS = 2j x dM x.
    """

    def __init__(self, ladder: Ladder, axis: Axis) -> None:
        self._ladder = ladder
        self._solutions = port_solutions(coupling_matrix(ladder), axis.omega)
        self.s = response_of(self._solutions)

    def derivatives(self) -> Array:
        """dS per unit of each of the ladder's values: (frequency, port, port, value)."""
        ladder = self._ladder
        nodes = range(1, len(ladder.resonators) + 1)
        parent_of = parents(ladder)
        entries = [(parent_of.get(node - 1, -1) + 1, node) for node in nodes]  # the first hangs on the source
        entries.append((len(ladder.mains), LOAD))
        entries += zip(nodes, nodes, strict=True)
        entries += [(cross.first, cross.second) for cross in ladder.cross_couplings]
        rows, columns = np.transpose(entries)
        products = np.einsum("fvp,fvq->fpqv", self._solutions[:, rows], self._solutions[:, columns])
        per_value = np.where(rows == columns, -0.5, 1)  # a resonance is minus its entry, which is there only once
        return 2j * per_value * (products + products.swapaxes(1, 2))


def ladder_response(ladder: Ladder, axis: Axis) -> LadderResponse | NodalResponse:
    return NodalResponse(ladder, axis) if ladder.cross_couplings else LadderResponse(ladder, axis)


def ladder_s(ladder: Ladder, f_ghz: Array, unloaded_q: float = np.inf) -> Array:
    """The S-parameters at real or complex frequencies."""
    return ladder_response(ladder, axis_of(ladder, f_ghz, unloaded_q)).s


def resonator_voltages(ladder: Ladder, omega: Array) -> Array:
    """The magnitude at each resonator for a unit wave into port 1: (frequency, resonator)."""
    return 2 * np.abs(port_solutions(coupling_matrix(ladder), omega)[:, 1:-1, SOURCE])


def voltage_changes(ladder: Ladder, omega: Array, moves: Array) -> Array:
    """Their change per move of the values, as (frequency, resonator, move). With A x = e, dx = -A^-1 dM x."""
    matrix = coupling_matrix(ladder)
    stepped = [coupling_matrix(ladder.with_values(ladder.values + DIFFERENCE * move)) for move in moves.T]
    per_move = (np.array(stepped) - matrix) / DIFFERENCE
    inverse = np.linalg.inv(system_of(matrix, omega))
    from_source = inverse[:, :, SOURCE]
    changes = -inverse @ np.einsum("mij,fj->fim", per_move, from_source)
    return 2 * (changes * np.exp(-1j * np.angle(from_source))[..., None]).real[:, 1:-1]
