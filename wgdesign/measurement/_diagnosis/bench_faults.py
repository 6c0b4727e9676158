"""What a sweep shows that is not in the part's dimensions: a wrong calibration, a leak, a poor load, a wrong port."""

from collections.abc import Iterator

import numpy as np

from wgdesign._common.sparameters import path_of
from wgdesign._common.units import DB_PER_NEPER, inside, loss_db, magnitude_of, rms
from wgdesign._design.judge.requirements import ATTENUATIONS, Requirements
from wgdesign._spec.bands import Bands
from wgdesign.measurement._diagnosis.observed import Observed
from wgdesign.measurement._diagnosis.part_model import PartFit
from wgdesign.measurement._sweeps.measurement import Measurement, measured_ports, only_channel, shows, transmission

_NOTICED_GAIN_DB = 0.05
_NOTICED_LOAD = 0.02  # its reflection: 34 dB
_NOTICED_LEAK_DB = 20  # below a limit: a weaker leak costs under 0.9 dB of the rejection there
_LEAKING_SHARE = 0.15  # of a stopband's points: fewer may be a notch that the model has slightly misplaced
_FEWEST_LEAKING = 5
_PASSED_POWER, _STOPPED_POWER = 0.3, 0.03  # the mean across a channel's passbands


def other_channel_remark(data: Measurement, bands: Bands) -> str | None:
    """For a sweep of one channel of a diplexer that passes the other's bands, and not its own."""
    channel = only_channel(data)
    if channel is None:
        return None
    power = np.abs(transmission(data, path_of(channel))) ** 2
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
        if not shows(data, limit.path) or len(f_ghz) < _FEWEST_LEAKING:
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
    for port in set(range(len(data.measured))) - set(measured_ports(data)):
        reflection = float(np.abs(fitted.reflections[:, port]).max())
        if reflection > _NOTICED_LOAD:
            yield (
                f"the load on port {port + 1}, or that channel itself, seems to have a return loss of about "
                f"{loss_db(reflection):.0f} dB. The fit allows for that, but such a load moves the isolation that is "
                f"shown by up to {DB_PER_NEPER * reflection:.1f} dB"
            )


def bench_remarks(fitted: PartFit, data: Measurement, leak: float | None) -> Iterator[str]:
    """`leak` is the sweep's `leak_db`."""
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
