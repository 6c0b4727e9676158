"""Finds the folded circuit that best explains a sweep, from its poles and by fitting, and any rival to it.

The traces are fitted as columns, each with a delay of its own: S11, S21, and S22 if that was measured.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from wgdesign._common.sparameters import THROUGH, through_lines
from wgdesign._common.units import Array, loss_db, rms
from wgdesign.measurement._fitting.fit import Modelled, Unknowns, fit
from wgdesign.measurement._fitting.port_lines import PHASE, PortLines, aligning_delay
from wgdesign.measurement._sweeps.sweep import Measurement, at_points, has_reflection, mean_transmission, transmission
from wgdesign.synthesis._matrix import fold, folded_pattern, matrix_response, port_solutions, response_of, transversal
from wgdesign.synthesis._prototype import chebyshev_prototype

_S11, _S21, _S22 = 0, 1, 2
_GAIN = -1  # the last parameter of a port's line, in nepers

# The numbers below are tuned, and tests/test_extraction.py measures their effect.
_LINE_SPREAD_RAD = np.array([3.0, 1.0, 0.3])  # of a line's constant, linear and quadratic phase at the sweep's end
_FEED_SPREAD_NEPER = 0.05  # of a feed's loss: 0.4 dB
_ENTRY_SPREAD = 0.3  # how far an entry may move from its start: a main coupling is about 1
_NOISE_ALONE = 1.15  # the rms misfit over the noise, where chance can make up the rest
_ROUNDING = 2e-5  # in S: what a file's digits leave in a sweep without noise

_WEAKEST_SHARE = 0.25  # of the points: those that show the analyser's noise
_FLOOR_OVER_JITTER = 10
_LOWEST_FLOOR = 1e-9
_SKIRT_ACCURACY = 0.03  # a relative error in S21 that counts as much as the rms misfit does
_LEAST_RMS = 1e-4  # so that the skirts get some weight even in an exact sweep
_CLEAR_OF_FLOOR = 3  # S21 gains no more weight once it is within this factor of the floor
_WEIGHT_POWERS = (0.5, 1.0)  # the weights come in by steps, so that the fit does not jump

# Leakage, which no such matrix describes, must not pull the passband's fit away. So a weighted fit is kept only if it
# leaves this share of the skirts' error, and the misfit in S stays within factor * the old one + floor.
_SKIRTS_BETTER = 0.7
_MISFIT_FACTOR, _MISFIT_FLOOR = 1.3, 2e-3
_FIRST_DAMPING = 0.2  # of the starting poles, which are spread evenly across the band
_LEAST_DAMPING = 1e-4  # keeps a pole off the frequency axis
_ROUNDS = 6  # of vector fitting, between two corrections of the delays
_ROUNDS_FOR_S11_ALONE = 10
_INNER_SHARE = 0.75  # of the points: the rest are the sweep's ends
_DELAY_REACH_RAD = 5  # how far a delay is searched from its last value, as phase at the sweep's end
_LONGEST_S21_DELAY = 30.0  # in radians per half bandwidth

DISTINCT = 0.05  # two matrices that differ by more in any entry are different answers

# The start from a tuned filter of the same order.
_USUAL_RETURN_LOSS_DB = 20
_USUAL_LOSS = 0.01
_LONGEST_DELAY = 20.0  # in radians per half bandwidth
_LINEWIDTHS = np.array([0.5, 0.2, 0.05])  # in bandwidths

_SIGN_STRIDE = 7  # the sign of S21 needs few points
_OFF_AXIS = 0.05  # keeps those points clear of the zeros
_FAR_END_DETUNING = 0.7  # in half bandwidths: enough to leave a false minimum
_SETTLED_ENTRY = 1e-3

# A misfit of up to factor * the best + floor still counts.
_HOPEFUL_FACTOR, _HOPEFUL_FLOOR = 3, 1e-4  # before the fits have settled
_RIVAL_FACTOR, _RIVAL_FLOOR = 1.02, 1e-7


class FittedMatrix(NamedTuple):
    """An N+2 matrix. Each resonator sees Omega - j loss, so Q = f0 / (bandwidth loss). `ports` holds the feeds."""

    matrix: Array
    loss: float
    ports: Array
    rms: float = np.inf
    noise: float = 0.0
    sigma: Array | None = None  # of each entry of the matrix

    @property
    def order(self) -> int:
        return len(self.matrix) - 2

    @property
    def feed_gains(self) -> Array:
        """What each port's feed multiplies the size of a passing wave by."""
        return np.exp(self.ports[:, _GAIN])

    @property
    def explains_everything(self) -> bool:
        return self.rms < _NOISE_ALONE * self.noise + _ROUNDING


def feed_lines(omega: Array) -> PortLines:
    """A phase at each port that is quadratic in frequency, which covers a dispersive line, and a constant loss."""
    powers = np.arange(len(_LINE_SPREAD_RAD))
    shapes = -1j * np.vander(omega, len(powers), increasing=True)
    spread = _LINE_SPREAD_RAD / np.abs(omega).max() ** powers
    return PortLines(np.column_stack([shapes, np.ones(len(omega))]), np.append(spread, _FEED_SPREAD_NEPER))


def _derivatives(solutions: Array, rows: Array, columns: Array) -> Array:
    """dS by each entry, and then by the loss: dS/dM_ij = 2j (x_i x_j' + x_j x_i'), with x the rows of A^-1."""
    by_port = solutions.mT
    factors = np.where(rows == columns, 1j, 2j)  # an entry on the diagonal stands in the matrix only once
    half = by_port[:, :, None, rows] * by_port[:, None, :, columns] * factors
    by_entries = half + half.swapaxes(1, 2)
    by_loss = 2 * by_port[:, :, 1:-1] @ solutions[:, 1:-1]
    return np.concatenate([by_entries, by_loss[..., None]], axis=3)


def fit_circuit(
    data: Measurement,
    omega: Array,
    start: FittedMatrix,
    pattern: Array,
    linewidths_ghz: Sequence[float] = (),
    weights: Array | None = None,
) -> FittedMatrix:
    """The best matrix with only the entries in `pattern`. The parameters are those entries, and the loss."""
    rows, columns = np.nonzero(np.triu(pattern))

    def as_matrix(parameters: Array) -> Array:
        matrix = np.zeros(pattern.shape)
        matrix[rows, columns] = parameters[:-1]
        matrix[columns, rows] = parameters[:-1]
        return matrix

    def model(parameters: Array) -> Modelled:
        loss = parameters[-1]
        solutions = port_solutions(as_matrix(parameters), omega - 1j * loss)
        return Modelled(response_of(solutions), lambda: _derivatives(solutions, rows, columns))

    first = Unknowns(np.append(start.matrix[rows, columns], start.loss), start.ports)
    spread = np.full(len(first.parameters), _ENTRY_SPREAD)
    best = fit(model, data, feed_lines(omega), first, spread, linewidths_ghz, weights=weights)
    return FittedMatrix(
        matrix=as_matrix(best.parameters),
        loss=float(best.parameters[-1]),
        ports=best.ports,
        rms=best.rms,
        noise=best.noise,
        sigma=as_matrix(np.sqrt(np.abs(np.diag(best.covariance)))),
    )


def as_seen(circuit: FittedMatrix, omega: Array) -> Array:
    """S with the circuit's loss, through its port lines."""
    line_factors = np.exp(feed_lines(omega).log_factors(circuit.ports))
    return through_lines(matrix_response(circuit.matrix, omega - 1j * circuit.loss), line_factors)


def _noise_floor(s21: Array) -> float:
    """The level below which S21 is mostly noise."""
    is_weak = np.abs(s21[1:-1]) <= np.quantile(np.abs(s21), _WEAKEST_SHARE)
    if not is_weak.any():
        return _LOWEST_FLOOR
    jitter = np.median(np.abs(np.diff(s21, 2))[is_weak])
    return float(_FLOOR_OVER_JITTER * jitter + _LOWEST_FLOOR)


def skirt_error_db(data: Measurement, omega: Array, circuit: FittedMatrix) -> float:
    """The rms error of S21 in dB, where that stands clear of the noise."""
    measured = transmission(data)
    modelled = THROUGH.transmission(as_seen(circuit, omega))
    floor = _noise_floor(measured)
    return rms(loss_db((np.abs(modelled) + floor) / (np.abs(measured) + floor)))


def with_deep_zeros(data: Measurement, omega: Array, circuit: FittedMatrix, pattern: Array) -> FittedMatrix:
    """A zero far down the skirt hardly shows in S itself, so S21 is weighed by its own size too."""
    s21 = transmission(data)
    size = np.abs(s21) + _CLEAR_OF_FLOOR * _noise_floor(s21)
    relative_weight = max(circuit.rms, _LEAST_RMS) / _SKIRT_ACCURACY / size
    weights = np.ones(data.s.shape)
    for path in (THROUGH, THROUGH.reversed):
        weights[:, path.load, path.source] = np.hypot(1, relative_weight)
    deeper = circuit
    for power in _WEIGHT_POWERS:
        deeper = fit_circuit(data, omega, deeper, pattern, weights=weights**power)
    misfit = rms((as_seen(deeper, omega) - data.s)[:, data.measured])
    helps_skirts = skirt_error_db(data, omega, deeper) < _SKIRTS_BETTER * skirt_error_db(data, omega, circuit)
    keeps_passband = misfit < _MISFIT_FACTOR * circuit.rms + _MISFIT_FLOOR
    if helps_skirts and keeps_passband:
        return deeper._replace(rms=misfit, noise=circuit.noise)
    return circuit


def _basis(omega: Array, poles: Array, background: int) -> Array:
    """A column for each pole, and then for a polynomial of degree `background`."""
    polynomials = np.polynomial.legendre.legvander(omega / np.abs(omega).max(), background)
    return np.hstack([1 / (omega[:, None] - poles), polynomials])


def _relocated(omega: Array, traces: Array, poles: Array, background: int, rounds: int) -> Array:
    """Vector fitting with complex poles, kept in the half-plane where waves decay.

    From Gustavsen and Semlyen, IEEE Transactions on Power Delivery 14(3), 1999.
    """
    for _ in range(rounds):
        basis = _basis(omega, poles, background)
        orthonormal = np.linalg.qr(basis).Q
        weighting = np.column_stack([-basis[:, : len(poles)], np.ones(len(omega))])
        blocks = [trace[:, None] * weighting for trace in traces.T]
        # Each trace's own residues are eliminated by projecting them out.
        system = np.vstack([block - orthonormal @ (orthonormal.conj().T @ block) for block in blocks])
        weights, *_ = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=None)
        poles = np.linalg.eigvals(np.diag(poles) - weights)
        poles = poles.real + 1j * np.maximum(np.abs(poles.imag), _LEAST_DAMPING)
    return poles


def _rough_delay(omega: Array, trace: Array) -> float:
    """A trace's delay from the phase slope at both ends of the sweep, where the filter itself turns least."""
    phase_steps = np.angle(trace[1:] * trace[:-1].conj())
    at_ends = np.abs(omega[1:]) >= np.quantile(np.abs(omega), _INNER_SHARE)
    return float(-phase_steps[at_ends].sum() / np.diff(omega)[at_ends].sum())


def _refined_delay(omega: Array, trace: Array, poles: Array, near: float) -> float:
    """The delay whose removal leaves the trace most nearly a sum of these poles."""
    projection = np.linalg.qr(_basis(omega, poles, 0)).Q.conj().T

    def unexplained(delay: float) -> float:
        return -float(np.linalg.norm(projection @ (trace * np.exp(1j * omega * delay))))

    reach = _DELAY_REACH_RAD / np.abs(omega).max()
    trials = near + np.linspace(-reach, reach, 61)
    best = min(trials, key=unexplained)
    step = trials[1] - trials[0]
    bounds = (best - step, best + step)
    return float(minimize_scalar(unexplained, bounds=bounds, method="bounded", options={"xatol": 1e-7}).x)


def _without_delays(omega: Array, traces: Array, delays: Array) -> Array:
    return traces * np.exp(1j * np.outer(omega, delays))


def _s21_delay(omega: Array, s21: Array, poles: Array, s11_delay: float) -> float:
    """The delay that leaves S21, times the polynomial of its poles, real but for a constant phase and its sign."""
    known_phase = np.angle(omega[:, None] - poles).sum(axis=1) + omega * s11_delay / 2
    straightened = s21 * np.exp(1j * known_phase)
    return s11_delay / 2 + aligning_delay(straightened**2, 2 * omega, _LONGEST_S21_DELAY)


def _delays_of(omega: Array, traces: Array, poles: Array, near: Array) -> Array:
    """Each trace's delay. That of S21 is not refined as a reflection's is: free residues would hide its error."""
    s11_delay = _refined_delay(omega, traces[:, _S11], poles, near[_S11])
    if len(near) <= _S22:
        return np.array([s11_delay, _s21_delay(omega, traces[:, _S21], poles, s11_delay)])
    return _between_reflections(s11_delay, _refined_delay(omega, traces[:, _S22], poles, near[_S22]))


def _between_reflections(s11_delay: float, s22_delay: float) -> Array:
    """All three delays. S21 passes each port's line once, so its delay is the mean of the two reflections'."""
    return np.array([s11_delay, (s11_delay + s22_delay) / 2, s22_delay])


def _poles_of(omega: Array, traces: Array, order: int, background: int) -> tuple[Array, Array]:
    """The poles, and a delay for each trace, which is exp(-j Omega delay) times a sum of them and a constant."""
    poles = np.linspace(-1, 1, order) + 1j * _FIRST_DAMPING
    s11_delay = _rough_delay(omega, traces[:, _S11])
    if traces.shape[1] <= _S22:
        s11 = traces[:, [_S11]] * np.exp(1j * omega * s11_delay)[:, None]
        poles = _relocated(omega, s11, poles, background, _ROUNDS_FOR_S11_ALONE)  # S11 has every pole
        delays = np.array([s11_delay, _s21_delay(omega, traces[:, _S21], poles, s11_delay)])
    else:
        delays = _between_reflections(s11_delay, _rough_delay(omega, traces[:, _S22]))
    for degree in (background, background, 1, 0):  # as the delays improve, less is left for the background
        poles = _relocated(omega, _without_delays(omega, traces, delays), poles, degree, _ROUNDS)
        delays = _delays_of(omega, traces, poles, delays)
    return poles, delays


def _mode_couplings(products: Array) -> tuple[Array, Array]:
    """Each mode's couplings b to the source and the load, from b b' as (mode, trace).

    The more strongly coupled port gives the better square root.
    """
    from_s11 = np.sqrt(products[:, _S11])
    if products.shape[1] <= _S22:
        return from_s11, products[:, _S21] / from_s11
    from_s22 = np.sqrt(products[:, _S22])
    load_is_stronger = np.abs(from_s22) > np.abs(from_s11)
    source = np.where(load_is_stronger, products[:, _S21] / from_s22, from_s11)
    load = np.where(load_is_stronger, from_s22, products[:, _S21] / from_s11)
    return source, load


def circuit_from_poles(data: Measurement, omega: Array, order: int, background: int) -> FittedMatrix:
    """A transversal circuit. It needs S11; `background` is the degree that absorbs early delay errors."""
    has_s22 = has_reflection(data, THROUGH.load)
    columns = [THROUGH.input_reflection(data.s), mean_transmission(data)]
    if has_s22:
        columns.append(THROUGH.output_reflection(data.s))
    traces = np.stack(columns, axis=1)
    poles, delays = _poles_of(omega, traces, order, background)
    terms, *_ = np.linalg.lstsq(_basis(omega, poles, 0), _without_delays(omega, traces, delays), rcond=None)
    residues = terms[:-1]
    far_from_band = terms[-1]
    source, load = _mode_couplings(residues / 2j)  # each residue is 2j b b'

    # Far from the band a bare port reflects +1. Without S22, the load's couplings must be real on the whole.
    source_phase = -np.angle(far_from_band[_S11]) / 2
    load_phase = -np.angle(far_from_band[_S22] if has_s22 else (load**2).sum()) / 2
    couplings = np.stack([source * np.exp(1j * source_phase), load * np.exp(1j * load_phase)], axis=1)

    # The poles are those of the loaded modes. Taking the ports' damping off gives the resonators themselves.
    self_couplings, shapes = np.linalg.eig(np.diag(-poles) + 1j * couplings @ couplings.T)
    unit_shapes = shapes / np.sqrt((shapes**2).sum(axis=0))
    to_source, to_load = (unit_shapes.T @ couplings).real.T
    source_delay = delays[_S11] / 2
    return FittedMatrix(
        matrix=transversal(self_couplings.real, to_source, to_load),
        loss=max(float(np.median(-self_couplings.imag)), 0),
        ports=np.array([[source_phase, source_delay, 0, 0], [load_phase, delays[_S21] - source_delay, 0, 0]]),
    )


class _Window(NamedTuple):
    """Where poles are looked for, in half bandwidths from the centre, and over a background of which degree."""

    reach: float
    background: int


_WINDOWS = (_Window(np.inf, 3), _Window(3.0, 2), _Window(np.inf, 5), _Window(2.0, 1), _Window(5.0, 4))


class BestCircuits(NamedTuple):
    best: FittedMatrix
    rival: FittedMatrix | None  # another matrix that fits about as well, if one was met


def difference(first: FittedMatrix, second: FittedMatrix) -> float:
    """The largest in any entry."""
    return np.abs(first.matrix - second.matrix).max()


def _by_misfit(circuits: Iterable[FittedMatrix]) -> list[FittedMatrix]:
    return sorted(circuits, key=lambda circuit: circuit.rms)


def _folded(circuit: FittedMatrix, omega: Array) -> FittedMatrix:
    """Folding may flip the sign of S21, which is half a turn at port 2."""
    matrix = fold(circuit.matrix)
    samples = omega[::_SIGN_STRIDE] - 1j * _OFF_AXIS
    before = THROUGH.transmission(matrix_response(circuit.matrix, samples))
    after = THROUGH.transmission(matrix_response(matrix, samples))
    ports = circuit.ports.copy()
    if np.vdot(before, after).real < 0:
        ports[THROUGH.load, PHASE] += np.pi
    return circuit._replace(matrix=matrix, ports=ports)


def _from_poles(data: Measurement, omega: Array, order: int, pattern: Array) -> Iterator[FittedMatrix]:
    least_reach = np.sort(np.abs(omega))[3 * order]  # the fewest that a window may hold
    for window in _WINDOWS:
        is_near = np.abs(omega) <= max(window.reach, least_reach)
        with np.errstate(all="ignore"):
            try:
                start = circuit_from_poles(at_points(data, is_near), omega[is_near], order, window.background)
            except np.linalg.LinAlgError:
                continue
        if np.isfinite(start.matrix).all():
            transversal = fit_circuit(data, omega, start, pattern=start.matrix != 0)
            yield fit_circuit(data, omega, _folded(transversal, omega), pattern)


def _from_a_tuned_filter(data: Measurement, omega: Array, order: int, pattern: Array) -> FittedMatrix:
    tuned = chebyshev_prototype(order, _USUAL_RETURN_LOSS_DB).matrix
    ports = feed_lines(omega).first_guess(data, matrix_response(tuned, omega), _LONGEST_DELAY)
    bandwidth_ghz = 2 * np.ptp(data.f_ghz) / np.ptp(omega)
    return fit_circuit(
        data, omega, FittedMatrix(tuned, _USUAL_LOSS, ports), pattern, (bandwidth_ghz * _LINEWIDTHS).tolist()
    )


def _with_far_end_moved(data: Measurement, omega: Array, best: FittedMatrix, pattern: Array) -> Iterator[FittedMatrix]:
    """Fits from other far resonators, which without S22 are hard to see and may sit in a false minimum."""
    last = best.order
    for swap_last_two, sign in product((False, True), (1, -1)):
        matrix = best.matrix.copy()
        if swap_last_two and last > 1:
            matrix[last, last] = best.matrix[last - 1, last - 1]
            matrix[last - 1, last - 1] = best.matrix[last, last]
        matrix[last, last] += sign * _FAR_END_DETUNING
        yield fit_circuit(data, omega, best._replace(matrix=matrix), pattern)


def _from_every_start(data: Measurement, omega: Array, order: int, pattern: Array) -> list[FittedMatrix]:
    circuits = []
    for circuit in _from_poles(data, omega, order, pattern):
        circuits.append(circuit)
        if circuit.explains_everything:
            break
    sees_far_end = has_reflection(data, THROUGH.load)
    if sees_far_end and any(circuit.explains_everything for circuit in circuits):
        return circuits
    circuits.append(_from_a_tuned_filter(data, omega, order, pattern))
    if not sees_far_end:
        circuits += _with_far_end_moved(data, omega, _by_misfit(circuits)[0], pattern)
    return circuits


def _settled(data: Measurement, omega: Array, circuit: FittedMatrix, pattern: Array) -> FittedMatrix:
    """Each fit is drawn weakly towards its start, so a poorly seen entry needs a few."""
    for _ in range(6):
        before = circuit
        circuit = fit_circuit(data, omega, before, pattern)
        if difference(circuit, before) < _SETTLED_ENTRY:
            break
    return _folded(circuit, omega)


def quick_misfit(data: Measurement, omega: Array, order: int, zero_count: int) -> float:
    """The rms misfit from the first start alone, which is enough to tell whether an order is worth a search."""
    first = next(_from_poles(data, omega, order, folded_pattern(order, zero_count)), None)
    return first.rms if first else np.inf


def best_circuits(data: Measurement, omega: Array, order: int, zero_count: int) -> BestCircuits:
    pattern = folded_pattern(order, zero_count)
    circuits = _from_every_start(data, omega, order, pattern)
    hopeful_rms = _HOPEFUL_FACTOR * min(circuit.rms for circuit in circuits) + _HOPEFUL_FLOOR
    hopeful = [circuit for circuit in circuits if circuit.rms < hopeful_rms]
    best, *others = _by_misfit(_settled(data, omega, circuit, pattern) for circuit in hopeful)
    rival_rms = _RIVAL_FACTOR * best.rms + _RIVAL_FLOOR
    rivals = [other for other in others if other.rms < rival_rms and difference(other, best) > DISTINCT]
    if zero_count:
        best = _folded(with_deep_zeros(data, omega, best, pattern), omega)
    return BestCircuits(best, rivals[0] if rivals else None)
