"""LeCroy's short commands, which the earlier Siglents took over."""

from .._io.dialogue import Dialogue
from .dialect import Dialect

_UNITS = {"VDIV": "V", "OFST": "V", "TRLV": "V", "TDIV": "S", "TRDL": "S"}


class LeCroyWords(Dialect):
    """`external` is the name of the external trigger input."""

    DEPTH = "MSIZ"
    SCALE = "C{}:VDIV"

    def __init__(self, talk: Dialogue, external: str = "EX") -> None:
        super().__init__(talk)
        self._external = external
        self._headers = ""

    def begin(self) -> list[str]:
        """Until the headers are off, an answer repeats its query."""
        self._headers = self._headers or self._talk.setting("CHDR").split()[-1]
        self._talk.send("CHDR OFF")
        mode = self._talk.setting("TRMD")
        return [self.STOP if mode == "STOP" else f"TRMD {mode}", f"CHDR {self._headers}"]

    def run(self) -> None:
        self._talk.send("TRMD AUTO")

    def channel(self, source: int) -> dict[str, str]:
        return {f"C{source}:TRA": "ON", f"C{source}:ATTN": "1", f"C{source}:OFST": "0"}

    def _path(self, source: int | None) -> str:
        return f"C{source}" if source else self._external

    def edge(self, source: int | None, *, rising: bool) -> dict[str, str]:
        path = self._path(source)
        return {"TRSE": f"EDGE,SR,{path},HT,OFF", f"{path}:TRSL": "POS" if rising else "NEG"}

    def level(self, source: int | None) -> str:
        return f"{self._path(source)}:TRLV"

    def command(self, header: str, value: str) -> str:
        unit = _UNITS.get(header[-4:], "") if value[-1:].isdigit() else ""
        return f"{header} {value}{unit}"
