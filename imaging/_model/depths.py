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
    through ``medium`` draws it, in metres from the probe. *depth* is in metres below the part's face.
    Each conversion takes a number or an array, which broadcasts against ``face_time`` where that counts.

    Attributes:
        medium: The layers. The part's face is the top of the second, or the probe's own if there is one.
        pulse_delay: What focusing takes off every time, in seconds.
        face_time: The measured time of the face's echo in seconds, or one for each trace. Depths count from
            it, so a wrong water path or pulse delay does not change them. None takes the medium's word.
        contact: Whether the part's face is the probe's own, however many layers there are.

    Example:
        >>> from echotank.imaging import DepthScale, Layer, Medium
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
        """Where focusing draws an echo, in m from the probe.

        Args:
            time: When it is recorded, in s after the firing.
        """
        return self.medium.depth(time - self.pulse_delay)

    def time_at_z(self, z: Values) -> NDArray[np.float64]:
        """When an echo was recorded, in s after the firing.

        Args:
            z: Where focusing draws it, in m from the probe.
        """
        return self.medium.echo_time(z) + self.pulse_delay

    def depth(self, time: Values) -> NDArray[np.float64]:
        """How far below the face an echo comes from, in m; negative in the water.

        Args:
            time: When it is recorded, in s after the firing.
        """
        return self.medium.depth(time - self._lateness()) - self.water_path

    def time_at_depth(self, depth: Values) -> NDArray[np.float64]:
        """When a reflector's echo is recorded, in s after the firing.

        Args:
            depth: The reflector's, in m below the face.
        """
        return self.medium.echo_time(depth + self.water_path) + self._lateness()

    def depth_at_z(self, z: Values) -> NDArray[np.float64]:
        """The depth of a reflector, in m below the face.

        Args:
            z: Where focusing draws it, in m from the probe.
        """
        return self.depth(self.time_at_z(z))

    def z_at_depth(self, depth: Values) -> NDArray[np.float64]:
        """Where focusing draws a reflector, in m from the probe.

        Args:
            depth: The reflector's, in m below the face.
        """
        return self.z(self.time_at_depth(depth))

    def _lateness(self) -> Values:
        """How much later the part's echoes are recorded than the medium alone has them."""
        if self.face_time is None:
            return self.pulse_delay
        return self.face_time - self.medium.echo_time(self.water_path)
