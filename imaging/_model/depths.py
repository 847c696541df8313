"""The one conversion between an echo's time, its z in a focused image, and its depth in the part."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from .nouns import Medium

Values = float | NDArray[np.floating]


@dataclass(frozen=True)
class DepthScale:
    """Converts between three ways to say where a pulse-echo reflector straight below the probe lies.

    *time* is when the centre of its echo is recorded, in seconds after the firing. *z* is where focusing
    through ``medium`` draws it, in metres from the probe. *depth* is in metres below the part's face, which
    is the top of the second layer, or the probe's own face if there is one layer or ``contact`` is set.

    Attributes:
        pulse_delay: What focusing takes off every time, in seconds.
        face_time: The measured time of the face's echo, or one for each trace. Depths count from it, so a
            wrong water path or an unknown pulse delay does not change them. None takes the medium's word.

    >>> from echotank.imaging import Layer
    >>> scale = DepthScale(Medium((Layer(1500, 0.030), Layer(6000))), face_time=41e-6)
    >>> round(float(scale.depth(44e-6)), 6), round(float(scale.z(44e-6)), 6)
    (0.009, 0.042)
    """

    medium: Medium
    _: KW_ONLY
    pulse_delay: float = 0.0
    face_time: Values | None = None
    contact: bool = False

    @property
    def water_path(self) -> float:
        """The z of the face according to the medium; 0 in contact."""
        return 0.0 if self.contact or len(self.medium.layers) < 2 else float(self.medium.tops[1])

    def z(self, time: Values) -> NDArray[np.float64]:
        """Where focusing draws an echo that is recorded at ``time``."""
        return self.medium.depth(time - self.pulse_delay)

    def time_at_z(self, z: Values) -> NDArray[np.float64]:
        """When the echo that focusing draws at ``z`` was recorded."""
        return self.medium.echo_time(z) + self.pulse_delay

    def depth(self, time: Values) -> NDArray[np.float64]:
        """How far below the face an echo recorded at ``time`` comes from; negative in the water."""
        return self.medium.depth(time - self._lateness()) - self.water_path

    def time_at_depth(self, depth: Values) -> NDArray[np.float64]:
        """When the echo from ``depth`` below the face is recorded."""
        return self.medium.echo_time(depth + self.water_path) + self._lateness()

    def depth_at_z(self, z: Values) -> NDArray[np.float64]:
        """The depth below the face of what focusing draws at ``z``."""
        return self.depth(self.time_at_z(z))

    def z_at_depth(self, depth: Values) -> NDArray[np.float64]:
        """Where focusing draws what lies ``depth`` below the face."""
        return self.z(self.time_at_depth(depth))

    def _lateness(self) -> Values:
        """How much later the part's echoes are recorded than the medium alone has them."""
        if self.face_time is None:
            return self.pulse_delay
        return self.face_time - self.medium.echo_time(self.water_path)
