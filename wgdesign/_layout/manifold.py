"""How a diplexer lies in its envelope, and what that asks of each channel.

It is put together with its common port facing -y, and then rotated or mirrored to suit the spec.
"""

import math

from wgdesign._common.units import X, Y
from wgdesign._layout.builders import CHANNEL_WAYS
from wgdesign._layout.flanges import flange_width_mm
from wgdesign._layout.routes import ISOMETRIES, Isometry
from wgdesign._spec.envelope import DIRECTIONS, Direction, Envelope
from wgdesign._spec.hardware import Hardware
from wgdesign._spec.model import Spec

USUAL_FACES = (DIRECTIONS["-y"], DIRECTIONS["-x"], DIRECTIONS["+x"])


def usual_faces(spec: Spec) -> tuple[Direction, ...]:
    """The face of each port, where a spec has no [[port]] tables."""
    return USUAL_FACES if spec.channel else USUAL_FACES[1:]


def orientation_of(envelope: Envelope) -> Isometry:
    """What turns the usual diplexer so that its common port is on its face, and each channel leads towards its own."""
    if not envelope.faces:
        return ISOMETRIES[0]

    def rightwards(isometry: Isometry) -> tuple[float, float]:
        """How far port 3 is beyond port 2 along the usual +x: by their faces, and then by their places."""
        usual = isometry.inverse.envelope(envelope)
        _, second, third = (face.sign * (face.axis == X) for face in usual.faces)
        places_mm = usual.placed(X)
        return third - second, places_mm.get(2, 0.0) - places_mm.get(1, 0.0)

    return max((own for own in ISOMETRIES if own(USUAL_FACES[0]) == envelope.faces[0]), key=rightwards)


def usual_envelope(envelope: Envelope) -> Envelope:
    """The envelope as the diplexer sees it before it is turned."""
    return orientation_of(envelope).inverse.envelope(envelope)


def channel_envelope(envelope: Envelope, channel: int, hardware: Hardware) -> Envelope:
    """The envelope of one channel as a filter that runs towards +x, from the manifold's axis.

    Its place along the manifold is not known yet, and neither is its share of the length.
    """
    usual = usual_envelope(envelope)
    mirror = Isometry(DIRECTIONS["+x"]._replace(sign=CHANNEL_WAYS[channel]), DIRECTIONS["+y"])
    own = mirror.envelope(usual)
    source = DIRECTIONS["-x"]
    faces = (source, own.faces[channel]) if own.faces else ()
    x_mm, y_mm = own.placed(X).get(channel, math.nan), math.nan
    if faces == (source, source):  # it comes back past the manifold's closed end, and past the other channel
        x_mm, y_mm = math.nan, flange_width_mm(hardware) + 2 * hardware.guide.a_mm
    places_mm = () if math.isnan(x_mm) and math.isnan(y_mm) else ((0.0, 0.0), (x_mm, y_mm))
    return Envelope((math.inf, usual.most_mm[Y]), faces, places_mm, starts_at_manifold=True)
