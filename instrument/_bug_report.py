"""Writing a bundle: one zip file that tells all about a rig's trouble, to attach to a bug report."""

import dataclasses
import itertools
import json
import os
import platform
import re
import tempfile
import traceback
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

from ._acquire.check import CheckResult
from ._acquire.rig import rig_section
from ._acquire.transcripts import CHECK_NAME, SETUP_NAME, recorded_setup, transcripts_in
from ._errors import EchotankError, FileError, SetupError
from ._rig_check import RecordedCheck, check_table, run_check
from ._setup import Setup, load_setup, save_setup
from ._storage.description import describe
from ._storage.scan_file import SCAN_NAME, ScanReader
from ._system import disk
from ._system.files import check_name, make_folder, reason

PRIVACY = (
    "It holds no key file and no samples from a scan's file. It does hold your addresses, file names and job "
    "text, and a transcript holds every waveform that was sent. Look through it before you publish it."
)


@dataclasses.dataclass(frozen=True)
class Bundle:
    """What was written: ``contents`` says what each file in it is, and ``rows`` is the check's table."""

    path: Path
    contents: dict[str, str]
    rows: list[CheckResult]


@dataclasses.dataclass(frozen=True)
class _Item:
    name: str
    meaning: str
    content: str | Path


def write_bundle(
    source: Path, out: Path | None = None, *, scan: Path | None = None, move: bool = False, fire: bool = False
) -> Bundle:
    """``source`` is a set-up, whose rig is checked; a folder of transcripts; or a scan's folder."""
    setup = None if source.is_dir() else load_setup(source)
    if setup is not None:
        rig_section(setup)
    elif move or fire:
        raise SetupError("--move and --fire go with SETUP.toml; for a folder, no instrument is connected")
    if scan is None and (source / SCAN_NAME).is_file():
        scan = source
    if scan is not None and not (scan / SCAN_NAME).is_file():
        raise FileError(f"{scan}: holds no {SCAN_NAME}; give the folder of a scan")
    if setup is None and scan != source and not (source / SETUP_NAME).is_file():
        raise FileError(f"{source}: is neither a scan's folder nor one that --record has filled")
    path = out or _free_name()
    with _new_zip(path) as archive, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = source if setup is None else Path(scratch)
        items = [] if setup is None else _try_rig(setup, folder, move=move, fire=fire)
        recorded = RecordedCheck.read(folder)
        if (folder / SETUP_NAME).is_file():
            items += _recording(folder, recorded)
        if scan is not None:
            items += _scan(scan)
        items.append(_Item("system.json", "versions, and the kind of computer", _system()))
        contents = {"README.txt": "this list"} | {item.name: item.meaning for item in items}
        archive.writestr("README.txt", f"A bundle for an echotank bug report.\n\n{listing(contents)}\n")
        for item in items:
            if isinstance(item.content, Path):
                archive.write(item.content, item.name)
            else:
                archive.writestr(item.name, item.content.encode(errors="backslashreplace"))
    return Bundle(path, contents, recorded.rows if recorded else [])


def listing(contents: dict[str, str]) -> str:
    width = max(map(len, contents))
    return "\n".join([*(f"  {name:{width}}  {meaning}" for name, meaning in contents.items()), PRIVACY])


def _free_name() -> Path:
    names = (
        Path("echotank-bundle.zip" if n == 1 else f"echotank-bundle-{n}.zip") for n in itertools.count(1)
    )
    return next(name for name in names if not os.path.lexists(name))


@contextmanager
def _new_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """The name is taken before the rig is touched, and given up again after a failure."""
    check_name(path)
    make_folder(path.parent)
    if os.path.lexists(path):
        raise FileError(f"{path}: already exists, and a bundle replaces no file; choose another name")
    try:
        archive = zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED, strict_timestamps=False)
        try:
            with archive:
                yield archive
        except BaseException:
            disk.remove_file(path)
            raise
    except OSError as error:
        raise FileError(f"{error.filename or path}: the bundle cannot be made: {reason(error)}") from error


def _try_rig(setup: Setup, folder: Path, *, move: bool, fire: bool) -> list[_Item]:
    """Record a check in ``folder``. Whatever ends it early is what the report is about, so it is kept."""
    try:
        run_check(setup, move=move, fire=fire, folder=folder, must_record=False)
    except (Exception, KeyboardInterrupt) as error:
        cause = str(error) if isinstance(error, EchotankError) else repr(error)
        RecordedCheck(move, fire, [CheckResult("rig", "", "can be checked", "fail", cause)]).write(folder)
        if not (folder / SETUP_NAME).exists():
            save_setup(setup, folder / SETUP_NAME)
        return [_Item("error.txt", "where the check ended early", traceback.format_exc())]
    return []


def _recording(folder: Path, recorded: RecordedCheck | None) -> Iterator[_Item]:
    transcripts = transcripts_in(folder, recorded_setup(folder))
    yield _Item(SETUP_NAME, "the set-up", folder / SETUP_NAME)
    for key, path in transcripts.items():
        yield _Item(path.name, f"all traffic with {key}", path)
    if recorded is not None:
        yield _Item("check.txt", "the check's table", "\n".join(check_table(recorded.rows)) + "\n")
        yield _Item(CHECK_NAME, "the same for programs, and the consent that was given", folder / CHECK_NAME)


def _scan(folder: Path) -> Iterator[_Item]:
    try:
        with ScanReader(folder / SCAN_NAME) as scan:
            description = describe(scan.info)
            description["lines_stored"] = scan.lines_stored
            if description["reference"]:
                del description["reference"]["samples"]
            yield _Item("scan/setup.toml", "the scan's set-up", description.pop("setup"))
            yield _Item(
                "scan/description.json", "its path and instruments", json.dumps(description, indent=1)
            )
            yield _Item("scan/log.jsonl", "its log", "".join(json.dumps(each) + "\n" for each in scan.log()))
    except EchotankError as error:
        yield _Item("scan/error.txt", "why the scan cannot be read", f"{error}\n")


def _system() -> str:
    """The versions of what echotank uses, and of packages that extend it. It names no host and no user."""
    names = {re.split(r"[^\w.-]", each)[0] for each in metadata.requires("echotank") or ()}
    for package in metadata.distributions():
        if any(point.group.startswith("echotank.") for point in package.entry_points):
            names.add(package.name)
    versions = {}
    for name in sorted(names - {"echotank"}, key=str.lower):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    facts = {
        "echotank": metadata.version("echotank"),
        "python": f"{platform.python_implementation()} {platform.python_version()}",
        "system": platform.platform(),
        "processors": os.cpu_count(),
        "packages": versions,
    }
    return json.dumps(facts, indent=1)
