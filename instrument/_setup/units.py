"""Quantities as people write them ("2.25 MHz", "0,5 in"), to SI floats and back."""

import functools
import math
import re
import unicodedata
from collections.abc import Mapping

_INCH = 0.0254
_DEGREE = math.pi / 180
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_LENGTHS = {
    "m": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "nm": 1e-9,
    "in": _INCH,
    '"': _INCH,
    "mil": _INCH / 1000,
    "ft": 12 * _INCH,
}
_TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60.0}

# The factor of every symbol, by the unit used inside the program. ``_WORDS`` folds other spellings to these.
_UNITS: dict[str, dict[str, float]] = {
    "m": _LENGTHS,
    "s": _TIMES,
    "Hz": {f"{prefix}{name}": f for name in ("Hz", "S/s") for prefix, f in _PREFIXES.items()},
    "m/s": {
        f"{length}/{time}": metres / seconds
        for length, metres in (_LENGTHS | {"km": 1e3}).items()
        for time, seconds in _TIMES.items()
    },
    "m/s^2": {f"{name}/s^2": factor for name, factor in _LENGTHS.items()},
    "V": {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "kV": 1e3},
    "V/Pa": {"V/Pa": 1.0, "uV/Pa": 1e-6, "nV/Pa": 1e-9, "mV/kPa": 1e-6, "V/MPa": 1e-6, "mV/MPa": 1e-9},
    "dB": {"dB": 1.0},
    "dB/m": {
        f"{loss}/{name}": decibels / metres
        for loss, decibels in (("dB", 1.0), ("Np", 20 / math.log(10)))
        for name, metres in _LENGTHS.items()
    },
    "ohm": {"ohm": 1.0, "kohm": 1e3},
    "rad": {"deg": _DEGREE, "rad": 1.0, "mrad": 1e-3},
    "rad/s": {"deg/s": _DEGREE, "deg/min": _DEGREE / 60, "rad/s": 1.0, "rpm": math.tau / 60},
    "kg/m^3": {"kg/m^3": 1.0, "g/cm^3": 1e3, "kg/dm^3": 1e3, "lb/in^3": 27679.9047, "lb/ft^3": 16.0184634},
    "degC": {"degC": 1.0, "degF": 5 / 9, "K": 1.0},
    "B": {"kB": 1e3, "MB": 1e6, "GB": 1e9, "MiB": 2.0**20, "GiB": 2.0**30},
}
_FREEZING = {"degF": 32.0, "K": 273.15}  # what the scale reads at 0 degC
_USUAL = {"m/s": ("m/s", "mm/s", "mm/min", "km/s", "mm/us", "in/s", "in/us", "ft/s")}

# Patterns in a unit that is in lower case and has no spaces, and what replaces each, in turn.
_WORDS = (
    (r"\.", ""),
    ("per", "/"),
    (r"[*·⋅]?(us|s|sec|min)\^?-1$", r"/\1"),
    (r"(?<=[a-z])([23])$", r"^\1"),
    ("microns?", "um"),
    *(("kilo", "k"), ("centi", "c"), ("milli|mega", "m"), ("micro", "u"), ("nano", "n"), ("giga", "g")),
    ("met(er|re)s?", "m"),
    ("inch(es)?", "in"),
    ("\N{PRIME}{2}|''|[“”]", '"'),
    ("mils|thou", "mil"),
    ("feet|foot", "ft"),
    ("sec(ond)?s?", "s"),
    ("minutes?|mins", "min"),
    ("hertz", "hz"),
    ("sps$|sa(mples?)?/s$", "s/s"),
    ("^ips$", "in/s"),
    ("^ipm$", "in/min"),
    ("volts?", "v"),
    ("ohms|\N{GREEK SMALL LETTER OMEGA}", "ohm"),
    ("radians?", "rad"),
    ("degrees?|°|^o(?=[cf]?$)", "deg"),  # an ordinal sign typed for the degree sign has become an o
    ("^(deg)?(c|celsius)$", "degc"),
    ("^(deg)?(f|fahrenheit)$", "degf"),
    ("^(deg)?(k|kelvin)$", "k"),
    ("/(cc|ml)$", "/cm^3"),
)

# What a quantity is written in, largest first: the first spelling that gives a number of at least 1 is used.
_WRITTEN = {
    "m": ("mm",),
    "s": ("s", "ms", "us"),
    "Hz": ("MHz", "kHz", "Hz"),
    "m/s": ("m/s", "mm/s"),
    "m/s^2": ("mm/s^2",),
    "V/Pa": ("nV/Pa",),
    "rad": ("deg",),
    "rad/s": ("deg/s",),
    "B": ("GB", "MB", "kB"),
}

_QUANTITY = re.compile(
    r"""(?P<sign>[+-]?)
    (?: (?:(?P<whole>\d+)[ -]+)? (?P<above>\d+)/(?P<below>0*[1-9]\d*)
      | (?P<grouped>[1-9]\d{0,2} (?: (?:[ ']\d{3})+(?:[.,]\d+)? | (?:,\d{3})+\.\d+ )) (?!\d)
      | (?P<plain>(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?)
    ) \s* (?P<unit>[^\d\s].*)?""",
    re.ASCII | re.VERBOSE,
)
_PLAIN_FORMS = str.maketrans(
    {
        **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-"),
        **dict.fromkeys("\N{GREEK SMALL LETTER MU}\N{GREEK CAPITAL LETTER MU}", "u"),
        "\N{FRACTION SLASH}": "/",
    }
)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
# Bare numbers in these ranges were more likely meant in SI than in the usual unit.
_LOOKS_SI = {"Hz": (1e3, math.inf), "s": (0, 1e-3), "m": (0, 1e-2), "B": (1e3, math.inf)}


def parse_quantity(value: object, unit: str) -> float:
    """Return ``value``, a number and its unit in one string, in ``unit``. Raises ValueError if not."""
    allowed = ", ".join(_USUAL.get(unit) or list(_UNITS[unit])[:9])
    number, spelling = _split(value, allowed)
    if not spelling:
        raise ValueError(
            f'{value!r} has no unit; write it like "{_meant(number, unit)}" (allowed: {allowed})'
        )
    if spelling == "mHz" or spelling.lower() == "millihertz":
        raise ValueError(f"{value!r} is in millihertz (mHz); for megahertz write MHz")
    symbol = _symbol(spelling, unit)
    if symbol is None:
        raise ValueError(f"{value!r} has the unit {spelling!r}, which does not fit here (allowed: {allowed})")
    exact = (number - _FREEZING.get(symbol, 0.0)) * _UNITS[unit][symbol]
    result = float(f"{exact:.15g}")  # so that 1 in and 25.4 mm are the same float
    if not math.isfinite(result):
        raise ValueError(f"{value!r} is too large")
    return result


def parse_if_quantity(value: object) -> object:
    """Return a string that is a quantity of any kind as an SI float, and anything else unchanged."""
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(_normalise(value))):
        for unit in _UNITS:
            if _symbol(match["unit"] or "", unit) is not None:
                return parse_quantity(value, unit)
    return value


def has_unit(value: object, unit: str) -> bool:
    """Whether ``value`` is a quantity that can be given in ``unit``."""
    match = _QUANTITY.fullmatch(_normalise(value)) if isinstance(value, str) else None
    return match is not None and _symbol(match["unit"] or "", unit) is not None


def size_of(spelling: str, unit: str) -> float | None:
    """How many of ``unit`` make one ``spelling``, like 0.001 for "mm" in "m". None if it does not fit."""
    symbol = _symbol(_normalise(spelling), unit)
    return None if symbol is None else _UNITS[unit][symbol]


def format_quantity(value: float, unit: str, digits: int = 12) -> str:
    """Write ``value`` so that ``parse_quantity`` reads it back."""
    spellings = _WRITTEN.get(unit, (unit,))
    spelling = next((s for s in spellings if abs(value) >= _UNITS[unit][s]), spellings[-1])
    return f"{float(f'{value / _UNITS[unit][spelling]:.{digits}g}'):.12g} {spelling}"


def _meant(number: float, unit: str) -> str:
    """What a number without a unit most likely stands for."""
    low, high = _LOOKS_SI.get(unit, (0, 0))
    if number and low <= abs(number) < high:
        return format_quantity(number, unit)
    usual = _WRITTEN.get(unit, (unit,))[-1 if unit == "s" else 0]
    return f"{number:.12g} {usual}"


def _normalise(text: str) -> str:
    """Fold no-break spaces, superscripts, fractions, micro signs and typographic dashes into plain forms."""
    text = re.sub(r"(?<=\d)(?=[¼-¾⅐-⅞])", " ", text)  # or one and a half would become 11/2
    text = re.sub(r"(?<=\d)(?=[¹²³⁰-⁻])", "^", text)  # or ten cubed would become 103
    return unicodedata.normalize("NFKC", text).translate(_PLAIN_FORMS).strip()


def _split(value: object, allowed: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(_normalise(str(value))) if isinstance(value, str | int | float) else None
    if match is None:
        raise ValueError(f"{value!r} is not a number with a unit (allowed: {allowed})")
    if match["below"]:
        number = float(match["whole"] or 0) + float(match["above"]) / float(match["below"])
    elif grouped := match["grouped"]:
        number = float(re.sub("[ ',]" if "." in grouped else "[ ']", "", grouped).replace(",", "."))
    elif _THOUSANDS.fullmatch(match["plain"]):
        whole, decimal = (match["sign"] + match["plain"].replace(",", mark) for mark in ("", "."))
        raise ValueError(
            f"{value!r} is ambiguous: the comma could mean {whole} or {decimal}; write one of those"
        )
    else:
        number = float(match["plain"].replace(",", "."))
    return -number if match["sign"] == "-" else number, (match["unit"] or "").replace(" ", "")


@functools.lru_cache(256)
def _symbol(spelling: str, unit: str) -> str | None:
    folded = spelling.replace(" ", "").casefold()
    if re.match(r"\.|.*\d\.", folded):  # what is left of a number with two points
        return None
    for pattern, replacement in _WORDS:
        folded = re.sub(pattern, replacement, folded)
    return next((name for name in _UNITS[unit] if name.casefold() == folded), None)


def tilts_in_words(surface: Mapping[str, float]) -> str:
    """The tilts in a measured ``surface``, as an image's parameters give it."""
    tilts = {axis: surface[f"tilt_{axis}"] for axis in "xy" if f"tilt_{axis}" in surface}
    return " and ".join(f"{math.degrees(tilt):z.2f} deg along {axis}" for axis, tilt in tilts.items())
