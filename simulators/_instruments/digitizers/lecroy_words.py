"""LeCroy's short commands, as its own oscilloscopes and the earlier Siglents take them."""

import re
from typing import Any

from ..._serving.scpi import ScpiError, Setting, choice, ranged
from .single_shot import CHANNELS, SingleShotScope, stepped

PATHS = [f"C{number}" for number in CHANNELS]


def with_unit(setting: Setting, unit: str) -> Setting:
    """The same, with the `unit` allowed after the number."""
    return Setting(setting.default, lambda text: setting.parse(re.sub(f"(?i) ?{unit}$", "", text)))


def text_like(default: str, pattern: str) -> Setting:
    """Text of some form, held as it is."""

    def parse(text: str) -> str:
        if not re.fullmatch(pattern, text.upper()):
            raise ScpiError(-224, "Illegal parameter value")
        return text.upper()

    return Setting(default, parse)


def shared_settings(sources: list[str]) -> dict[str, Setting]:
    """`sources` are those of the trigger."""
    settings = {
        ":CHDR": choice("SHORT", "LONG", "OFF"),
        ":TDIV": with_unit(stepped(1e-6, 1e-9, 100), "S"),
        ":TRDL": with_unit(ranged(0.0, -1, 1, digits=7), "S"),
        ":TRSE": text_like("EDGE,SR,C1,HT,OFF", rf"EDGE,SR,({'|'.join(sources)}),HT,OFF"),
    }
    for path in sources:
        settings[f":{path}:TRLV"] = with_unit(ranged(0.0, -4, 4, digits=3), "V")
        settings[f":{path}:TRSL"] = choice("POS", "NEG")
        settings[f":{path}:TRCP"] = choice("DC", "AC")
    for path in PATHS:
        settings[f":{path}:TRA"] = choice("ON", "OFF") if path == "C1" else choice("OFF", "ON")
        settings[f":{path}:ATTN"] = ranged(1, 1, 10000)
        settings[f":{path}:VDIV"] = with_unit(ranged(0.05, 1e-3, 10, digits=3), "V")
        settings[f":{path}:OFST"] = with_unit(ranged(0.0, -100, 100), "V")
        settings[f":{path}:CPL"] = choice("D1M", "A1M", "GND")
    return settings


class LeCroyWords(SingleShotScope):
    """It starts with headers in its replies."""

    def _add_shared_commands(self) -> None:
        self._commands |= {
            ":TRMD": self._set_mode,
            ":TRMD?": lambda _: self._mode(),
            ":ARM": lambda _: self._arm(),
            ":STOP": lambda _: self._stop(),
            ":FRTR": lambda _: self._force(),
            ":WFSU": self._set_transfer,
            ":WFSU?": lambda _: ",".join(f"{key},{value}" for key, value in self._transfer.items()),
        }

    def _reset(self) -> None:
        self._transfer = {"SP": 0, "NP": 0, "FP": 0, "SN": 0}
        self._free_mode = "AUTO"
        super()._reset()

    def _resolve(self, header: str) -> str:
        """A path such as C1 holds for the commands after it, and those that take none ignore it."""
        if header.startswith("*"):
            return super()._resolve(header)
        words = header.split(":")[1:]
        try:
            return super()._resolve(":" + ":".join(words[-2:]))
        except ScpiError:
            return super()._resolve(f":{words[-1]}")

    def _execute(self, header: str, argument: str) -> Any:
        answer = super()._execute(header, argument)
        if not header.endswith("?"):
            return None
        if not isinstance(answer, bytes):
            answer = (f"{answer:.6E}" if isinstance(answer, float) else str(answer)).encode()
        name = self._resolve(header).strip(":?")
        return answer if self._values[":CHDR"] == "OFF" else f"{name} ".encode() + answer

    def _set_mode(self, text: str) -> None:
        mode = choice("AUTO", "NORM", "SINGLE", "STOP").parse(text)
        if mode == "SINGLE":
            self._arm()
        elif mode == "STOP":
            self._stop()
        else:
            self._free_mode = mode
            self._start_running()

    def _mode(self) -> str:
        return {"running": self._free_mode, "armed": "SINGLE", "stopped": "STOP"}[self._state]

    def _set_transfer(self, text: str) -> None:
        words = text.upper().split(",")
        if len(words) % 2 or not set(words[::2]) <= self._transfer.keys():
            raise ScpiError(-224, "Illegal parameter value")
        self._transfer |= {
            key: ranged(0, 0, 1e9).parse(n) for key, n in zip(words[::2], words[1::2], strict=True)
        }

    def _part(self, points: int) -> range:
        """The samples of a record that are sent."""
        first, step, most = (self._transfer[key] for key in ("FP", "SP", "NP"))
        return range(first, points, max(step, 1))[: most or None]

    def _trigger(self) -> tuple[int | None, float]:
        path = self._values[":TRSE"].split(",")[2]
        return int(path[1]) if path in PATHS else None, self._values[f":{path}:TRLV"]
