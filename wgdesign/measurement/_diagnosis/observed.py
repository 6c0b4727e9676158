"""A sweep as a response that the design's own requirements can judge, and what it shows of a faulty bench."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, starmap
from typing import NamedTuple

import numpy as np
import scipy  # which loads its ndimage package only when that is used

from wgdesign._common.messages import InputError
from wgdesign._common.sparameters import THROUGH, SignalPath, parameter_name, path_of
from wgdesign._common.units import DB_PER_NEPER, Array, Band, inside, loss_db, magnitude_of, rms
from wgdesign._design.judge.requirements import ATTENUATIONS, Heat, Requirements
from wgdesign._design.machining.nearby import NearbyResponse
from wgdesign._design.result.sweeps import Sweeps
from wgdesign._spec.bands import Bands
from wgdesign.measurement._diagnosis.part_model import PartFit
from wgdesign.measurement._sweeps import sweep
from wgdesign.measurement._sweeps.noise import CLEAR_SIGMAS, averaged, clear_of_noise, noise_of
from wgdesign.measurement._sweeps.sweep import Measurement
from wgdesign.solver._loss import DRAWN_AT_C

_ROUNDING = 1e-9  # relative, of a frequency in a file

# The numbers below are tuned, and benchmarks/blind_bench.py measures their effect.
_NOTICED_GAIN_DB = 0.05
_NOTICED_LOAD = 0.02  # its reflection: 34 dB
_NOTICED_LEAK_DB = 20  # below a limit: a weaker leak costs under 0.9 dB of the rejection there
_LEAKING_SHARE = 0.15  # of a stopband's points: fewer may be a notch that the model has slightly misplaced
_FEWEST_LEAKING = 5
_PASSED_POWER, _STOPPED_POWER = 0.3, 0.03  # the mean across a channel's passbands
_FEWEST_POINTS = 3
_RECIPROCAL = 0.05  # the most by which S12 and S21 differ, on average, in a calibrated sweep
_CLEAR_OF_MAGNITUDES = 8  # noise does not average out of a magnitude, and its scatter there understates it
_BY_CHANCE = 1.3  # how far two estimates of one noise may differ
_PASSING = 0.3  # in |S|: a transmission above this is judged for its loss, and one below it for its rejection
_MOST_POWER_OUT = 1.03  # over that which goes in: 0.13 dB is more than a sound calibration drifts
_LEAST_ABSORBED_SLACK = 0.005  # in power: 0.02 dB, for walls that are not alike everywhere


_ALL_POINTS = slice(None)


def usable(measurement: Measurement, sweeps: Sweeps) -> Measurement:
    """The part of a sweep that bears on a design. Where S12 and S21 differ, the two directions cannot both be right."""
    low, high = sweeps.full_ghz[[0, -1]]
    data = sweep.at_points(measurement, inside(measurement.f_ghz, (low * (1 - _ROUNDING), high * (1 + _ROUNDING))))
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
    warning = (
        f"{parameter_name(first, second)} differs from {parameter_name(second, first)}, so only the forward direction "
        "was used; check the calibration"
    )
    return sweep.forward_only(data, warning)


def _no_less_lossy(beyond: Array, modelled: Array) -> Array:
    """The sum of the two, with what passes turned down wherever it would absorb less than the fitted walls do."""
    s = modelled + beyond
    power = np.abs(s) ** 2
    passes = (power > _PASSING**2) & ~np.eye(s.shape[1], dtype=bool)
    excess = (power - np.abs(modelled) ** 2).sum(axis=1, keepdims=True) - _LEAST_ABSORBED_SLACK
    passed = np.maximum((power * passes).sum(axis=1, keepdims=True), _PASSING**2)
    return np.where(passes, s * np.sqrt(np.clip(1 - excess / passed, 0, 1)), s)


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

    def facing_forwards(self, backwards: bool) -> "OnTheBench":
        """The same, with the whole sweep's ports in the part's own order, so that each channel gets its own trace."""
        return self._replace(whole=sweep.turned_round(self.whole)) if backwards and self.whole else self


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

    def as_modelled(self) -> "Observed":
        """The sweep that the fitted part alone would give."""
        assert self.fitted is not None
        return replace(self, data=replace(self.data, s=self._modelled * self.fitted.gains * self.data.measured))

    def in_service(self) -> list["Observed"]:
        """The sweep with the fitted walls at their coldest, and at their hottest. Empty if that changes nothing."""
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
    def window(self) -> int:
        """How many points are averaged."""
        if self.fitted is None:
            return 1
        each_side = len(self.data.f_ghz) // 60  # a longer sweep is averaged over more points on each side
        return min(2 * each_side + 1, 15)

    @cached_property
    def _modelled(self) -> Array:
        """The fitted part at the sweep's points."""
        assert self.fitted is not None
        return self.fitted.built.s(self.data.f_ghz)

    @cached_property
    def _each_way(self) -> Array:
        """The sweep less the fitted part."""
        data = self.data
        if self.fitted is None:
            return np.abs(data.s) + 0j
        seen = data.s if data.has_phase else np.abs(data.s) * np.exp(1j * np.angle(self._modelled))
        return (seen / self.fitted.gains - self._modelled) * data.measured

    @cached_property
    def _raw(self) -> Array:
        """The same, made reciprocal."""
        beyond = self._each_way.copy()
        for first, second in combinations(range(len(self.data.measured)), 2):
            both_ways = sweep.mean_transmission(replace(self.data, s=beyond), SignalPath(first, second))
            beyond[:, first, second] = beyond[:, second, first] = both_ways
        return beyond

    def _noise(self, path: SignalPath, points: Array | slice = _ALL_POINTS) -> float:
        """What is the same in both directions is no noise, however it changes from point to point.

        A file that copies one direction into the other does not show that.
        """
        noise = noise_of(path.transmission(self._raw)[points])
        both_measured = sweep.has_transmission(self.data, path) and sweep.has_transmission(self.data, path.reversed)
        forwards, backwards = (way.transmission(self.data.s) for way in (path, path.reversed))
        if not both_measured or np.allclose(forwards, backwards, rtol=1e-6, atol=0):
            return noise
        half_difference = (path.transmission(self._each_way) - path.reversed.transmission(self._each_way)) / 2
        return min(noise, _BY_CHANCE * noise_of(half_difference[points]))

    def _with_a_steady_phase(self, smoothed: Array, path: SignalPath) -> Array:
        """What passes beyond the model, without the noise in its phase, whose slope would count as delay."""
        if self.fitted is None:
            return smoothed
        modelled = path.transmission(self._modelled)
        passbands, _ = scipy.ndimage.label(np.abs(modelled) > _PASSING)
        steady = smoothed.copy()
        for (points,) in scipy.ndimage.find_objects(passbands):
            direction = np.exp(1j * np.angle(modelled[points]))
            in_phase = (smoothed[points] / direction).real
            in_quadrature = (path.transmission(self._raw)[points] / direction).imag
            steady[points] = direction * (in_phase + 1j * clear_of_noise(in_quadrature, self._noise(path, points)))
        return steady

    @cached_property
    def _smoothed(self) -> Array:
        smoothed = np.empty_like(self._raw)
        for load, source in np.ndindex(self.data.measured.shape):
            path = SignalPath(source, load)
            trace = averaged(self._raw[:, load, source], self.window, self._noise(path))
            smoothed[:, load, source] = trace if source == load else self._with_a_steady_phase(trace, path)
        return smoothed

    @cached_property
    def gives_out_power(self) -> bool:
        """Whether more comes out of the passbands than goes in, which only a wrong calibration can show."""
        power = np.abs(self.data.s) ** 2
        out = power.sum(axis=1)
        passes = out - np.diagonal(power, axis1=1, axis2=2) > _PASSING**2
        by_port = (own[is_passing] for own, is_passing in zip(out.T, passes.T, strict=True))
        return any(len(own) and np.median(own) > _MOST_POWER_OUT for own in by_port)

    def beyond_model(self, f_ghz: Array) -> Array:
        return np.apply_along_axis(lambda trace: np.interp(f_ghz, self.data.f_ghz, trace), 0, self._smoothed)

    def s(self, f_ghz: Array) -> Array:
        """Loss in the lines is given no benefit of the doubt: it counts as insertion loss, and flatters no other limit.

        A reflection that was not measured is the model's, made worse by all that the model misses of the other.
        Magnitudes do not show which way round a part is lopsided, so then it is taken to be the other.
        """
        beyond = self.beyond_model(f_ghz)
        s = _no_less_lossy(beyond, self._model.s(f_ghz)) if self._model else beyond
        forward = sweep.measured_paths(self.data)
        for path in (*forward, *(own.reversed for own in forward)):
            port, other = path
            if self._model is None or sweep.has_reflection(self.data, port):
                continue
            if self.data.has_phase:
                s[:, port, port] += path.worse_reflection(beyond) * np.exp(1j * np.angle(s[:, port, port]))
            else:
                s[:, port, port] = s[:, other, other]
        if self.fitted is None:
            return s
        is_stopped = (np.abs(s) < _PASSING) & ~np.eye(s.shape[1], dtype=bool)
        return s * np.where(is_stopped, 1, self.fitted.counted_gains)

    def natural_frequencies_ghz(self) -> Array:
        """The model's, and the sweep's own highest and lowest points, which any grid must then hold."""
        traces = []
        for path in starmap(SignalPath, combinations(range(len(self.data.measured)), 2)):
            if sweep.shows(self.data, path):
                passed = np.abs(path.transmission(self._smoothed))
                traces += [passed, -passed, path.worse_reflection(self._smoothed)]
                traces.append(np.abs(sweep.transmission(self.data, path)))
        count = len(self.data.f_ghz)
        runs = np.array_split(np.arange(count), min(count, 24))
        extremes = [run[trace[run].argmax()] for run in runs for trace in traces]
        own_ghz = self.data.f_ghz[np.unique(extremes)] + 0j
        if self._model is None:
            return own_ghz
        return np.concatenate([self._model.natural_frequencies_ghz(), own_ghz])

    def floor_db(self, band_ghz: Band, path: SignalPath = THROUGH) -> float:
        """The attenuation beyond which the noise in a band hides the transmission."""
        noise = self._noise(path, inside(self.data.f_ghz, band_ghz))
        if self.fitted and self.data.has_phase:
            return float(loss_db(CLEAR_SIGMAS * noise / np.sqrt(self.window)))
        return float(loss_db(_CLEAR_OF_MAGNITUDES * noise))


def other_channel_remark(data: Measurement, bands: Bands) -> str | None:
    """A remark for a sweep of one channel of a diplexer that passes the other's bands, and not its own."""
    channel = sweep.only_channel(data)
    if channel is None:
        return None
    power = np.abs(sweep.transmission(data, path_of(channel))) ** 2
    passed = {}
    for number, own in enumerate(bands.channels, start=1):
        in_band = np.any([inside(data.f_ghz, band) for band in own.passbands_ghz], axis=0)
        passed[number] = power[in_band].mean() if in_band.any() else 0.0
    likeliest = max(passed, key=passed.__getitem__)
    if passed[channel] > _STOPPED_POWER or passed[likeliest] < _PASSED_POWER:
        return None
    return f"the sweep passes channel {likeliest}'s band, and not channel {channel}'s; try --channel {likeliest}"


def leak_db(observed: Observed, requirements: Requirements) -> float | None:
    """The attenuation of a path past the filter, if one is strong enough to matter to a stopband.

    It shows where the sweep passes more than twice what the fitted part does, or passes it in another phase.
    """
    if observed.fitted is None:
        return None
    data = observed.data
    leaks_db = []
    for limit in requirements.of(*ATTENUATIONS):
        f_ghz = data.f_ghz[inside(data.f_ghz, limit.judged_ghz)]
        if not sweep.shows(data, limit.path) or len(f_ghz) < _FEWEST_LEAKING:
            continue
        unexplained = np.abs(limit.path.transmission(observed.beyond_model(f_ghz)))
        through_the_part = np.abs(limit.path.transmission(observed.fitted.built.s(f_ghz)))
        noise = magnitude_of(observed.floor_db(limit.judged_ghz, limit.path))
        harmless = magnitude_of(requirements.level(limit, f_ghz).max() + _NOTICED_LEAK_DB)
        is_leaking = unexplained > np.maximum(through_the_part, max(noise, harmless))
        if is_leaking.sum() >= max(_LEAKING_SHARE * len(f_ghz), _FEWEST_LEAKING):
            leaks_db.append(float(loss_db(rms(unexplained[is_leaking]))))
    return min(leaks_db, default=None)


def leak_remark(attenuation_db: float) -> str:
    return (
        f"a leak of about {-attenuation_db:.0f} dB goes past the filter, and no screw can cure it. Look at the lid's "
        "joint, the flanges and the cables, and at the analyser's own isolation"
    )


def _load_remarks(fitted: PartFit, data: Measurement) -> Iterator[str]:
    if fitted.reflections is None:
        return
    for port in set(range(len(data.measured))) - set(sweep.measured_ports(data)):
        reflection = float(np.abs(fitted.reflections[:, port]).max())
        if reflection > _NOTICED_LOAD:
            yield (
                f"the load on port {port + 1}, or that channel itself, seems to have a return loss of about "
                f"{loss_db(reflection):.0f} dB. The fit allows for that, but such a load moves the isolation that is "
                f"shown by up to {DB_PER_NEPER * reflection:.1f} dB"
            )


def bench_remarks(fitted: PartFit, data: Measurement, leak: float | None) -> Iterator[str]:
    """Remarks on the calibration, a leak and the loads. `leak` is the sweep's `leak_db`."""
    if abs(fitted.tracking_db) > _NOTICED_GAIN_DB:
        way = "higher" if fitted.tracking_db > 0 else "lower"
        other_cause = "" if fitted.leaves_only_noise else ", though one lossy cavity can look the same"
        yield (
            f"the transmission reads {abs(fitted.tracking_db):.2f} dB {way} than this part's reflections imply, so "
            f"check the analyser's calibration{other_cause}. The insertion loss is judged without that error"
        )
    if leak is not None:
        yield leak_remark(leak)
    yield from _load_remarks(fitted, data)
