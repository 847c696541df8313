"""The JSR Ultrasonics DPR300 pulser-receiver."""

from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from typing import Any, Literal

from .._errors import InstrumentError, ProtocolError, SettingError
from .._io.transport import Port
from .._io.wired import Wired, WiredOptions, agreed, require_count, require_range
from .._roles.instrument import quantity
from .._roles.pulser import ExternalTrigger, PulserSettings

_ADDRESS = 1
_VOLTS = {
    475: tuple(range(100, 476, 25)),
    900: (100, 153, 207, 260, 313, 367, 420, 473, 527, 580, 633, 687, 740, 793, 847, 900),
}
_LOW_PASS = {35: (3e6, 7.5e6, 10e6, 15e6, 22.5e6, 35e6), 50: (5e6, 10e6, 15e6, 22.5e6, 35e6, 50e6)}
_HIGH_PASS = (0.0, 1e6, 2.5e6, 5e6, 7.5e6, 12.5e6)
_DAMPING = (1000, 333, 200, 143, 111, 91, 77, 67, 58, 52, 47, 43, 40, 37, 34, 32)
_PRF = (100, 200, 400, 600, 800, 1000, 1250, 1500, 1750, 2000, 2500, 3000, 3500, 4000, 4500, 5000)


def _frame(address: int, command: str, *data: int) -> bytes:
    return bytes([address, len(data) - 1, ord(command), *data, 0])


class Dpr300(Wired, ExternalTrigger):
    """One unit on its own port, with its front panel locked while connected.

    The query codes are in doubt, so a setting is checked by writing it and reading the echo.
    """

    _NAME = "the DPR300"
    external_rate = 5000.0

    @dataclass(frozen=True, kw_only=True)
    class Options(WiredOptions):
        """`max_voltage` and `bandwidth` name the variant; None asks the unit. `settle` is the wait for the
        high-voltage supply."""

        max_voltage: float | None = quantity(None, "V")
        bandwidth: float | None = quantity(None, "Hz")
        trigger: Literal["internal", "external"] = "internal"
        receiver: Literal["echo", "through"] = "echo"
        impedance: Literal["high", "low"] = "high"
        settle: float = quantity(0.5, "s")

        def __post_init__(self) -> None:
            super().__post_init__()
            require_range("settle", self.settle, 0, 60, "s")
            if self.max_voltage not in (None, *_VOLTS):
                raise SettingError("max_voltage", f"must be 475 V or 900 V, not {self.max_voltage}")
            if self.bandwidth not in (None, 35e6, 50e6):
                raise SettingError("bandwidth", f"must be 35 MHz or 50 MHz, not {self.bandwidth}")

    @classmethod
    def _port(cls, options: Options) -> Port:
        return Port(timeout=options.timeout, baud=4800)

    def _connect(self) -> None:
        self._enabled = self._external = False
        self.rates = tuple(map(float, _PRF)) if self._options.trigger == "internal" else ()
        self._indices: dict[str, int] = {}
        megahertz, volts = self._attempt(self._identify)
        self._assign()
        self.identity = f"JSR DPR300, {volts} V, {megahertz} MHz"
        self.limitations = (f"It gives at most {volts} V, and fires at most {max(_PRF):g} times a second.",)
        # Setting: command, the value of each index, unit.
        self._steps: dict[str, tuple[str, Sequence[float], str]] = {
            "gain": ("g", range(-13, 67), "dB"),
            "voltage": ("v", _VOLTS[volts], "V"),
            "energy": ("e", range(4), ""),
            "damping": ("d", _DAMPING, "ohm"),
            "high_pass": ("h", _HIGH_PASS, "Hz"),
            "low_pass": ("l", _LOW_PASS[megahertz], "Hz"),
            "prf": ("p", _PRF, "Hz"),
        }
        self._set("o", 0)
        try:
            self._take_over()
            self.configure(PulserSettings())
        except BaseException as error:
            self.__exit__(None, error, None)
            raise

    def _take_over(self) -> None:
        options = self._options
        self._set("c", 2)  # no reports of knobs being turned
        self._set("m", 0, 0)
        self._set("t", int(self._external or options.trigger == "external"))
        self._set("r", int(options.receiver == "through"))
        self._set("z", int(options.impedance == "low"))
        self._restarted = False

    def _assign(self) -> None:
        """Give the unit its address and end the assignment that a `D` frame began."""
        self._link.write(_frame(0, "A", _ADDRESS) + _frame(0, "E", _ADDRESS))

    def _identify(self) -> tuple[int, int]:
        """The bandwidth in MHz and the highest voltage, on which the meaning of an index depends."""
        self._link.write(_frame(0, "D", 0))
        if b"300" not in (model := self._information(0)):
            raise ProtocolError(f"expected a DPR300, but the unit calls itself {model!r}")
        bandwidth, volts = self._options.bandwidth, self._options.max_voltage
        return (
            round(bandwidth / 1e6) if bandwidth else self._variant(4, "bandwidth", list(_LOW_PASS)),
            round(volts) if volts else self._variant(5, "max_voltage", list(_VOLTS)),
        )

    def _variant(self, selector: int, option: str, known: list[int]) -> int:
        text = self._information(selector).strip(b"\0 ")
        if not text.isdigit() or int(text) not in known:
            raise ProtocolError(f"the DPR300 gives its {option} as {text!r}; set the option {option} instead")
        return int(text)

    def _information(self, selector: int) -> bytes:
        return agreed(lambda: self._exchange(0, "I", selector))

    def _exchange(self, address: int, command: str, *data: int) -> bytes:
        """Send a frame and return its reply after the command byte, skipping knob reports and old echoes."""
        link = self._link
        link.write(_frame(address, command, *data))
        deadline = link.now + link.timeout
        while True:
            sender, count = link.read_exactly(2)
            if not 1 <= count <= 18 or address not in (0, sender):
                raise ProtocolError(f"the DPR300 sent a frame that starts {sender:02x} {count:02x}")
            reply = link.read_exactly(count)
            if reply[0] == ord(command) and (not address or reply[1:2] in (b"", bytes(data[:1]))):
                return reply[1:]
            if link.now > deadline:
                raise link.silence()

    def _set(self, command: str, *data: int) -> int:
        """Write a setting and return the index in force, which is the knob's if the panel overrides it."""

        def in_force() -> int:
            echo = self._exchange(_ADDRESS, command, *data)
            if command in "cmo":  # these have no knob, and their echo may be short
                return data[0]
            if len(echo) != 3 or echo[2] > 1:
                raise ProtocolError(f"the DPR300 answered {command!r} with {echo.hex(' ')}")
            return echo[echo[2]]

        return self._attempt(lambda: data[0] if in_force() == data[0] else agreed(in_force))

    def _resynchronise(self) -> None:
        self._link.discard(quiet=0.03)

    def _restore(self) -> None:
        with ExitStack() as steps:  # they run from last to first, each whatever the others raise
            steps.callback(self._set, "c", 0)
            steps.callback(self._set, "m", 0xFF, 0xFF)
            if self._external:
                steps.callback(self.set_external, False)
            self.set_enabled(False)

    def _index(self, key: str, value: Any) -> int:
        _, steps, unit = self._steps[key]
        if key == "high_pass" and not value:
            return 0
        if key == "low_pass" and value is None:
            return len(steps) - 1
        if key == "energy":
            require_count(key, value, 0, len(steps) - 1)
        require_range(key, value, steps[1] if key == "high_pass" else min(steps), max(steps), unit)
        return min(range(len(steps)), key=lambda index: abs(steps[index] - value))

    def configure(self, settings: PulserSettings) -> PulserSettings:
        before = self._indices
        self._indices = {key: self._index(key, getattr(settings, key)) for key in self._steps}
        used = self.settings()
        if self._enabled and before["voltage"] != self._indices["voltage"]:
            self._link.pause(self._options.settle)
        return used

    def settings(self) -> PulserSettings:
        values: dict[str, Any] = {}
        for key, (command, steps, _) in self._steps.items():
            index = self._set(command, self._indices[key])
            if index >= len(steps):
                raise ProtocolError(f"the DPR300 reports {key} step {index}, but has only {len(steps)}")
            values[key] = index if key == "energy" else float(steps[index])
        values["high_pass"] = values["high_pass"] or None
        return PulserSettings(**values)

    def set_external(self, external: bool) -> None:
        self._external = self._external or external
        wanted = int(external or self._options.trigger == "external")
        with nullcontext() if external else self._link.shielded():
            if self._set("t", wanted) != wanted:
                raise InstrumentError("the DPR300's front panel overrides its trigger source")
        self._external = external

    def set_enabled(self, enabled: bool) -> None:
        if enabled:
            if self._restarted:
                self._take_over()
                self.settings()
            self._set("o", 1)
            if not self._enabled:
                self._link.pause(self._options.settle)
        else:
            with self._link.shielded():
                try:
                    self._set("o", 0)
                except InstrumentError:  # a unit that restarted may have forgotten its address
                    self._restarted = True
                    self._link.write(_frame(0, "D", 0))
                    self._assign()
                    self._set("o", 0)
        self._enabled = enabled
