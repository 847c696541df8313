"""gates.toml: the gates, time gain and choice of shots in force for a folder, once the console changes them.

They take the place of those in the folder's image.h5 for everything that shows that image.
"""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._errors import EchotankError, FileError, SetupError
from .._setup import Setup, load_tables, setup_from_tables
from .._system.files import reason, write_atomically
from .folder import GATES_NAME, IMAGE_NAME
from .scan_file import SCAN_NAME

GATE_KEYS = ("gates", "time_gain")
_HEADING = b"# Kept by the echotank console for the scan in this folder.\n"


def gates_file_of(target: Path) -> Path | None:
    """Where changes are kept for a folder, or for its own scan or image. Other files have no such place."""
    if target.is_dir():
        return target / GATES_NAME
    return target.with_name(GATES_NAME) if target.name in (IMAGE_NAME, SCAN_NAME) else None


def with_gates(setup: Setup, tables: Mapping[str, Any]) -> Setup:
    """``setup`` with the gates and time gain of ``tables``, or none, and with their choice of shots."""
    _check_keys(tables)
    return setup.replace(dict.fromkeys(GATE_KEYS)).replace(tables, source="the gates")


def changed_setup(setup: Setup, path: Path | None) -> Setup | None:
    """``setup`` as the file at ``path`` changes it; None if there is no such file or it changes nothing."""
    if path is None or not path.exists():
        return None
    kept = with_gates(setup, load_tables(path))
    same = all(getattr(kept, key) == getattr(setup, key) for key in (*GATE_KEYS, "imaging"))
    return None if same else kept


def keep_gates(path: Path, tables: Mapping[str, Any]) -> None:
    """Raises if the file cannot be written, or holds something other than gates."""
    if path.exists() and not _is_consoles(path):
        _check_keys(load_tables(path))
    write_atomically(path, _HEADING + setup_from_tables(tables, "the gates").to_toml().encode())


def forget_gates(folder: Path, warn: Callable[[str], None]) -> None:
    """Before a new scan or replay into ``folder``. A file that may be somebody's own work is renamed."""
    path = folder / GATES_NAME
    try:
        if _is_consoles(path):
            path.unlink()
        elif path.exists():
            names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(1))
            free = next(name for name in names if not name.exists())
            path.rename(free)
            warn(f"{path} is renamed {free.name}, since that name is for gates moved in the console")
    except OSError as error:
        raise FileError(f"{path}: cannot be moved out of the way: {reason(error)}") from error


def unused_note(setup: Setup, target: Path) -> str | None:
    """What to say when the scan at ``target`` is used with ``setup``, and not with the gates in force."""
    path = gates_file_of(target)
    try:
        if changed_setup(setup, path) is None:
            return None
    except EchotankError:
        return None
    return f"what was changed in the console is not used here; to use it, add --setup {path}"


def _is_consoles(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(_HEADING)) == _HEADING
    except OSError:
        return False


def _check_keys(tables: Mapping[str, Any]) -> None:
    imaging = tables.get("imaging", {})
    only_shots = isinstance(imaging, Mapping) and set(imaging) <= {"skip_shots"}
    if set(tables) - {"format", "imaging", *GATE_KEYS} or not only_shots:
        raise SetupError(f"{GATES_NAME}: may hold only gates, time_gain and imaging.skip_shots")
