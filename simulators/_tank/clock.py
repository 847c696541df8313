"""Simulated time."""

import math
import time


class Clock:
    """Seconds since the tank was made, running `scale` times as fast as real time.

    With an infinite scale it runs at real speed but jumps ahead whenever a simulator would have to wait.
    """

    def __init__(self, scale: float) -> None:
        if not scale > 0:
            raise ValueError(f"time_scale must be above 0 (inf for as fast as possible), not {scale}")
        self._scale, self._rate, self._zero = scale, 1.0, time.perf_counter()
        self.keep_real_time(False)

    def keep_real_time(self, real: bool) -> None:
        """Run at real speed, without jumps, for a client that times things; or go back to the scale."""
        rate = 1.0 if real or self._scale == math.inf else self._scale
        self._jumps = self._scale == math.inf and not real
        host = time.perf_counter()
        self._zero, self._rate = host - (host - self._zero) * (self._rate / rate), rate

    @property
    def is_real(self) -> bool:
        """Whether it keeps step with the host's clock, so that a client can time things by that."""
        return self._rate == 1 and not self._jumps

    def now(self) -> float:
        """The simulated time."""
        return (time.perf_counter() - self._zero) * self._rate

    def real(self, moment: float) -> float:
        """The real seconds that are left until a simulated `moment`."""
        return max(0.0, (moment - self.now()) / self._rate)

    def hurry(self, moment: float) -> None:
        """Say that a client is waiting for `moment`. A clock that jumps goes there; any other ignores it."""
        if self._jumps and moment < math.inf:
            self._zero -= self.real(moment)
