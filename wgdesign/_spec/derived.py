"""What follows from a spec: its channels, the condition of its part, and the kind of rule that it is judged by."""

import math
from typing import Literal

from wgdesign._common.modes import SINGLE_MODE, is_overmoded
from wgdesign._common.sparameters import BOTH_PORTS, OUTER_PORT
from wgdesign._common.units import HIGH, Medium, cutoff_ghz
from wgdesign._spec.bands import Bands
from wgdesign._spec.envelope import ANYWHERE, DIRECTIONS, Envelope, PortKeys
from wgdesign._spec.environment import warmed
from wgdesign._spec.model import Spec, bands_of
from wgdesign._spec.tables import LEAST_ATTENUATION_DB, ChannelKeys, StopbandKeys, lies_within
from wgdesign.solver._loss import Condition, Metal


def _with_own_keys(spec: Spec, own: ChannelKeys) -> Spec:
    stated = {key: value for key, value in own if value is not None}
    if own.return_loss_db is not None:
        stated["vswr"] = own.vswr  # a return loss of its own takes the place of the spec's VSWR too
    stated["stopband"] = tuple(sorted((*spec.stopband, *own.stopband), key=lambda table: table.ghz))
    shared = [table for table in spec.subband if lies_within(table.ghz, own.passbands_ghz)]
    stated["subband"] = tuple(sorted((*shared, *own.subband), key=lambda table: table.ghz))
    return spec.model_copy(update=stated | {"channel": ()})


def channels_of(spec: Spec) -> tuple[Spec, ...]:
    """Each channel as a spec, with every limit that it states or takes from the top. Channel k is at port k + 1."""
    return tuple(_with_own_keys(spec, own) for own in spec.channel) or (spec,)


def channel_labels(spec: Spec) -> dict[int, int | None]:
    """Each channel's number, with what results call it. They leave a filter's one channel unnamed."""
    return {number: number for number in range(1, len(spec.channel) + 1)} or {1: None}


def filters_of(spec: Spec, manifold_db: float = 0.0) -> tuple[Spec, ...]:
    """What each channel must do as a filter on its own: for a diplexer's, the isolation is one more stopband.

    `manifold_db` of the isolation is left to the manifold. The envelope is asked only of the whole part.
    """
    if not spec.channel:
        return (spec,)
    filters = []
    for channel in channels_of(spec):
        assert channel.isolation_db is not None  # a diplexer's spec is refused without it
        others_ghz = [band for band in spec.passbands_ghz if band not in channel.passbands_ghz]
        level_db = max(channel.isolation_db - manifold_db, LEAST_ATTENUATION_DB)
        isolated = [StopbandKeys(ghz=band, rejection_db=level_db) for band in others_ghz]
        stopbands = tuple(sorted((*channel.stopband, *isolated), key=lambda table: table.ghz))
        filters.append(with_envelope(channel, Envelope()).model_copy(update={"stopband": stopbands}))
    return tuple(filters)


def is_channel(spec: Spec) -> bool:
    """Whether it is one of a diplexer's two filters. No filter that a user types has an isolation."""
    return spec.isolation_db is not None and not spec.channel


def pole_ports_of(spec: Spec) -> tuple[int, ...]:
    """Where extracted poles may go. A channel starts at the manifold, which has no room for them."""
    return OUTER_PORT if is_channel(spec) else BOTH_PORTS


def stopbands_of(spec: Spec) -> list[StopbandKeys]:
    """Every table, at the top of the spec or in a channel."""
    return [*spec.stopband, *(table for own in spec.channel for table in own.stopband)]


def with_hardware(spec: Spec, **keys: float) -> Spec:
    """The same spec, with other values of some `[hardware]` keys."""
    return spec.model_copy(update={"hardware": spec.hardware.model_copy(update=keys)})


def condition_of(spec: Spec) -> Condition:
    """The real part as it is drawn: in its medium, with its own walls, at 20 C."""
    hardware = spec.hardware
    walls = Metal(hardware.metal.conductivity_s_per_m, hardware.roughness_um, hardware.q_fraction)
    return Condition(Medium(spec.environment.medium), walls, pressure_kpa=spec.environment.pressure_kpa)


def resistance_of(spec: Spec, temperature_c: float) -> float:
    """The walls' surface resistance in the passbands, over that at 20 C."""
    walls = condition_of(spec).walls
    warm_walls = warmed(walls, spec.hardware.metal, temperature_c)
    return float(warm_walls.setback_mm(spec.centre_ghz).imag / walls.setback_mm(spec.centre_ghz).imag)


def is_datasheet(spec: Spec) -> bool:
    """Whether the spec states what must be stopped, so that a search can choose the layout."""
    return bool(spec.stopband or spec.channel)


def is_by_order(spec: Spec) -> bool:
    """Whether the spec is judged against its own ideal response, with perfect walls."""
    return not (is_datasheet(spec) or spec.part)


def single_mode_bands(spec: Spec) -> Bands:
    """The bands as far as an ideal circuit, or an analyser's waveguide kit, can speak of them."""
    return bands_of(spec).within(SINGLE_MODE.ghz(spec.hardware.guide.a_mm))


def has_overmoded_stopband(spec: Spec) -> bool:
    return any(is_overmoded(table.ghz[HIGH], spec.hardware.guide.a_mm) for table in stopbands_of(spec))


def has_stopband_beyond_screws(spec: Spec) -> bool:
    """Whether one reaches above c / 2b, where a screw launches modes that vary with height and that no model has."""
    return any(table.ghz[HIGH] > cutoff_ghz(spec.hardware.guide.b_mm) for table in stopbands_of(spec))


def screw_policy(spec: Spec) -> bool | Literal["auto"]:
    """Whether to add screws. An exact part needs none, and a spec by order gets them only when it asks."""
    if spec.hardware.tolerance_mm == 0:
        return False
    if spec.hardware.screws is None:
        return "auto" if is_datasheet(spec) else False
    return spec.hardware.screws


def envelope_of(spec: Spec) -> Envelope:
    others_mm = [table.at_mm or ANYWHERE for table in spec.port[1:]]
    has_places = any(table.at_mm for table in spec.port[1:])
    return Envelope(
        most_mm=(spec.max_length_mm or math.inf, spec.max_width_mm or math.inf),
        faces=tuple(DIRECTIONS[table.face] for table in spec.port),
        places_mm=((0.0, 0.0), *others_mm) if has_places else (),
        starts_at_manifold=is_channel(spec),
    )


def with_envelope(spec: Spec, envelope: Envelope) -> Spec:
    """The same spec, with the keys of another envelope."""
    places_mm = envelope.places_mm or [None] * len(envelope.faces)
    by_port = zip(envelope.faces, places_mm, strict=True)
    tables = tuple(PortKeys.model_construct(face=face.name, at_mm=place_mm) for face, place_mm in by_port)
    length_mm, width_mm = (mm if mm < math.inf else None for mm in envelope.most_mm)
    return spec.model_copy(update={"max_length_mm": length_mm, "max_width_mm": width_mm, "port": tables})


def without_ratings(spec: Spec) -> Spec:
    """The same spec, of any size, with its ports anywhere on their faces, and with no power."""
    return with_envelope(spec, Envelope(faces=envelope_of(spec).faces)).model_copy(update={"power_w": None})
