"""The public functions of the synthesis stage."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from wgdesign._common.errors import InputError
from wgdesign._spec.reader import parse_spec
from wgdesign.synthesis._aim import Aim, aim_of
from wgdesign.synthesis._circuit import Circuit
from wgdesign.synthesis._extracted_poles import circuit_with_poles
from wgdesign.synthesis._identical_sections import IdenticalSections


def _checked_aim(**keys: Any) -> Aim:
    return aim_of(parse_spec(keys, "synthesis"))


def chebyshev_circuit(
    passbands_ghz: ArrayLike,
    order: int,
    return_loss_db: float,
    zeros: Sequence[complex] = (),
    section: str | Sequence[int] = "auto",
) -> Circuit:
    """The equal-ripple circuit of Guo, Lancaster and Constantinou: a folded prototype with a section at each node.

    Args:
        passbands_ghz: The low and the high edge of each band.
        order: The resonators for each band.
        return_loss_db: In every band.
        zeros: The transmission zeros of the low-pass prototype, which cross couplings give.
        section: "series", "parallel", the length of each branch, or "auto".

    Raises:
        InputError: A value is one that a spec could not have.
    """
    keys = {"order": order, "return_loss_db": return_loss_db, "zeros": zeros, "section": section}
    return IdenticalSections.of(_checked_aim(passbands_ghz=passbands_ghz, **keys)).circuit()


def extracted_pole_circuit(
    passband_ghz: ArrayLike, order: int, return_loss_db: float, zeros: Sequence[float]
) -> Circuit:
    """The equal-ripple circuit of one band with no cross coupling: each zero is a resonator on a port guide.

    Args:
        passband_ghz: The low and the high edge.
        order: The resonators, with the poles counted.
        return_loss_db: In the band.
        zeros: The real transmission zeros of the low-pass prototype, up to `order` - 2 of them.

    Raises:
        InputError: A value is one that a spec could not have, or the zeros are complex or too many.
    """
    aim = _checked_aim(passbands_ghz=[passband_ghz], order=order, return_loss_db=return_loss_db, zeros=zeros)
    if any(zero.imag for zero in aim.zeros) or len(aim.zeros) > aim.order - 2:
        raise InputError("zeros: extracted poles give only real ones, and at most order - 2")
    return circuit_with_poles(aim)
