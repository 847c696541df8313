"""Bases for the simulators that other packages add, by the entry-point group "echotank.simulators"."""

import base64
import functools
import json
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .._physics.specimen import Signal
from .._serving.simulator import Simulator
from .._tank.state import Tank


class CustomSimulator(Simulator):
    """What an instrument can do in the tank. Subclass `LineSimulator` or `LibrarySimulator`.

    Positions count from where each axis was at power-up, in metres, or in radians on the turntable.

    Args:
        tank: The tank that serves it.
        wiring: The tank axis that each of `axes` drives.

    Attributes:
        axes: A motion controller's names for its axes.
    """

    axes: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls._AXES = tuple(cls.axes)
        cls._FAULTS = ("limit", "stall") if cls.axes else ()

    def __init__(self, tank: Tank, *, wiring: Mapping[str, str] | None = None) -> None:
        super().__init__(tank)
        self._driven = self._wire(wiring)

    def power_up(self) -> None:
        """Take the state that the instrument has when it is switched on, or restarts."""

    def move(self, axis: str, target: float, speed: float, acceleration: float = 1.0) -> None:
        """Start a move. A limit switch stops it dead.

        Args:
            axis: One of `axes`.
            target: In m or rad.
            speed: In m/s or rad/s.
            acceleration: In m/s^2 or rad/s^2.
        """
        now, driven = self._clock.now(), self._driven[axis]
        start = driven.brake(now, acceleration) if driven.rest > now else now
        fault = self._take("limit", "stall")
        driven.move(start, self._zeros[axis] + target, speed, acceleration, fault.kind if fault else None)

    def position(self, axis: str) -> float:
        """Where a motor is.

        Args:
            axis: One of `axes`.

        Returns:
            Its position in m or rad.
        """
        return self._driven[axis].motor(self._clock.now()) - self._zeros[axis]

    def busy(self, axis: str) -> bool:
        """Whether a motor is moving.

        Args:
            axis: One of `axes`.
        """
        driven = self._driven[axis]
        moving = driven.rest > self._clock.now()
        if moving:
            self._clock.hurry(min(driven.rest, driven.trip))
        return moving

    def stop(self) -> None:
        """Stop every axis dead."""
        for driven in self._driven.values():
            driven.halt(min(self._clock.now(), driven.trip))
            driven.trip = math.inf

    def trace(
        self, delay: float, rate: float, samples: int, signal: Signal = "echo"
    ) -> NDArray[np.float32] | None:
        """Record one firing where the probe is.

        Args:
            delay: From the firing to the first sample, in s.
            rate: Of the samples, in Hz.
            samples: How many.
            signal: What the input is wired to: "echo", "through" or "hydrophone".

        Returns:
            Volts, shape (samples,); None if the pulser is not firing, so that there is no trigger.

        Raises:
            ValueError: The tank has no such signal.
        """
        signal = self._tank._signal(signal)
        now = self._clock.now()
        if self._tank._next_pulse(now) == math.inf:
            return None
        return self._tank._trace(self._tank._firing(now).heard_by(signal), delay, 1 / rate, samples, 1)

    @abstractmethod
    def _reply_to(self, line: bytes) -> bytes:
        """What to send for one line, if anything."""

    def _power_up(self) -> None:
        self.stop()
        self._zeros = {name: driven.motor(self._clock.now()) for name, driven in self._driven.items()}
        self._input = b""
        self.power_up()

    def _client_arrived(self) -> None:
        self._input = b""

    def _receive(self, data: bytes) -> None:
        *lines, self._input = (self._input + data).replace(b"\r", b"\n").split(b"\n")
        for line in filter(None, lines):
            if reply := self._reply_to(line):
                self._send(reply)

    def _advance(self) -> float:
        for driven in self._driven.values():
            if driven.trip <= self._clock.now():
                driven.halt(driven.trip)
                driven.trip = math.inf
        return min((driven.trip for driven in self._driven.values()), default=math.inf)


class LineSimulator(CustomSimulator):
    """An instrument that takes lines of text.

    Attributes:
        ending: What ends a reply.
    """

    ending: ClassVar[str] = "\n"

    @abstractmethod
    def answer(self, line: str) -> str | bytes | None:
        """Carry out a command. An exception is answered with a line that names it.

        Args:
            line: The command, without its ending.

        Returns:
            A line of text without its ending, bytes to send as they are, or None for no reply.
        """

    def _reply_to(self, line: bytes) -> bytes:
        try:
            reply = self.answer(line.decode("latin-1"))
        except Exception as error:
            reply = f"the simulator failed: {error!r}"
        return (reply + self.ending).encode("latin-1", "replace") if isinstance(reply, str) else reply or b""


class LibrarySimulator(CustomSimulator):
    """A vendor's C library, with a method of the same name for each of its functions.

    A number arrives as it is, a null pointer as None, and any other pointer as a `bytearray` to read and to
    write in place, as with `numpy.frombuffer`. A buffer that the library keeps may be written in a later
    call. The method returns the function's result.
    """

    @functools.cached_property
    def _kept(self) -> dict[str, bytearray]:
        """The buffers that the library keeps. Being the host's memory, they outlast a restart."""
        return {}

    @property
    def fault_kinds(self) -> tuple[str, ...]:
        """A call's result cannot be lost or damaged on its way."""
        return ("late", "unplug", "reset", *self._FAULTS)

    def _reply_to(self, line: bytes) -> bytes:
        try:
            reply = self._called(**json.loads(line))
        except Exception as error:
            reply = {"error": f"the simulator failed: {error!r}"}
        return json.dumps(reply, default=np.generic.item).encode() + b"\n"

    def _called(self, call: str, arguments: list[Any], fills: list[str]) -> dict[str, Any]:
        if hasattr(LibrarySimulator, call) or call.startswith("_") or not hasattr(type(self), call):
            return {"error": "the simulator has no such function"}
        values = list(arguments)
        written = []
        for index, memory in enumerate(arguments):
            if isinstance(memory, dict):
                values[index] = bytearray(
                    base64.b64decode(memory["bytes"]) if "bytes" in memory else memory["size"]
                )
                if "key" in memory:
                    self._kept[memory["key"]] = values[index]
                if "written" in memory:
                    written.append(values[index])
        return {
            "result": getattr(self, call)(*values),
            "written": [base64.b64encode(buffer).decode() for buffer in written],
            "filled": [base64.b64encode(self._kept[key]).decode() for key in fills],
        }
