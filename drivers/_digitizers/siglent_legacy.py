"""The earlier Siglents, such as the SDS1000X-E, which take LeCroy's commands."""

from .._errors import ProtocolError
from .._io.dialogue import Dialogue, amount
from .dialect import NO_SEGMENTS, Frames, time_step, widened
from .lecroy_words import LeCroyWords
from .scope_input import Preamble

STATES = ("Arm", "Ready", "Trig'd", "Auto", "Roll", "Stop")


def is_stopped(state: str) -> bool:
    """Whether the state of the trigger, in either of Siglent's dialects, is that it has finished."""
    if state.capitalize().removesuffix("ed") not in STATES:
        raise ProtocolError(f"the scope gave {state[:40]!r} as the state of its trigger")
    return state.capitalize() == "Stop"


class LegacySiglent(LeCroyWords):
    """It has no descriptor to rely on, so a record's form is worked out from the settings."""

    STOP = "STOP"
    CHOSEN = ("WFSU",)
    DESCRIBES_LAST = False

    limitations = (NO_SEGMENTS,)
    divisions = 14
    depths = ("7K", "14K", "70K", "140K", "700K", "1.4M")
    gap = 0.02

    def __init__(self, talk: Dialogue) -> None:
        super().__init__(talk)
        self._forms: dict[int, Preamble] = {}

    def general(self) -> dict[str, str]:
        return {"ACQW": "SAMPLING"}

    def screen(self, start: float, end: float) -> tuple[float, dict[str, str]]:
        """Sources disagree on the sign of a delay, so there is none: the trigger stays in mid-screen."""
        step = time_step(2 * max(abs(start), abs(end)) / self.divisions)
        return step * self.divisions, {"TDIV": f"{step:.2E}", "TRDL": "0"}

    def knobs(self, source: int) -> list[str]:
        return [*(f"C{source}:{key}" for key in ("CPL", "BWL", "INVS")), "ACQW", "SARA"]

    def describe(self, source: int) -> Preamble:
        """volts = byte * VDIV / 25 - OFST."""
        queries = ("TDIV?", "SARA?", f"C{source}:VDIV?", f"C{source}:OFST?")
        step, rate, volts, offset = (amount(self._talk.ask(query)) for query in queries)
        if min(step, rate, volts) <= 0:
            raise ProtocolError(f"the scope gave a rate of {rate:g} Hz, at {step:g} s and {volts:g} V")
        width = step * self.divisions
        scale = volts / self.codes_per_division
        self._forms[source] = Preamble(round(width * rate), 1 / rate, -width / 2, scale, 0.0 - offset)
        return self._forms[source]

    def choose(self, span: slice, frames: int) -> bool:
        wanted = {"SP": 1, "NP": span.stop - span.start, "FP": span.start}
        self._talk.send(self.STOP, "WFSU " + ",".join(f"{key},{value}" for key, value in wanted.items()))
        answer = self._talk.ask("WFSU?")
        if f",FP,{span.start}," not in f",{answer},":
            raise ProtocolError(f"the scope did not take {span.start} as its first point: {answer}")
        return super().choose(span, frames)

    def arm(self) -> None:
        self._talk.send("TRMD SINGLE")

    def has_finished(self) -> bool:
        return is_stopped(self._talk.ask("SAST?"))

    def read(self, source: int) -> Frames | None:
        size = self._span.stop - self._span.start
        data = self._talk.block(f"C{source}:WF? DAT2", {0: 0, size: size}.get)
        return Frames(self._forms[source], self._span.start, widened(data)[None]) if data else None
