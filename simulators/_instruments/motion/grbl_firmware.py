"""How GRBL 1.1h, grblHAL and FluidNC differ on the wire."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Firmware:
    """One firmware.

    Attributes:
        build: The answer to `$I`.
        settings: The `$` settings that it adds to GRBL's, or whose default differs.
        texts: Those whose value is text.
        unlisted: Those that `$$` leaves out.
        unhomed: The alarm that it announces after its banner when it starts locked.
        answers_after_limit: Whether it answers anything between a limit alarm and the reset.
    """

    banner: str
    build: tuple[str, ...]
    settings: dict[int, float] = field(default_factory=dict)
    texts: dict[int, str] = field(default_factory=dict)
    unlisted: frozenset[int] = frozenset()
    unhomed: int | None = None
    answers_after_limit: bool = False


GRBL = Firmware(banner="Grbl 1.1h ['$' for help]", build=("[VER:1.1h.20190830:]", "[OPT:V,15,128]"))
GRBLHAL = Firmware(
    banner="GrblHAL 1.1f ['$' or '$HELP' for help]",
    build=("[VER:1.1f.20260817:]", "[OPT:VNMSL,15,128,3,0]", "[NEWOPT:ENUMS,RT+,HOME]", "[FIRMWARE:grblHAL]"),
    settings={10: 511, 44: 4, 45: 3, 46: 0},
    texts={74: "", 300: "grblHAL", 302: "0.0.0.0"},
    unhomed=11,
    answers_after_limit=True,
)
FLUIDNC = Firmware(
    banner="Grbl 4.0 [FluidNC v4.0.0 (noradio) '$' for help]",
    build=("[VER:4.0 FluidNC v4.0.0:]", "[OPT:PHS]", "[MSG: Machine: Tank]"),
    unlisted=frozenset({0, 1, 2, 3, 4, 5, 6, 11, 12, 13, 24, 25, 26, 27, 103, 113, 123, 133}),
    unhomed=14,
)
FIRMWARES = {"grbl": GRBL, "grblhal": GRBLHAL, "fluidnc": FLUIDNC}
