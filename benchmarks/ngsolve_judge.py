"""Judges saved designs by NGSolve, from their air.step: with real walls, in their medium, hot and cold.

    python benchmarks/ngsolve_judge.py DIR... [--volume]

A part with screws is solved in 3-D, which takes minutes and several GB. Any other is solved in the plane, which is
exact for it, unless --volume is given. The solver and the rule are written again here. wgdesign only reads the spec,
and gives the ideal response of one by order, which is judged by its own rule, with perfect walls.

Yield, length, power and group delay are not judged, and nor is the thinner air at altitude. In 3-D, nothing above the
single mode is. The exit status is 1 unless every design is confirmed.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ngsolve_walls import C_MM_GHZ, WalledPart
from peers import PeerResult, run_peer
from skrf.io.touchstone import Touchstone
from threadpoolctl import threadpool_limits

import wgdesign
from wgdesign._common.units import Array, Band

VOLUME_OPTIONS = ("--volume", "--order", 3)
_PLANE_OPTIONS = ("--order", 6, "--layers", 7)
_PORT_MODES = 4  # all that travel below four times the cut-off, and one more
_ZONE_EDGES = (1.001, 2, 3, 4.05)  # in cut-offs: each stretch has its own reduced model
_POINTS = 401  # across each band
_BESIDE_A_RESONANCE = np.linspace(-4e-4, 2e-4, 12)  # relative: real walls lower a narrow peak's frequency
_MOST_COMPARED = 600  # frequencies of predicted.s2p


class Allowance(NamedTuple):
    """For NGSolve's own error. Each band is narrowed by `frequency`, which is relative."""

    frequency: float
    magnitude: float
    return_loss_db: float
    rejection_db: float
    loss_db: float


IN_THE_PLANE = Allowance(frequency=0, magnitude=0.01, return_loss_db=0.1, rejection_db=0.1, loss_db=0.01)
IN_VOLUME = Allowance(frequency=2e-4, magnitude=0.03, return_loss_db=1.0, rejection_db=0.5, loss_db=0.03)


class Judgement(NamedTuple):
    """The worst of each figure, over every band and temperature, and whatever is missed."""

    return_loss_db: float
    insertion_loss_db: float
    rejection_margin_db: float
    difference: float  # in |S| from the prediction
    misses: list[str]

    def __str__(self) -> str:
        figures = f"{self.return_loss_db:.1f} | {self.insertion_loss_db:.2f} | {self.rejection_margin_db:+.1f}"
        return f"{figures} | {self.difference:.4f} | {'; '.join(self.misses) or 'confirmed'}"


class _Attenuation(NamedTuple):
    """Ports count from 0. With no level, it follows the ideal response."""

    band_ghz: Band
    source: int
    load: int
    level_db: float | None


def _db(magnitudes: Array) -> Array:
    return -20 * np.log10(np.abs(magnitudes))


def _matrix_db(spec: wgdesign.Spec, f_ghz: Array) -> Array:
    """The attenuation of a spec's own matrix in either form, as -20 log10 |2 A^-1| between its ports."""
    given = spec.matrix
    centre_ghz = given.centre_ghz or spec.centre_ghz
    omegas = f_ghz / centre_ghz - centre_ghz / f_ghz
    if given.k:
        matrix = -np.pad(given.k, 1)
        for port, row, qe in zip((0, -1), given.port_resonators or (1, -2), given.qe, strict=True):
            matrix[port, row] = matrix[row, port] = qe**-0.5
    else:
        matrix = np.array(given.values)
        omegas *= centre_ghz / (given.bandwidth_ghz or spec.span_ghz)
    resonators = np.diag(np.pad(np.ones(len(matrix) - 2), 1))
    systems = matrix + omegas[:, None, None] * resonators - 1j * (np.eye(len(matrix)) - resonators)
    return _db(2 * np.linalg.inv(systems)[:, -1, 0])


def _limit(spec: wgdesign.Spec, own: wgdesign.Spec | wgdesign.ChannelKeys, key: str) -> float | None:
    """A channel takes every limit that it does not state."""
    return getattr(own, key) or getattr(spec, key)


def _passbands(spec: wgdesign.Spec) -> Iterator[tuple[dict[str, float | None], int, Band]]:
    """The limits, the port and the band of each passband and each sub-band."""
    keys = ("return_loss_db", "insertion_loss_db", "ripple_db")
    for port, own in enumerate(spec.channel or [spec], start=1):
        for low_ghz, high_ghz in own.passbands_ghz:
            yield {key: _limit(spec, own, key) for key in keys}, port, (low_ghz, high_ghz)
            for table in {*spec.subband, *own.subband}:
                if low_ghz <= table.ghz[0] < high_ghz:
                    yield {key: getattr(table, key) for key in keys}, port, table.ghz


def _attenuations(spec: wgdesign.Spec) -> Iterator[_Attenuation]:
    if not (spec.stopband or spec.channel):
        edges_ghz = np.ravel(spec.passbands_ghz)
        beyond_ghz = np.ptp(edges_ghz) / 2
        gaps_ghz = np.reshape([edges_ghz[0] - beyond_ghz, *edges_ghz, edges_ghz[-1] + beyond_ghz], (-1, 2))
        yield from (_Attenuation((low, high), 0, 1, None) for low, high in gaps_ghz)
    for port in range(1, len(spec.channel) + 1) or [1]:
        yield from (_Attenuation(table.ghz, 0, port, table.rejection_db) for table in spec.stopband)
    for port, own in enumerate(spec.channel, start=1):
        other_port = 3 - port
        yield from (_Attenuation(table.ghz, 0, port, table.rejection_db) for table in own.stopband)
        for band_ghz in spec.channel[other_port - 1].passbands_ghz:
            for source in (0, other_port):
                yield _Attenuation(band_ghz, source, port, _limit(spec, own, "isolation_db"))


@dataclass(frozen=True, eq=False)
class _Judge:
    folder: Path
    spec: wgdesign.Spec
    volume: PeerResult | None

    @property
    def allowance(self) -> Allowance:
        return IN_VOLUME if self.volume else IN_THE_PLANE

    @property
    def is_by_order(self) -> bool:
        return not (self.spec.stopband or self.spec.channel)

    @property
    def zones_ghz(self) -> list[Band]:
        edges_ghz = np.multiply(_ZONE_EDGES, C_MM_GHZ / (2 * self.spec.hardware.guide.a_mm))
        return list(pairwise(edges_ghz))[: 1 if self.volume else None]

    def part(self, zone: int, temperature_c: float | None) -> WalledPart:
        centre_ghz = np.mean(self.zones_ghz[zone] if zone else self.spec.passbands_ghz)
        model = self.volume or _in_the_plane(self.folder, float(centre_ghz), _PORT_MODES if zone else 2)
        return WalledPart(model, self.spec, self.volume is not None, temperature_c)

    def sweeps(self, band_ghz: Band) -> Iterator[tuple[Array, Array]]:
        """The frequencies and the waves of a band, in each zone that it reaches and at each extreme temperature."""
        narrowed_ghz = np.multiply(band_ghz, [1 + self.allowance.frequency, 1 - self.allowance.frequency])
        for zone, zone_ghz in enumerate(self.zones_ghz):
            low_ghz, high_ghz = np.clip(narrowed_ghz, *zone_ghz)
            if low_ghz >= high_ghz:
                continue
            for temperature_c in [None] if self.is_by_order else set(self.spec.environment.temperature_c):
                part = self.part(zone, temperature_c)
                beside_ghz = np.outer(part.resonances_ghz, 1 + _BESIDE_A_RESONANCE).ravel()
                beside_ghz = beside_ghz[(beside_ghz > low_ghz) & (beside_ghz < high_ghz)]
                f_ghz = np.append(np.linspace(low_ghz, high_ghz, _POINTS), beside_ghz)
                yield f_ghz, part.s(f_ghz)

    def ideal_db(self, f_ghz: Array) -> Array:
        """The ideal attenuation up to 20 dB; or that of a matrix, up to 40 dB beyond the outer edges."""
        if self.spec.matrix is None:
            # Not read from ideal.s2p, whose points are too far apart on a steep skirt.
            rising_ghz, places = np.unique(f_ghz, return_inverse=True)
            ideal = wgdesign.synthesise(self.spec).response(rising_ghz).s[places]
            return np.minimum(_db(ideal[:, 1, 0]), 20)
        is_outside = (f_ghz < np.min(self.spec.passbands_ghz)) | (f_ghz > np.max(self.spec.passbands_ghz))
        return np.minimum(_matrix_db(self.spec, f_ghz), np.where(is_outside, 40, 20))

    def rejection_margin_db(self, asked: _Attenuation) -> float:
        """Every mode that comes out counts."""
        margins_db = []
        for f_ghz, waves in self.sweeps(asked.band_ghz):
            level_db = asked.level_db
            if level_db is None:
                level_db = self.ideal_db(f_ghz) - 3
                level_db[level_db <= 0] = -np.inf  # beside a passband nothing is asked
            margins_db.append((_db(np.linalg.norm(waves[:, :, asked.load, asked.source], axis=1)) - level_db).min())
        return float(min(margins_db, default=np.inf))

    def passband(self, limits_db: dict[str, float | None], port: int, band_ghz: Band) -> Judgement:
        sweeps = [waves[:, 0] for _, waves in self.sweeps(band_ghz)]
        return_loss_db = min(_db(s[:, [0, port], [0, port]]).min() for s in sweeps)
        losses_db = [_db(s[:, port, 0]) for s in sweeps]
        ceilings_db = {"insertion_loss_db": max(map(np.max, losses_db)), "ripple_db": max(map(np.ptp, losses_db))}
        misses = []
        if return_loss_db < (limits_db["return_loss_db"] or 0) - self.allowance.return_loss_db:
            misses.append(f"return loss is {return_loss_db:.2f} dB from {band_ghz[0]:g} GHz")
        for key, value_db in ceilings_db.items():
            if value_db > (limits_db[key] or np.inf) + self.allowance.loss_db:
                misses.append(f"{key} is {value_db:.2f} from {band_ghz[0]:g} GHz")
        return Judgement(return_loss_db, ceilings_db["insertion_loss_db"], np.inf, 0, misses)

    def difference(self) -> float:
        """Within the single mode, at whichever allowed shift of frequency makes it least."""
        (path,) = self.folder.glob("predicted.s?p")
        f_hz, predicted = Touchstone(path).get_sparameter_arrays()
        f_ghz = f_hz / 1e9
        low_ghz, high_ghz = self.zones_ghz[0]
        within = np.flatnonzero((f_ghz > 1.01 * low_ghz) & (f_ghz < 0.98 * high_ghz))
        compared = within[:: len(within) // _MOST_COMPARED + 1]
        differences = []
        for scale in set(1 + self.allowance.frequency * np.linspace(-1, 1, 9)):
            ours = self.part(0, 20).s(scale * f_ghz[compared])[:, 0]
            differences.append(np.abs(np.abs(ours) - np.abs(predicted[compared])).max())
        return float(min(differences))


@cache
def _in_the_plane(folder: Path, centre_ghz: float, port_modes: int) -> PeerResult:
    return run_peer(folder, *_PLANE_OPTIONS, "--centre-ghz", centre_ghz, "--port-modes", port_modes)


@threadpool_limits.wrap(1)
@np.errstate(divide="raise", invalid="raise")  # a NaN would pass every comparison
def judge(folder: Path, volume: PeerResult | None = None) -> Judgement:
    """`volume` is a 3-D solve of the part, if there is one already."""
    record = json.loads((folder / "design.json").read_bytes())
    spec = wgdesign.parse_spec(record["spec"])
    if record.get("screws") and volume is None:
        volume = run_peer(folder, *VOLUME_OPTIONS)
    _in_the_plane.cache_clear()  # the folder may have been written again
    own_judge = _Judge(folder, spec, volume)
    passbands = [own_judge.passband(*passband) for passband in _passbands(spec)]
    misses = [miss for passband in passbands for miss in passband.misses]
    margins_db = {asked: own_judge.rejection_margin_db(asked) for asked in _attenuations(spec)}
    for asked, margin_db in margins_db.items():
        if margin_db < -own_judge.allowance.rejection_db:
            misses.append(f"rejection is {-margin_db:.2f} dB short from {asked.band_ghz[0]:g} GHz")
    difference = own_judge.difference()
    if difference > own_judge.allowance.magnitude:
        misses.append("differs from the prediction")
    return Judgement(
        return_loss_db=min(passband.return_loss_db for passband in passbands),
        insertion_loss_db=max(passband.insertion_loss_db for passband in passbands),
        rejection_margin_db=min(margins_db.values()),
        difference=difference,
        misses=misses,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--volume", action="store_true", help="solve in 3-D even without screws")
    arguments = parser.parse_args()
    print("| Design | Return loss, dB | Insertion loss, dB | Margin of rejection, dB | Difference in S | Result |")
    print("|---" * 6 + "|")
    all_confirmed = True
    for folder in arguments.folders:
        judgement = judge(folder, run_peer(folder, *VOLUME_OPTIONS) if arguments.volume else None)
        print(f"| `{folder.name}` | {judgement} |", flush=True)
        all_confirmed = all_confirmed and not judgement.misses
    return 0 if all_confirmed else 1


if __name__ == "__main__":
    sys.exit(main())
