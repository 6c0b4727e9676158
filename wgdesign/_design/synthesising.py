"""From a spec to its ideal circuit, before any hardware."""

from wgdesign._common.arguments import as_channel
from wgdesign._common.files import PathLike
from wgdesign._common.messages import InputError
from wgdesign._spec.derived import filters_of
from wgdesign._spec.model import Spec
from wgdesign._spec.reader import as_spec, require_in_band
from wgdesign.synthesis._aim import aim_of
from wgdesign.synthesis._given import require_in_passbands
from wgdesign.synthesis._synthesis import Synthesis, synthesis_of


def synthesise(spec: Spec | PathLike, *, channel: int | None = None) -> Synthesis:
    """The coupling matrix and ideal response of a spec (Guo, Lancaster and Constantinou).

    Args:
        spec: A spec, or its file. For a datasheet with no `order`, the circuit is the smallest that meets the mask
            with its cavities' Q; `design` may find that the real part needs another.
        channel: Which of a diplexer's two, 1 or 2. Its circuit is that of a filter on its own, with the isolation as
            a stopband: the manifold has no matrix.

    Raises:
        InputError: The spec cannot be read, or a diplexer's channel is not named.

    Example:
        >>> import wgdesign
        >>> circuit = wgdesign.synthesise("examples/dual_band.toml")
        >>> [round(f_ghz, 4) for f_ghz in circuit.resonators_ghz]
        [8.7369, 8.8126]
    """
    spec = as_spec(spec)
    number = as_channel(channel, len(spec.channel))
    if spec.channel and number is None:
        raise InputError("channel: a diplexer has a circuit for each; give channel=1 or channel=2")
    spec = filters_of(spec)[(number or 1) - 1]
    require_in_passbands(spec)
    if spec.order or spec.matrix:
        return synthesis_of(aim_of(spec))
    from wgdesign._design.search.shortlist import first_aim  # slow to load, and only a datasheet needs it

    require_in_band(spec)
    return synthesis_of(first_aim(spec))
