"""The acceptance margin of a design under many sets of dimension errors, quickly or by full re-solves."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from wgdesign._common.errors import InputError
from wgdesign._common.threads import one_thread
from wgdesign._common.units import Array, loss_db
from wgdesign._design.design import Design, part_of
from wgdesign._layout.dimensions import CORNER_RADIUS, Layout
from wgdesign._layout.outline import require_valid
from wgdesign._solver.response import Response, Sensitivities
from wgdesign._solver.solution import FINE, solve
from wgdesign._tuning.acceptance import Mask, joined

_CHUNK = 50


def varied_names(design: Design) -> list[str]:
    """All but the port guides' lengths, which change only the phase, and the cutter's own radius."""
    return [name for name in part_of(design).layout.names if name not in ("P1.length", "P2.length", CORNER_RADIUS)]


@dataclass(frozen=True, eq=False)
class _Rule:
    """The acceptance rule on a fixed grid: the least loss allowed in S11 or S21 at each frequency."""

    f_ghz: Array
    stop: Array
    needed_db: Array

    def margins_db(self, response: Response) -> tuple[float, float]:
        """The worst margin of return loss, and of rejection."""
        margins = loss_db(response.s(self.f_ghz)[np.arange(len(self.stop)), self.stop, 0]) - self.needed_db
        return margins[self.stop == 0].min(), margins[self.stop == 1].min()


def _rule(design: Design) -> _Rule:
    mask = Mask(design.spec)
    grids = mask.grids(24 * design.spec.order + 25, part_of(design).lossless.natural_frequencies_ghz())
    f_ghz, stop = joined(grids)
    needed_db = np.where(stop, mask.attenuation_db(f_ghz), mask.return_loss_db)
    return _Rule(f_ghz[needed_db > 0], stop[needed_db > 0], needed_db[needed_db > 0])


@dataclass(frozen=True, eq=False)
class _Perturbed:
    """The modal system is linear in the errors, but its resonances and S are then found exactly."""

    rule: _Rule
    nominal: Response
    sensitivities: Sensitivities

    def __call__(self, errors_mm: Array) -> Array:
        nominal, margins = self.nominal, []
        stiffness, mass = np.diag(nominal.poles - nominal.centre_k2), np.eye(len(nominal.poles))
        with one_thread():
            for more_stiffness, more_mass in zip(
                *(np.tensordot(errors_mm, part, 1) for part in self.sensitivities), strict=True
            ):
                try:
                    detuning, shapes = eigh(stiffness + more_stiffness, mass + more_mass, check_finite=False)
                except np.linalg.LinAlgError:  # errors so large that the mass turns negative: far beyond passing
                    margins.append((-np.inf, -np.inf))
                    continue
                ports = shapes.T @ nominal.left
                margins.append(
                    self.rule.margins_db(replace(nominal, poles=detuning + nominal.centre_k2, left=ports, right=ports))
                )
        return np.array(margins)


@dataclass(frozen=True, eq=False)
class _Resolved:
    rule: _Rule
    layout: Layout
    sizes_mm: Array
    varied: list[int]
    centre_ghz: float

    def __call__(self, errors_mm: Array) -> Array:
        margins = []
        with one_thread():
            for errors in errors_mm:
                sizes_mm = self.sizes_mm.copy()
                sizes_mm[self.varied] += errors
                try:
                    require_valid(self.layout, sizes_mm)
                except InputError:
                    margins.append((-np.inf, -np.inf))
                    continue
                margins.append(
                    self.rule.margins_db(solve(self.layout.pocket(sizes_mm), self.centre_ghz, FINE).response)
                )
        return np.array(margins)


def sampler(
    design: Design, exact: bool, executor: Executor, tick: Callable[[int, int], None]
) -> Callable[[Array], Array]:
    """A function from errors (sample, varied dimension) to margins (sample, 2). Its tasks can be pickled."""
    layout = part_of(design).layout
    varied = [layout.index[name] for name in varied_names(design)]
    task: _Resolved | _Perturbed
    if exact:
        task = _Resolved(_rule(design), layout, part_of(design).sizes_mm.copy(), varied, design.spec.centre_ghz)
    else:
        task = _Perturbed(
            _rule(design), part_of(design).lossless, part_of(design).solution.sensitivities(layout.directions[varied])
        )
    chunk = _CHUNK // 10 if exact else _CHUNK

    def margins_db(errors_mm: Array) -> Array:
        futures = [executor.submit(task, errors_mm[start : start + chunk]) for start in range(0, len(errors_mm), chunk)]
        try:
            results = []
            for future in futures:
                results.append(future.result())
                tick(min(len(results) * chunk, len(errors_mm)), len(errors_mm))
        finally:
            for future in futures:
                future.cancel()
        return np.concatenate(results)

    return margins_db
