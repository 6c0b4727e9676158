"""A spec as its channels. A filter is the case of one, and each of a diplexer's two is a filter's spec too."""

from wgdesign._common.sparameters import BOTH_PORTS, OUTER_PORT
from wgdesign._spec.limits import LEAST_ATTENUATION_DB, ChannelKeys, StopbandKeys, lies_within
from wgdesign._spec.model import Spec


def _with_own_keys(spec: Spec, own: ChannelKeys) -> Spec:
    stated = {key: value for key, value in own if value is not None}
    if own.return_loss_db is not None:
        stated["vswr"] = own.vswr  # a return loss of its own takes the place of the spec's VSWR too
    stated["stopband"] = tuple(sorted((*spec.stopband, *own.stopband), key=lambda table: table.ghz))
    shared = [table for table in spec.subband if lies_within(table.ghz, own.passbands_ghz)]
    stated["subband"] = tuple(sorted((*shared, *own.subband), key=lambda table: table.ghz))
    return spec.model_copy(update=stated | {"channel": ()})


def channels_of(spec: Spec) -> tuple[Spec, ...]:
    """Each with every limit that it states or takes from the top of the spec. Channel k is at port k + 1."""
    return tuple(_with_own_keys(spec, own) for own in spec.channel) or (spec,)


def filters_of(spec: Spec, manifold_db: float = 0.0) -> tuple[Spec, ...]:
    """What each channel must do as a filter on its own: for a diplexer's, the isolation is one more stopband.

    `manifold_db` of the isolation is left to the manifold. A length is asked only of the whole part.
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
        filters.append(channel.model_copy(update={"stopband": stopbands, "max_length_mm": None}))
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
