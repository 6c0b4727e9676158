"""A sweep as a response that the design's own requirements can judge."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, starmap
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wgdesign._common.errors import InputError
from wgdesign._common.ports import THROUGH, SignalPath, parameter_name
from wgdesign._common.units import Array, Band, inside, loss_db
from wgdesign._design.sweeps import Sweeps
from wgdesign._diagnosis.part_model import PartFit
from wgdesign._measurement.measurement import (
    Measurement,
    at_points,
    has_reflection,
    mean_transmission,
    measured_paths,
    shows,
)
from wgdesign._part.nearby import NearbyResponse
from wgdesign._requirements.requirements import Heat, Requirements
from wgdesign._solver.condition import DRAWN_AT_C

_ROUNDING = 1e-9  # relative, of a frequency in a file
_FEWEST_POINTS = 3
_RECIPROCAL = 0.05  # the most by which S12 and S21 differ, on average, in a calibrated sweep
_FEWEST_FOR_NOISE = 9
_MEDIAN_PER_SIGMA = 2.04  # of the size of white noise's second difference: sqrt(6 ln 2)
_POINTS_PER_NEIGHBOUR = 60  # a longer sweep is averaged over more points on each side
_WIDEST_WINDOW = 15
_CLEAR_SIGMAS = 4.5  # noise alone goes this far once in a thousand million points
_CLEAR_OF_MAGNITUDES = 8  # noise does not average out of a magnitude, and its scatter there understates it
_RUNS = 24  # the sweep is cut into this many, and each one's extremes are judged


def usable(measurement: Measurement, sweeps: Sweeps) -> Measurement:
    """The part of a sweep that bears on a design. Where S12 and S21 differ, the two directions cannot both be right."""
    low, high = sweeps.full_ghz[[0, -1]]
    data = at_points(measurement, inside(measurement.f_ghz, (low * (1 - _ROUNDING), high * (1 + _ROUNDING))))
    if len(data.f_ghz) < _FEWEST_POINTS:
        raise InputError(
            f"{measurement.name}: does not fit this design: it runs from {measurement.f_ghz[0]:g} to "
            f"{measurement.f_ghz[-1]:g} GHz, with under {_FEWEST_POINTS} points in the design's "
            f"{low:.5g} to {high:.5g} GHz"
        )
    both_ways = data.measured & data.measured.T
    differences = np.abs(data.s - data.s.mT).mean(axis=0) * both_ways
    if differences.max() < _RECIPROCAL:
        return data
    first, second = np.argwhere(differences == differences.max())[0]
    forward = np.zeros_like(data.measured)
    forward[:, THROUGH.source] = data.measured[:, THROUGH.source]
    warning = (
        f"{parameter_name(first, second)} differs from {parameter_name(second, first)}, so only the forward direction "
        "was used; check the calibration"
    )
    return replace(data, s=data.s * forward, measured=forward, warnings=(*data.warnings, warning))


def _noise(values: Array) -> float:
    """The rms of what changes from point to point, from the median so that a sharp feature does not count."""
    if len(values) < _FEWEST_FOR_NOISE:
        return 0.0
    return float(np.median(np.abs(np.diff(values, 2))) / _MEDIAN_PER_SIGMA)


class OnTheBench(NamedTuple):
    """What a judged sweep keeps of the one that was taken."""

    scale: float = 1.0  # its frequencies, over the analyser's
    resistance: float = 1.0  # of the walls, over that at 20 C
    whole: Measurement | None = None  # with its points above the single mode
    resistivities: Band = (1.0, 1.0)  # at the coldest and the hottest in service, over that on the bench

    def allowed_for(self, requirements: Requirements) -> Requirements:
        """A part that was measured hot has some of its rise in loss already."""
        if self.resistance == 1:
            return requirements
        heat = requirements.heat or Heat((DRAWN_AT_C, DRAWN_AT_C), growths=(1, 1), resistances=(1, 1))
        cold, hot = heat.resistances
        return replace(requirements, heat=heat._replace(resistances=(cold / self.resistance, hot / self.resistance)))


_AS_DRAWN = OnTheBench()


@dataclass(frozen=True, eq=False)
class Observed:
    """The fitted part plus whatever the sweep shows beyond it, less noise; without a fit, the sweep's magnitudes.

    So it follows the sweep at its points, and the model between them. `data` has its port lines removed. `doubt`
    is how far a mismatch at the ports may move a reflection.
    """

    data: Measurement
    fitted: PartFit | None
    retuned: NearbyResponse | None = None
    bench: OnTheBench = _AS_DRAWN
    doubt: float = 0.0

    def with_model(self, retuned: NearbyResponse) -> "Observed":
        """What the sweep should become when the fitted part is changed to another."""
        return replace(self, retuned=retuned)

    def in_service(self) -> list["Observed"]:
        """With the fitted part's walls at their coldest, and at their hottest. Empty if that changes nothing."""
        model = self._model
        if model is None or self.bench.resistivities == (1, 1):
            return []
        metal = model.family.walls.metal
        ends = []
        for resistivity in self.bench.resistivities:
            walls = replace(metal, conductivity_s_per_m=metal.conductivity_s_per_m / resistivity)
            ends.append(self.with_model(model.family.with_walls(walls).at(model.errors_mm) or model))
        return ends

    @property
    def _model(self) -> NearbyResponse | None:
        return self.retuned or (self.fitted.built if self.fitted else None)

    @cached_property
    def _gains(self) -> Array:
        """What the lines multiply the size of each element of S by."""
        by_port = self.fitted.line_gains if self.fitted else np.ones(len(self.data.measured))
        return np.outer(by_port, by_port)

    @cached_property
    def window(self) -> int:
        """How many points are averaged."""
        if self.fitted is None:
            return 1
        each_side = len(self.data.f_ghz) // _POINTS_PER_NEIGHBOUR
        return min(2 * each_side + 1, _WIDEST_WINDOW)

    @cached_property
    def _raw(self) -> Array:
        """The sweep less the fitted part, made reciprocal."""
        data = self.data
        beyond: Array
        if self.fitted is None:
            beyond = np.abs(data.s) + 0j
        else:
            modelled = self.fitted.built.s(data.f_ghz)
            seen = data.s if data.has_phase else np.abs(data.s) * np.exp(1j * np.angle(modelled))
            beyond = (seen / self._gains - modelled) * data.measured
        for first, second in combinations(range(len(data.measured)), 2):
            both_ways = mean_transmission(replace(data, s=beyond), SignalPath(first, second))
            beyond[:, first, second] = beyond[:, second, first] = both_ways
        return beyond

    @cached_property
    def _smoothed(self) -> Array:
        """A point that stands clear of the noise is kept as it is: it may be a spike."""
        each_side = self.window // 2
        padded = np.pad(self._raw, ((each_side, each_side), (0, 0), (0, 0)), mode="reflect")
        means = sliding_window_view(padded, self.window, axis=0).mean(axis=3)
        noise = np.apply_along_axis(_noise, 0, self._raw)
        return np.where(np.abs(self._raw - means) > _CLEAR_SIGMAS * noise, self._raw, means)

    def beyond_model(self, f_ghz: Array) -> Array:
        return np.apply_along_axis(lambda trace: np.interp(f_ghz, self.data.f_ghz, trace), 0, self._smoothed)

    def s(self, f_ghz: Array) -> Array:
        """Loss in the lines is given no benefit of the doubt: it counts against S21, but does not flatter S11.

        A reflection that was not measured is the model's, made worse by all that the model misses of the other.
        Magnitudes do not show which way round a part is lopsided, so then it is taken to be the other.
        """
        beyond = self.beyond_model(f_ghz)
        s = beyond + self._model.s(f_ghz) if self._model else beyond
        forward = measured_paths(self.data)
        for path in (*forward, *(own.reversed for own in forward)):
            port, other = path
            if self._model is None or has_reflection(self.data, port):
                continue
            if self.data.has_phase:
                s[:, port, port] += path.worse_reflection(beyond) * np.exp(1j * np.angle(s[:, port, port]))
            else:
                s[:, port, port] = s[:, other, other]
        is_reflection = np.eye(len(self._gains), dtype=bool)
        return s * np.where(is_reflection, np.maximum(self._gains, 1), np.minimum(self._gains, 1))

    def natural_frequencies_ghz(self) -> Array:
        """The model's, and the sweep's own highest and lowest points, which any grid must then hold."""
        traces = []
        for path in starmap(SignalPath, combinations(range(len(self.data.measured)), 2)):
            if shows(self.data, path):
                passed = np.abs(path.transmission(self._smoothed))
                traces += [passed, -passed, path.worse_reflection(self._smoothed)]
        count = len(self.data.f_ghz)
        runs = np.array_split(np.arange(count), min(count, _RUNS))
        extremes = [run[trace[run].argmax()] for run in runs for trace in traces]
        own_ghz = self.data.f_ghz[np.unique(extremes)] + 0j
        if self._model is None:
            return own_ghz
        return np.concatenate([self._model.natural_frequencies_ghz(), own_ghz])

    def floor_db(self, band_ghz: Band, path: SignalPath = THROUGH) -> float:
        """The attenuation beyond which the noise in a band hides the transmission."""
        noise = _noise(path.transmission(self._raw)[inside(self.data.f_ghz, band_ghz)])
        if self.fitted and self.data.has_phase:
            return float(loss_db(_CLEAR_SIGMAS * noise / np.sqrt(self.window)))
        return float(loss_db(_CLEAR_OF_MAGNITUDES * noise))
