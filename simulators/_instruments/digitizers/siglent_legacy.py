"""A four-channel, 8-bit Siglent SDS1104X-E, which takes LeCroy's commands."""

from functools import partial

from ..._serving.scpi import Setting, choice
from ..._tank.state import Tank
from .inputs import Cables
from .lecroy_words import PATHS, LeCroyWords, shared_settings
from .single_shot import TimeBase, block, siglent_rate, siglent_state

_DEPTHS = {"7K": 7e3, "70K": 7e4, "700K": 7e5, "7M": 7e6}  # with both inputs of a converter on

_SETTINGS = shared_settings(PATHS) | {":ACQW": choice("SAMPLING", "PEAK_DETECT", "AVERAGE", "HIGH_RES")}
for _path in PATHS:
    _SETTINGS[f":{_path}:BWL"] = choice("OFF", "ON")
    _SETTINGS[f":{_path}:INVS"] = choice("OFF", "ON")
    _SETTINGS[f":{_path}:UNIT"] = choice("V", "A")


class LegacySiglent(LeCroyWords):
    """The arguments are those of `Siglent`."""

    def __init__(self, tank: Tank, channel: int, inputs: Cables | None, trigger: str, arming: float) -> None:
        super().__init__(tank, channel, inputs, trigger, arming)
        self._settings = _SETTINGS | {":MSIZ": Setting("7M", self._parse_depth)}
        self._add_shared_commands()
        self._commands |= {
            "*IDN?": lambda _: "Siglent Technologies,SDS1104X-E,SIMULATED,8.2.6.1.37R9",
            ":SAST?": lambda _: siglent_state(self._phase()),
            ":SARA?": lambda _: f"{1 / self._time_base().interval:.2E}",
            ":SANU?": lambda _: f"{self._time_base().points:.2E}",
        }
        self._commands |= {f":{path}:WF?": partial(self._waveform, path) for path in PATHS}

    def _parse_depth(self, text: str) -> str:
        self._require_running()
        return str(choice(*_DEPTHS).parse(text))

    def _time_base(self) -> TimeBase:
        values = self._values
        width = 14 * values[":TDIV"]
        rate = siglent_rate(_DEPTHS[values[":MSIZ"]] / width, 5e8)
        return TimeBase(values[":TRDL"] - width / 2, 1 / rate, round(rate * width))

    def _waveform(self, path: str, argument: str) -> bytes:
        """The message's own line feed makes the second."""
        choice("DAT2").parse(argument)
        taken = self._record.values
        if taken[f":{path}:TRA"] == "OFF":
            return b"DAT2," + block(b"") + b"\n"
        sign = -1 if taken[f":{path}:INVS"] == "ON" else 1
        step = sign * taken[f":{path}:VDIV"] / 6400
        codes = self._record.codes(int(path[1]), 0, step, sign * taken[f":{path}:OFST"], 8)
        part = self._part(codes.size)
        return (
            b"DAT2," + block((codes[part.start : part.stop : part.step] >> 8).astype("i1").tobytes()) + b"\n"
        )
