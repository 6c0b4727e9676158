"""What machining errors do to a ladder's values, from the slopes of the calibration curves at the band's centre."""

from typing import NamedTuple

import numpy as np

from wgdesign._common.units import Array, half_wave_slope, phase_constant, wavenumber
from wgdesign._design.ladder.ideal import fractional_bandwidth, parents
from wgdesign._design.ladder.ladder import Ladder
from wgdesign._design.ladder.response import centre_beta, half_wave_of_ladder
from wgdesign._spec.hardware import Hardware
from wgdesign.mapping._curves import Curve, CurveKind, Curves

_STEP = 0.02  # of an iris's width or thickness, for a slope


class _Iris(NamedTuple):
    """`cavities` are in the curve's order, as rows of the ladder's resonators. None is a port guide."""

    kind: CurveKind
    coupling: float  # the curve's own: k, or 1/Qe
    column: int
    cavities: tuple[int | None, int]


class ChangesByDimension(NamedTuple):
    of_values: Array  # (value, dimension)
    growths_with_the_pocket: Array  # of each dimension, as in `Dimension`


def _irises(ladder: Ladder) -> list[_Iris]:
    columns = ladder.columns
    main_count = len(ladder.mains)
    fraction = fractional_bandwidth(ladder)
    couplings = np.abs(ladder.values)
    irises = [
        _Iris(CurveKind.PORT, fraction * couplings[column] ** 2, column, (None, row))
        for column, row in ((columns.couplings[0], 0), (columns.load, main_count - 1))
    ]
    for row, parent in parents(ladder).items():
        kind = CurveKind.SIDE_WALL if parent < main_count <= row else CurveKind.END_WALL
        irises.append(_Iris(kind, fraction * couplings[row], columns.couplings[row], (parent, row)))
    guide_slope = half_wave_slope(half_wave_of_ladder(ladder).resonance_ghz, ladder.guide_width_mm)
    for row in ladder.rows_of_poles:
        k = couplings[row] * np.sqrt(fraction / guide_slope)
        irises.append(_Iris(CurveKind.SIDE_WALL, k, columns.couplings[row], (None, row)))
    return irises


def _reading(curve: Curve, width_mm: float) -> Array:
    """The logarithm of the coupling, and the two loadings in mm."""
    return np.array([np.log(curve.coupling_at(width_mm)), curve.loading_at(width_mm, 0), curve.loading_at(width_mm, 1)])


def _slopes(iris: _Iris, curves: Curves, f_ghz: float, thickness_mm: float) -> list[Array]:
    """Of the reading, per mm of the iris's width and per mm of its thickness."""
    family = curves[iris.kind]
    thinnest_mm, thickest_mm = family.thickness_range_mm
    f_ghz = float(np.clip(f_ghz, *family.frequencies_ghz[[0, -1]]))
    thickness_mm = float(np.clip(thickness_mm, thinnest_mm, thickest_mm / (1 + _STEP)))
    curve = family.at(f_ghz, thickness_mm)
    width_mm = min(curve.width_for(iris.coupling), curve.width_mm[-1] / (1 + _STEP))
    drawn = _reading(curve, width_mm)
    wider = _reading(curve, width_mm * (1 + _STEP))
    thicker = _reading(family.at(f_ghz, thickness_mm * (1 + _STEP)), width_mm)
    return [(wider - drawn) / (_STEP * width_mm), (thicker - drawn) / (_STEP * thickness_mm)]


def changes_at_the_limits(ladder: Ladder, hardware: Hardware, curves: Curves) -> ChangesByDimension:
    """How the ladder's values move when each dimension of its part is off by the tolerance.

    A cavity resonates at k^2 = (pi/L)^2 + (pi/W)^2, so df/f = -(pi / k L)^2 dL/L, and likewise for its width.
    """
    values = ladder.values
    columns = ladder.columns
    f_ghz = half_wave_of_ladder(ladder).resonance_ghz
    length_mm = np.pi / float(phase_constant(f_ghz, ladder.row_width_mm))
    omega_per_fraction = 2 / fractional_bandwidth(ladder)
    per_length, per_width = (
        -omega_per_fraction * (np.pi / float(wavenumber(f_ghz))) ** 2 / size_mm**3
        for size_mm in (length_mm, ladder.row_width_mm)
    )
    unit = np.eye(len(values))
    changes = [per_size * unit[column] for column in columns.omegas for per_size in (per_length, per_width)]
    growths = [1] * len(changes)
    changes += [centre_beta(ladder) * unit[column] for column in columns.lines]
    growths += [0] * len(columns.lines)
    for iris in _irises(ladder):
        exponent = 0.5 if iris.kind == CurveKind.PORT else 1  # a port's coupling goes as the root of 1/Qe
        per_loadings = (per_width if iris.kind == CurveKind.SIDE_WALL else per_length, per_length)
        for of_log_coupling, *of_loadings in _slopes(iris, curves, f_ghz, hardware.thickness_mm):
            change = exponent * values[iris.column] * of_log_coupling * unit[iris.column]
            for row, of_loading, per_loading in zip(iris.cavities, of_loadings, per_loadings, strict=True):
                if row is not None:
                    change[columns.omegas[row]] = per_loading * of_loading
            changes.append(change)
        growths += [1, -1]  # its width, and its thickness
    return ChangesByDimension(np.transpose(changes) * hardware.tolerance_mm, np.array(growths))
