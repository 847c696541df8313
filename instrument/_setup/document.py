"""A whole set-up: reading it, saying what is wrong with it, overriding parts of it and writing it."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

import tomlkit
from pydantic import Field, PrivateAttr, StrictInt, ValidationError, field_validator, model_validator
from pydantic_core import ErrorDetails

from echotank import imaging

from .._errors import SetupError
from .._system.files import write_atomically
from .._system.text import read_text
from .channels import ECHO, MOST_CHANNELS, ChannelSection, check_channels
from .data import DataSection
from .fields import STORED, Section, fold_key, unknown, wrong
from .firing import FiringSection
from .job import JobSection, PartSection
from .methods import check_installed
from .probe import ProbeSection
from .processing import FeatureSection, GateSection, ImagingSection, TimeGainSection
from .rig import RigSection
from .scan_section import ScanSection
from .simulation import SimulationSection

S = TypeVar("S", bound=Section)

FORMAT_VERSION = 1
_LARGEST_FILE = 1_000_000
_MOST_PROBLEMS = 5
_FILE_KEYS = {("imaging", "reference"), ("part", "speeds")}
# Keys that an override drops when it describes the same thing in the other way.
_RIVALS = {
    ("probe", "centres"): {"elements"},
    ("probe", "elements"): {"centres"},
    ("probe", "pitch"): {"centres"},
    ("part", "shapes"): {"speeds"},
    ("part", "speeds"): {"shapes"},
    ("part", "spacing"): {"shapes"},
}


class Setup(Section):
    """A validated set-up. Scanning needs ``rig``, ``part`` and ``scan``; imaging needs only ``part``.

    Each table is as docs/setup.md describes it, with its quantities in SI.

    Attributes:
        format: The version of the file format.
        job: What the scan is for, such as its title.
        rig, channels: The instruments, and the signals that they record.
        probe, part: The transducer or array, and the layers below it.
        firing, scan: How an array fires, and where the probe goes.
        data: How to read another program's file.
        gates, features, time_gain, imaging: What to measure, and how to focus.
        simulation: What the virtual tank holds, and how it behaves.
    """

    format: StrictInt = FORMAT_VERSION
    job: JobSection = JobSection()
    rig: RigSection | None = None
    channels: tuple[ChannelSection, ...] = Field(default=(), max_length=MOST_CHANNELS)
    probe: ProbeSection = ProbeSection()
    part: PartSection | None = None
    firing: FiringSection = FiringSection()
    scan: ScanSection | None = None
    data: DataSection | None = None
    gates: tuple[GateSection, ...] = ()
    features: tuple[FeatureSection, ...] = Field(default=(), max_length=64)
    time_gain: TimeGainSection | None = None
    imaging: ImagingSection = ImagingSection()
    simulation: SimulationSection = SimulationSection()

    _source: str = PrivateAttr("the set-up")
    _stored: bool = PrivateAttr(False)
    _unknown: tuple[str, ...] = PrivateAttr(())  # what a later release stored, and this one has left out
    _edits: dict[str, str] = PrivateAttr(default_factory=dict)  # the source of each key that has its own

    def replace(self, changes: Mapping[str, Any], *, source: str | None = None) -> "Setup":
        """A copy with some keys changed. Raises SetupError if it is not valid.

        Args:
            changes: Nested and with units, as in a file. Tables merge, lists replace, and None removes a key.
            source: What error messages call the copy; by default what they call this set-up.
        """
        tables = _merged(tables_of(self), changes)
        changed = setup_from_tables(tables, source or self._source, stored=self._stored)
        changed._edits = self._edits
        changed._unknown = self._unknown
        for key, name in changed._methods().items():  # only those that it was stored with may be missing
            try:
                if name not in self._methods().values():
                    check_installed(name, feature=key != "imaging")
            except ValueError as error:
                raise SetupError(f"{changed._source}: {key}.method: {error}") from error
        return changed

    def to_toml(self) -> str:
        """The text of a set-up file that reads back as this set-up."""
        return tomlkit.dumps({"format": FORMAT_VERSION, **tables_of(self)})

    def _methods(self) -> dict[str, str]:
        """The method that each table names."""
        named = {f"features[{number}]": each.method for number, each in enumerate(self.features, 1)}
        return named | ({"imaging": self.imaging.method} if self.imaging.method else {})

    @field_validator("format")
    @classmethod
    def _check_format(cls, version: int) -> int:
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(f"this echotank reads format {FORMAT_VERSION}, not {version}; upgrade echotank")
        return version

    @model_validator(mode="after")
    def _check_gates(self) -> Self:
        try:
            imaging.check_gates([section.gate() for section in self.gates])
        except ValueError as error:
            raise wrong("gates", str(error)) from error
        return self

    @model_validator(mode="after")
    def _check_features(self) -> Self:
        names = [self.imaging.method, *(feature.name for feature in self.features)]
        for number, feature in enumerate(self.features, 1):
            if feature.name in names[:number]:
                taken = f"another feature, or the imaging method, is called {feature.name!r}"
                raise wrong(f"features[{number}].name", f"{taken}; rename this one")
        return self

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        check_channels(self.channels, self.rig)
        if not (self.channels or self.rig):  # only the scan that this is used on knows its channels
            return self
        names = [channel.name for channel in self.channels] or [ECHO]
        users = {f"gates[{number}]": gate.channel for number, gate in enumerate(self.gates, 1)}
        users |= {f"features[{number}]": each.channel for number, each in enumerate(self.features, 1)}
        for key, name in {**users, "imaging": self.imaging.channel}.items():
            if name is not None and name not in names:
                raise wrong(f"{key}.channel", unknown("channel", name, names))
        return self


def load_setup(path: str | os.PathLike[str]) -> Setup:
    """Read and validate a set-up file.

    Args:
        path: The TOML file. Files that it names are looked for beside it, then in the working folder.

    Raises:
        FileError: It cannot be read as text.
        SetupError: It is wrong. The message names the file, the key and what is allowed.

    Example:
        >>> from pathlib import Path
        >>> from echotank.instrument import load_setup
        >>> _ = Path("setup.toml").write_text('probe = { frequency = "5 MHz" }')
        >>> load_setup("setup.toml").probe.frequency
        5000000.0
    """
    return setup_from_tables(load_tables(Path(path)), str(path))


def load_tables(path: Path) -> dict[str, Any]:
    """The unvalidated tables of a set-up file, with the file names in them made absolute."""
    tables = parse_tables(read_text(path, _LARGEST_FILE), str(path))
    if not tables:
        raise SetupError(f"{path}: is empty; `echotank init` writes a set-up to start from")
    for name, section in tables.items():
        for key, value in section.items() if isinstance(section, dict) else ():
            named = (fold_key(name), fold_key(key)) in _FILE_KEYS and isinstance(value, str)
            if named:
                section[key] = _located(value, path, f"{name}.{key}")
    return tables


def _located(name: str, setup: Path, key: str) -> str:
    """The file ``name``, beside the ``setup`` or in the working folder. A Windows path works anywhere."""
    spellings = (name, name.replace("\\", "/"))
    places = [folder / spelling for spelling in spellings for folder in (setup.parent, Path())]
    if found := next(filter(os.path.exists, places), None):
        return str(found.absolute())
    if re.search(r"[\0-\x1f]", name):
        typed = json.dumps(name, ensure_ascii=False)[1:-1].replace("\\\\", "\\")
        raise SetupError(
            f"{setup}: {key}: between double quotes a backslash starts a control character; "
            f"write Windows paths in single quotes, like '{typed}'"
        )
    return name


def setup_from_text(text: str, source: str) -> Setup:
    return setup_from_tables(parse_tables(text, source), source)


def setup_from_tables(tables: Mapping[str, Any], source: str, *, stored: bool = False) -> Setup:
    """A set-up that was ``stored`` with a scan may name drivers and methods that this computer lacks."""
    try:
        setup = Setup.model_validate(dict(tables), context=STORED if stored else None)
    except ValidationError as error:
        problems = _distinct([_describe(details, tables) for details in error.errors()])
        raise SetupError("\n".join(f"{source}: {problem}" for problem in problems)) from error
    setup._source, setup._stored = source, stored
    return setup


def section_from(model: type[S], table: Mapping[str, Any], setup: Setup, key: str) -> S:
    """Validate the ``table`` under ``key`` of ``setup``, whose ``model`` is known only once it is used."""
    try:
        return model.model_validate(dict(table))
    except ValidationError as error:
        inner, message = _describe(error.errors()[0], table)
        raise setup_error(setup, f"{key}.{inner}".rstrip("."), message) from error


def overridden(setup: Setup, overrides: Iterable[tuple[str, Mapping[str, Any]]]) -> Setup:
    """Apply each (source, changes) in turn. A wrong key is blamed on its source, a later fault on all."""
    for source, changes in overrides:
        both = f"{setup._source} with {source}"
        setup = setup.replace(changes, source=source)
        setup._source = both
    return setup


def edited(setup: Setup, changes: Mapping[str, Any], source: str) -> Setup:
    """``setup`` with ``changes``. Their keys are blamed on ``source``, now and later, and no other is."""
    changed = setup.replace(changes, source=source)
    changed._source = setup._source
    changed._edits = setup._edits | dict.fromkeys(_keys_in(changes), source)
    return changed


def _keys_in(tables: Mapping[str, Any]) -> Iterator[str]:
    for name, value in tables.items():
        if isinstance(value, Mapping):
            yield from (f"{fold_key(name)}.{key}" for key in _keys_in(value))
        else:
            yield fold_key(name)


def save_setup(setup: Setup, path: Path) -> None:
    write_atomically(path, setup.to_toml().encode())


def tables_of(section: Section) -> dict[str, Any]:
    """The keys that were given, with units, as plain data."""
    return section.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude={"format"})


def setup_error(setup: Setup, key: str, message: str) -> SetupError:
    """An error about a key whose fault shows only when the set-up is used."""
    sources = [source for name, source in setup._edits.items() if _holds(name, key) or _holds(key, name)]
    return SetupError(f"{sources[-1] if sources else setup._source}: {key}: {message}")


def _holds(outer: str, key: str) -> bool:
    return key == outer or key.startswith((f"{outer}.", f"{outer}["))


def parse_tables(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if "\N{NO-BREAK SPACE}" in text:  # as in text copied from a web page
            return parse_tables(text.replace("\N{NO-BREAK SPACE}", " "), source)
        hint = 'Quantities go in straight quotes, like step = "1 mm", and Windows paths in single quotes'
        raise SetupError(f"{source}: is not valid TOML: {error}. {hint}") from error


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any], table: str = "") -> dict[str, Any]:
    given = {fold_key(key) for key, value in changes.items() if value}
    result = {key: value for key, value in base.items() if not given & _RIVALS.get((table, key), set())}
    for written, value in changes.items():
        key = written if written in result else fold_key(written)
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping):
            old = result.get(key)
            result[key] = _merged(old if isinstance(old, Mapping) else {}, value, key)
        else:
            result[key] = value
    return result


def _describe(details: ErrorDetails, tables: Mapping[str, Any]) -> tuple[str, str]:
    """The key, as the file spells its place, and the complaint."""
    key = ""
    place: Any = tables
    for part in details["loc"]:
        if isinstance(part, int) and isinstance(place, list) and part < len(place):
            key, place = f"{key}[{part + 1}]", place[part]
        elif isinstance(part, str) and isinstance(place, Mapping):
            key = f"{key}.{part}"
            place = next((value for name, value in place.items() if fold_key(name) == fold_key(part)), None)
    context = details.get("ctx", {})
    if details["type"] == "setup_key":
        key, message = f"{key}.{context['key']}", context["message"]
    elif details["type"] == "value_error":
        message = str(context["error"])
    elif details["type"] == "missing":
        message = "is missing"
    elif details["type"] == "tuple_type":
        message = f"must be a list; for a list of tables write [[{key.lstrip('.')}]]"
    elif details["type"] == "too_short":
        message = "needs at least one valid entry"
    else:
        message = f"{details['msg'].replace('Input should', 'must')}, not {details['input']!r}"
    return key.lstrip("."), message


def _distinct(problems: list[tuple[str, str]]) -> list[str]:
    """Leave out a complaint about a list that only repeats one about an entry of it."""
    keys = [key for key, _ in problems]
    own = [(k, m) for k, m in problems if not any(other.startswith((f"{k}[", f"{k}.")) for other in keys)]
    return [f"{key}: {message}" for key, message in own[:_MOST_PROBLEMS]]
