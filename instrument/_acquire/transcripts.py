"""A folder with the wire traffic of one run: a transcript per instrument, and the set-up they ran with."""

from pathlib import Path
from typing import Any

from echotank import drivers

from .._errors import FileError
from .._setup import Setup, load_setup, save_setup
from .._setup.rig import Connection
from .simulation import with_addresses

SETUP_NAME = "setup.toml"
CHECK_NAME = "check.json"


def begin_transcripts(folder: Path, given: Setup, running: Setup) -> None:
    """Save the set-up as it is ``running``, but with the addresses as they were ``given``."""
    if (folder / SETUP_NAME).exists():
        raise FileError(f"{folder}: holds an earlier recording or set-up; choose another folder")
    addresses = {key: part.address for key, part in _connections(given).items()}
    save_setup(with_addresses(running, addresses), folder / SETUP_NAME)


def connect(key: str, part: Connection, folder: Path | None, *, must_record: bool = True) -> Any:
    """Connect the instrument at the set-up's ``key``, recording its traffic if there is a ``folder``.

    A driver whose traffic cannot be recorded is refused if it ``must_record``.
    """
    record = _transcript(folder, key) if folder and part.address else None
    try:
        return drivers.connect(part.model, part.address, part.driver_options(), record=record)
    except drivers.SettingError as error:
        if must_record or error.key != "record":
            raise
    return drivers.connect(part.model, part.address, part.driver_options())


def transcripts_in(folder: Path, setup: Setup) -> dict[str, Path]:
    """By set-up key. An instrument whose address could not be opened has none."""
    paths = {key: _transcript(folder, key) for key in _connections(setup)}
    return {key: path for key, path in paths.items() if path.is_file()}


def recorded_setup(folder: Path) -> Setup:
    return load_setup(folder / SETUP_NAME)


def _connections(setup: Setup) -> dict[str, Connection]:
    return setup.rig.connections() if setup.rig else {}


def _transcript(folder: Path, key: str) -> Path:
    """Where the traffic of the instrument at the set-up's ``key`` goes: rig.axes[2] to axes-2.jsonl."""
    return folder / f"{key.removeprefix('rig.').replace('[', '-').rstrip(']')}.jsonl"


def playback_setup(folder: Path) -> Setup:
    """The recorded set-up, with transcripts in place of all its instruments. No port is ever opened."""
    setup = recorded_setup(folder)
    first: dict[str, str] = {}  # one instrument in two roles has one transcript
    addresses = {}
    for key, part in _connections(setup).items():
        if part.address:
            own = first.setdefault(key if part.role is drivers.Axes else part.model, key)
            addresses[key] = f"playback:{_transcript(folder, own)}"
    return with_addresses(setup, addresses) if addresses else setup
