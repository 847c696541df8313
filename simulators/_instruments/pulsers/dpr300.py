"""A JSR DPR300 pulser-receiver on its binary RS-232 protocol."""

from ..._physics.electronics import Excitation
from ..._serving.simulator import Simulator
from ..._tank.state import Tank

# Control: command letter, number of steps, bit in the panel mask, where the knob stands at first.
_KNOBS = {
    "receiver": ("r", 2, 0, 0),
    "trigger": ("t", 2, 1, 0),
    "prf": ("p", 16, 2, 2),
    "energy": ("e", 4, 3, 2),
    "low_pass": ("l", 6, 4, 3),
    "high_pass": ("h", 6, 5, 1),
    "gain": ("g", 80, 6, 23),
    "damping": ("d", 16, 7, 3),
    "impedance": ("z", 2, 14, 0),
    "voltage": ("v", 16, 15, 7),
}
_BY_LETTER = {letter: name for name, (letter, *_) in _KNOBS.items()}
_OHMS = [1000, 333, 200, 143, 111, 91, 77, 67, 58, 52, 47, 43, 40, 37, 34, 32]
_HERTZ = [100, 200, 400, 600, 800, *range(1000, 2000, 250), *range(2000, 5001, 500)]
_CORNERS = {35e6: [3, 7.5, 10, 15, 22.5, 35], 50e6: [5, 10, 15, 22.5, 35, 50]}


class Dpr300(Simulator):
    """It is silent towards a wrong address, command or value, and forgets its address without power.

    Attributes:
        panel_locked: Whether any front-panel control is locked out.
    """

    _baud = 4800

    def __init__(self, tank: Tank, *, max_voltage: float = 475, bandwidth: float = 35e6) -> None:
        super().__init__(tank)
        if max_voltage not in (475, 900) or bandwidth not in _CORNERS:
            raise ValueError("a DPR300 has a max_voltage of 475 or 900 V and a bandwidth of 35e6 or 50e6 Hz")
        self._max_voltage, self._bandwidth = max_voltage, bandwidth
        self._knobs = {name: knob[3] for name, knob in _KNOBS.items()}

    @property
    def panel_locked(self) -> bool:
        return any(not self._live(name) for name in _KNOBS)

    def turn(self, knob: str, step: int, *, despite_lock: bool = False) -> None:
        """Turn a front-panel control. With `despite_lock` it takes over for good, as if the lock failed."""
        if knob not in _KNOBS or step not in range(_KNOBS[knob][1]):
            raise ValueError(f"knobs and their numbers of steps are { {k: v[1] for k, v in _KNOBS.items()} }")
        with self._tank._lock:
            self._knobs[knob] = step
            if despite_lock:
                self._stuck.add(knob)
            if despite_lock or self._live(knob):
                self._from_host.discard(knob)
                self._drive()
            if self._address and not self._flags & 2:
                self._echo(knob)
        self._port.wake()

    def _live(self, knob: str) -> bool:
        return bool(self._mask >> _KNOBS[knob][2] & 1)

    def _power_up(self) -> None:
        self._address, self._flags, self._mask = 0, 0, 0xFFFF
        self._assigning = self._on = False
        self._host = dict.fromkeys(_KNOBS, 0)
        self._from_host: set[str] = set()
        self._stuck: set[str] = set()
        self._input = bytearray()
        self._drive()

    def _client_arrived(self) -> None:
        self._input.clear()

    def _receive(self, data: bytes) -> None:
        self._input += data
        while len(self._input) > 1 and len(self._input) >= (size := self._input[1] + 5):
            address, _, command, *values, end = self._input[:size]
            del self._input[:size]
            if end == 0 and address == 0:
                self._broadcast(chr(command), values[0])
            elif end == 0 and address == self._address and not self._assigning:
                self._command(chr(command), values)

    def _broadcast(self, letter: str, value: int) -> None:
        texts = {0: "DPR300", 1: "SIM001", 4: f"{self._bandwidth / 1e6:.0f}", 5: f"{self._max_voltage:.0f}"}
        if letter in "DE":
            self._assigning = letter == "D"
        elif self._assigning and letter == "A":
            self._address = value
        elif self._assigning and letter == "I" and value in texts:
            self._reply("I", *texts[value].encode())

    def _command(self, letter: str, values: list[int]) -> None:
        value = values[0]
        if len(values) != (2 if letter == "m" else 1):
            return
        if (knob := _BY_LETTER.get(letter)) and value < _KNOBS[knob][1]:
            self._host[knob] = value
            self._from_host |= {knob} - self._stuck
            self._drive()
            self._echo(knob)
        elif letter in "bcm" or (letter == "o" and value < 2):
            if letter == "m":
                self._mask = value << 8 | values[1]
            elif letter == "c":
                self._flags = value
            elif letter == "o":
                self._on = bool(value)
                self._drive()
            self._reply(letter, *values)

    def _echo(self, knob: str) -> None:
        self._reply(_KNOBS[knob][0], self._host[knob], self._knobs[knob], knob not in self._from_host)

    def _reply(self, letter: str, *payload: int) -> None:
        self._send(bytes([self._address, len(payload) + 1, ord(letter), *payload]))

    def _drive(self) -> None:
        step = self._knobs | {knob: self._host[knob] for knob in self._from_host}
        excitation = Excitation(
            on=self._on,
            voltage=float(round(100 + step["voltage"] * (self._max_voltage - 100) / 15)),
            energy=step["energy"],
            damping=float(_OHMS[step["damping"]]),
            gain=step["gain"] - 13.0,
            high_pass=[None, 1e6, 2.5e6, 5e6, 7.5e6, 12.5e6][step["high_pass"]],
            low_pass=1e6 * _CORNERS[self._bandwidth][step["low_pass"]],
            receiver="through" if step["receiver"] else "echo",
        )
        self._tank.set_pulser(
            excitation,
            5000 if step["trigger"] else _HERTZ[step["prf"]],
            rise=0.4,
            external=bool(step["trigger"]),
        )
