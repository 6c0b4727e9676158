"""What is wrong with a built part: in mm through the full-wave model, and in MHz through its coupling matrix."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from wgdesign._common.units import Array, phase_constant, rounded, wavenumber
from wgdesign._design.result.design import Design, has_ideal_topology, origin_of
from wgdesign._design.result.judging import unloaded_q
from wgdesign._layout.layout import Kind, by_name, length_of, width_of
from wgdesign._layout.part import Part
from wgdesign._layout.plan import Plan, Role
from wgdesign._layout.screws import pulls_of
from wgdesign._spec.derived import channels_of
from wgdesign._spec.hardware import LOWEST_Q_FRACTION
from wgdesign.measurement._diagnosis.adapters import Mismatch, adapter_suspects, is_at_a_port, mismatch_remark
from wgdesign.measurement._diagnosis.fitters import EquivalentErrors, equivalent_errors
from wgdesign.measurement._diagnosis.observed import OnTheBench
from wgdesign.measurement._diagnosis.part_fit import PartFitter
from wgdesign.measurement._diagnosis.part_model import PartFit
from wgdesign.measurement._extraction.circuit_search import FittedMatrix, as_seen, feed_lines, fit_circuit
from wgdesign.measurement._sweeps.sweep import Measurement, measured_paths, measured_ports, only_channel
from wgdesign.synthesis._circuit import Circuit, node_names
from wgdesign.synthesis._matrix import matrix_response, normalised_frequency, resonances_ghz

_SCREW_OR_LENGTH = "a sweep cannot tell a screw's depth from its cavity's length"
_CANNOT_TELL, _VAGUE = "the data cannot tell", "known to no better than"
ON_DIMENSIONS = (_SCREW_OR_LENGTH, _CANNOT_TELL, _VAGUE)  # how the notes start that do not bear on a verdict

# The numbers below are tuned, and benchmarks/blind_trials.py measures their effect.
_LINEWIDTHS = np.geomspace(0.1, 0.01, 4)  # in spans

_SOLVER_MM = 0.0005  # in WR-90: the solver's own share of an uncertainty
_VAGUE_MM = 0.005  # in WR-90: a correction that is less sure than this is remarked on
_ENTANGLED = 0.95  # the correlation of two errors that the data cannot tell apart
_LEAST_RESISTANCE = 0.05  # of the design's: with less than this, the sweep shows no loss to give a figure for
_LINE_LOSS_DB = 0.1  # a calibration's own drift is less than this
_MISFIT_OVER_NOISE, _MISFIT_FLOOR = 3, 0.003  # beyond factor * noise + floor, more than dimensions is wrong
_CIRCUIT_FACTOR, _CIRCUIT_FLOOR = 2, 0.01  # the same for a circuit, against the two fits that it rests on
_NO_CIRCUIT = 0.15  # the misfit of a circuit that does not describe even the drawn part


def _omega(design: Design, f_ghz: Array) -> Array:
    """The normalised frequency of the design's matrix, which for a user's own need not be that of the passbands."""
    return normalised_frequency(f_ghz, design.synthesis.centre_ghz, design.synthesis.span_ghz)


def design_circuit(design: Design, data: Measurement, start: FittedMatrix | None = None) -> FittedMatrix:
    """The coupling matrix, in the design's own topology, that best explains `data`."""
    (aim,) = origin_of(design).aims
    ideal = design.synthesis.matrix
    omega = _omega(design, data.f_ghz)
    matrix = start.matrix if start else ideal
    longest_delay = 4 * aim.order + 2  # in radians per half span: more than the filter's own
    ports = feed_lines(omega).first_guess(data, matrix_response(matrix, omega - 1j * 1e-3), longest_delay)
    resonators = np.diag(np.pad(np.ones(len(ideal) - 2, bool), 1))
    pattern = (ideal != 0) | resonators
    first = FittedMatrix(matrix, start.loss if start else 0.0, ports)
    return fit_circuit(data, omega, first, pattern, (aim.bands.span_ghz * _LINEWIDTHS).tolist())


def circuit_s(design: Design, circuit: FittedMatrix, f_ghz: Array) -> Array:
    """The response of a circuit that `design_circuit` has fitted at these frequencies, with its port lines."""
    return as_seen(circuit, _omega(design, f_ghz))


def resonator_frequencies_ghz(design: Design, matrix: Array) -> Array:
    return resonances_ghz(matrix, design.synthesis.centre_ghz, design.synthesis.span_ghz)


def detuning_mhz(design: Design, built: Array, drawn: Array) -> dict[str, float]:
    shifts_mhz = 1e3 * (resonator_frequencies_ghz(design, built) - resonator_frequencies_ghz(design, drawn))
    return {f"R{number}": shift_mhz for number, shift_mhz in enumerate(shifts_mhz.tolist(), start=1)}


def coupling_errors_percent(built: Array, drawn: Array) -> dict[str, float]:
    names = node_names(built)
    coupled_pairs = np.argwhere(np.triu(drawn, 1))
    return {f"{names[i]}-{names[j]}": float(100 * (abs(built[i, j] / drawn[i, j]) - 1)) for i, j in coupled_pairs}


def cavity_detuning_mhz(
    fitted: PartFit, channel: int, centre_ghz: float, circuit: Circuit | None = None
) -> dict[str, float]:
    """Each cavity's detuning to first order, from its own sizes and screw, where no matrix has the part's plan.

    A cavity resonates at k^2 = (p pi / length)^2 + (pi / width)^2 - 4 alpha / area, with alpha its screw's pull. It is
    taken to be at `centre_ghz`, but for one beside a guide, which may be far off: the `circuit` gives its frequency.
    """
    part = fitted.part
    family = fitted.built.family
    errors_mm = family.by_dimension(fitted.errors_mm)
    screws = {screw.owner: screw for screw in part.layout.screws}
    shifts_mhz = {}
    for cavity in part.plan.resonators_of(channel):
        f_ghz = dict(circuit.resonators)[cavity.name] if circuit and cavity.role == Role.POLE else centre_ghz
        k2 = float(wavenumber(f_ghz, part.refractive_index)) ** 2
        alpha_error = 0.0
        if screw := screws.get(cavity):
            depths_mm = part.size_mm(screw.depth) + np.array([0, errors_mm[screw.depth]])
            drawn, built = pulls_of(screw, part.boxes_mm[cavity], depths_mm, k2, part.pocket.depth_mm)
            alpha_error = built - drawn
        width_mm = part.size_mm(width_of(cavity))
        half_waves = cavity.mode.half_waves
        length_mm = half_waves * np.pi / np.sqrt(max(k2 - (np.pi / width_mm) ** 2, 0.1 * k2))
        by_sizes = (
            half_waves**2 * errors_mm[length_of(cavity)] / length_mm**3 + errors_mm[width_of(cavity)] / width_mm**3
        )
        k2_error = -2 * np.pi**2 * by_sizes - 4 * alpha_error / (length_mm * width_mm)
        shifts_mhz[cavity.name] = float(1e3 / 2 * f_ghz * k2_error / k2)
    return shifts_mhz


@dataclass(frozen=True)
class Diagnosis:
    """Errors are built minus drawn. What the data cannot give is None or empty.

    Attributes:
        fits, rms_error: Whether the design's model explains the sweep, and its misfit in S.
        port_lines_mm: The length of guide found at each port that was measured.
        unloaded_q, conductivity_s_per_m: The loss, as a Q and as the walls' effective conductivity.
        dimension_errors_mm: The errors in lengths, iris widths and screws that are equivalent to all the part's own.
        uncertainties_mm: One standard deviation of each about the true error of that dimension, given that all the
            others also vary within the spec's tolerance.
        second_cut_mm: What to ask for if the shop repeats its errors; empty where adapters may have caused them.
        twin_mean_errors_mm: Without phase, only the mean error of each pair of mirror twins is known.
        inseparable: Pairs of equivalent errors that the data cannot tell apart.
        detuning_mhz, coupling_errors_percent, matrix: The fitted coupling matrix, and how it differs from the drawn.
        notes: What the user should know.
        equivalent_uncertainties_mm: One standard deviation of each error as an equivalent one, which is what a
            correction needs.
        port_mismatch_suspected: Whether a mismatch at the ports explains the sweep better than the part's errors do.
            There is then no second cut, and no error for the dimensions next to the ports.
        q_fraction: The share of its computed Q that the part has, up to 1: the value for `[hardware] q_fraction`.
        adapter_suspects: The dimensions whose errors may really be those of an adapter that went unnoticed.
        leak_db: The attenuation of a path past the filter, where the sweep shows one.
    """

    fits: bool
    rms_error: float | None = None
    port_lines_mm: tuple[float, ...] | None = None
    unloaded_q: float | None = None
    conductivity_s_per_m: float | None = None
    dimension_errors_mm: Mapping[str, float] = field(default_factory=dict)
    uncertainties_mm: Mapping[str, float] = field(default_factory=dict)
    second_cut_mm: Mapping[str, float] = field(default_factory=dict)
    twin_mean_errors_mm: Mapping[str, float] = field(default_factory=dict)
    inseparable: tuple[tuple[str, str], ...] = ()
    detuning_mhz: Mapping[str, float] = field(default_factory=dict)
    coupling_errors_percent: Mapping[str, float] = field(default_factory=dict)
    matrix: tuple[tuple[float, ...], ...] = ()
    notes: tuple[str, ...] = ()
    equivalent_uncertainties_mm: Mapping[str, float] = field(default_factory=dict)
    port_mismatch_suspected: bool = False
    q_fraction: float | None = None
    adapter_suspects: tuple[str, ...] = ()
    leak_db: float | None = None


def _with_notes(diagnosis: Diagnosis, *notes: str) -> Diagnosis:
    return replace(diagnosis, notes=(*diagnosis.notes, *notes))


def _fit_notes(fitted: PartFit) -> Iterator[str]:
    if fitted.fit.rms > _MISFIT_OVER_NOISE * fitted.fit.noise + _MISFIT_FLOOR:
        yield "the misfit is more than noise, so something else is wrong too: a gap, a burr or the calibration"
    if fitted.line_loss_db > _LINE_LOSS_DB:
        loss = f"{fitted.line_loss_db:.2f} dB of the insertion loss"
        yield f"{loss} looks like loss in the lines or adapters, but is counted"


def _with_doubts(diagnosis: Diagnosis, part: Part, errors: EquivalentErrors) -> Diagnosis:
    """Which errors the data leaves vague, and which pairs of those it cannot tell apart."""
    if part.layout.screws:
        return _with_notes(diagnosis, f"{_SCREW_OR_LENGTH}; `wgdesign tune` says what to turn")
    names = [dimension.name for dimension in errors.dimensions]
    vague_mm = _VAGUE_MM * part.hardware.guide.scale
    sigma_mm = np.sqrt(np.diag(errors.covariance))
    vague = np.flatnonzero(sigma_mm > vague_mm)
    entangled = np.abs(errors.covariance) > _ENTANGLED * np.outer(sigma_mm, sigma_mm)
    pairs = tuple((names[i], names[j]) for i, j in combinations(vague, 2) if entangled[i, j])
    notes = [f"{_CANNOT_TELL} {first} from {second}: correct them together" for first, second in pairs[:6]]
    if len(vague):
        notes.append(f"{_VAGUE} {vague_mm:.2g} mm: {', '.join(names[i] for i in vague)}")
    return _with_notes(replace(diagnosis, inseparable=pairs), *notes)


def _skin_depth_doubt(fitted: PartFit) -> float:
    """The share of a cavity's length that may be a deeper skin, as unexpected loss may or may not come with one.

    A half-wave cavity's length changes (k / beta)^2 times as much as its frequency does.
    """
    part = fitted.part
    shift = part.condition.walls.cavity_shift(part.centre_ghz, part.pocket.depth_mm).real
    k_over_beta = wavenumber(part.centre_ghz) / phase_constant(part.centre_ghz, part.hardware.guide.a_mm)
    return float(abs(fitted.resistance - 1) * shift * k_over_beta**2)


def _with_dimensions(diagnosis: Diagnosis, fitted: PartFit, errors: EquivalentErrors) -> Diagnosis:
    def named(values_mm: Array) -> dict[str, float]:
        return by_name(dict(zip(errors.dimensions, rounded(values_mm, decimals=5).tolist(), strict=True)))

    part = fitted.part
    drawn_mm = np.array([part.size_mm(dimension) for dimension in errors.dimensions])
    is_length = np.array([dimension.kind == Kind.LENGTH for dimension in errors.dimensions])
    model_mm = np.hypot(_SOLVER_MM * part.hardware.guide.scale, _skin_depth_doubt(fitted) * drawn_mm * is_length)
    return replace(
        diagnosis,
        dimension_errors_mm=named(errors.errors_mm),
        uncertainties_mm=named(np.hypot(errors.about_truth_mm, model_mm)),
        equivalent_uncertainties_mm=named(np.hypot(np.sqrt(np.diag(errors.covariance)), model_mm)),
        second_cut_mm=named(drawn_mm - errors.errors_mm),
    )


def _with_twin_means(diagnosis: Diagnosis, plan: Plan, errors: EquivalentErrors) -> Diagnosis:
    errors_mm = errors.by_dimension
    means_mm = {}
    for dimension, error_mm in errors_mm.items():
        twin = dimension.twin_in(plan) if plan.symmetry else dimension
        means_mm[dimension.name] = round((error_mm + errors_mm.get(twin, error_mm)) / 2, 4)
    note = "the phase is missing, so port lines, delay, the coupling matrix and which twin is off are unknown"
    return _with_notes(replace(diagnosis, twin_mean_errors_mm=means_mm), note)


def _with_loss(diagnosis: Diagnosis, design: Design, fitted: PartFit, bench: OnTheBench) -> Diagnosis:
    """Q goes inversely with the surface resistance. The fraction is of the Q at the bench's own temperature."""
    if fitted.resistance <= _LEAST_RESISTANCE:
        return diagnosis
    walls = fitted.part.condition.walls
    q_fraction = walls.q_fraction * bench.resistance / fitted.resistance
    return replace(
        diagnosis,
        unloaded_q=unloaded_q(design.spec, fitted.part) / fitted.resistance,
        conductivity_s_per_m=walls.conductivity_s_per_m * (walls.q_fraction / fitted.resistance) ** 2,
        q_fraction=round(float(np.clip(q_fraction, LOWEST_Q_FRACTION, 1)), 3),
    )


def _with_cavities(diagnosis: Diagnosis, design: Design, data: Measurement, fitted: PartFit) -> Diagnosis:
    """The diagnosis with each cavity's own detuning, for a part whose plan is not that of its ideal matrix."""
    detunings_mhz: dict[str, float] = {}
    for path in measured_paths(data):
        centre_ghz = channels_of(design.spec)[path.load - 1].centre_ghz
        circuit = design.circuits[path.load - 1] if design.circuits else None
        detunings_mhz |= cavity_detuning_mhz(fitted, path.load, centre_ghz, circuit)
    return replace(diagnosis, detuning_mhz=detunings_mhz)


def _with_circuit(diagnosis: Diagnosis, design: Design, data: Measurement, fitted: PartFit) -> Diagnosis:
    """What a matrix cannot describe of the prediction is taken off the sweep, so that it passes for no error."""
    predicted = replace(data, s=fitted.part.response.s(data.f_ghz) * data.measured)
    drawn = design_circuit(design, predicted)
    undescribed = predicted.s - circuit_s(design, drawn, data.f_ghz) * data.measured
    built = design_circuit(design, replace(data, s=data.s / fitted.gains - undescribed), drawn)
    if built.rms > _CIRCUIT_FACTOR * (drawn.rms + fitted.fit.rms) + _CIRCUIT_FLOOR or drawn.rms > _NO_CIRCUIT:
        return _with_notes(diagnosis, "no coupling matrix of the design's topology describes this part well")
    return replace(
        diagnosis,
        detuning_mhz=detuning_mhz(design, built.matrix, drawn.matrix),
        coupling_errors_percent=coupling_errors_percent(built.matrix, drawn.matrix),
        matrix=tuple(map(tuple, built.matrix.tolist())),
    )


def _lines_mm(fitted: PartFit, data: Measurement) -> tuple[float, ...]:
    return tuple(fitted.port_lines_mm[port] for port in measured_ports(data))


def diagnose_behind(mismatch: Mismatch, data: Measurement) -> Diagnosis:
    """A diagnosis of only the errors that a mismatch cannot pass for. A part with screws gets none."""
    fitted = mismatch.fitted
    part = fitted.part
    errors = equivalent_errors(mismatch.fitter, fitted).seen_from(only_channel(data))
    diagnosis = _with_dimensions(Diagnosis(fits=True), fitted, errors)
    trusted = {dimension.name for dimension in part.layout.dimensions if not is_at_a_port(part.plan, dimension)}
    if part.layout.screws:
        trusted = set()

    def inner(values: Mapping[str, float]) -> dict[str, float]:
        return {name: value for name, value in values.items() if name in trusted}

    return Diagnosis(
        fits=True,
        rms_error=fitted.fit.rms,
        port_lines_mm=_lines_mm(fitted, data),
        dimension_errors_mm=inner(diagnosis.dimension_errors_mm),
        uncertainties_mm=inner(diagnosis.uncertainties_mm),
        equivalent_uncertainties_mm=inner(diagnosis.equivalent_uncertainties_mm),
        notes=(mismatch_remark(mismatch),),
        port_mismatch_suspected=True,
    )


def diagnose(design: Design, fitter: PartFitter, fitted: PartFit, bare: Measurement, bench: OnTheBench) -> Diagnosis:
    """The diagnosis of a fitted part. `bare` is the sweep that was fitted, with its port lines removed."""
    part = fitted.part
    diagnosis = Diagnosis(fits=True, rms_error=fitted.fit.rms, notes=tuple(_fit_notes(fitted)))
    diagnosis = _with_loss(diagnosis, design, fitted, bench)
    errors = equivalent_errors(fitter, fitted).seen_from(only_channel(bare))
    if bare.has_phase:
        diagnosis = replace(diagnosis, port_lines_mm=_lines_mm(fitted, bare))
        diagnosis = _with_dimensions(diagnosis, fitted, errors)
        diagnosis = _with_doubts(diagnosis, part, errors)
    else:
        diagnosis = _with_twin_means(diagnosis, part.plan, errors)
    suspects = adapter_suspects(fitted, bare, errors)
    if suspects:
        note = "if the analyser was not calibrated at the flanges, an adapter may be the cause of"
        diagnosis = _with_notes(replace(diagnosis, adapter_suspects=suspects), f"{note} {', '.join(suspects)}")
    if not bare.has_phase:
        return diagnosis
    fitter.progress(f"{bare.name}: fitting the coupling matrix")
    if not has_ideal_topology(design):
        return _with_cavities(diagnosis, design, fitter.near(bare), fitted)
    return _with_circuit(diagnosis, design, fitter.near(bare), fitted)
