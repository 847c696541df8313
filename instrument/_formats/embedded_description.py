"""What an exported file keeps for echotank alone: all that its format has no place for."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from .._errors import SetupError
from .._scan.recording import Recording, ScanInfo
from .._storage.description import describe, info_from
from .._storage.hdf5_reading import as_text, find, read_whole
from .foreign import NOTE

VERSION = 1


@dataclass(frozen=True)
class Private:
    """The scan, its number of stored lines, and the notes of the reader that it came through."""

    info: ScanInfo
    stored: int
    notes: list[str]


def write_text(group: h5py.Group, name: str, text: str) -> None:
    data = text.encode()
    group.create_dataset(name, data=np.array(data, h5py.string_dtype("utf-8", len(data))))


def write_private(group: h5py.Group, name: str, scan: Recording, stored: int, public: bytes) -> None:
    """``public`` stands for the file's standard description, so that a later change to that is noticed."""
    content = {
        "version": VERSION,
        "public": _digest(public),
        "lines_stored": stored,
        "scan": describe(scan.info),
        "notes": [entry["message"] for entry in scan.log() if entry["event"] == NOTE],
    }
    write_text(group, name, json.dumps(content))


def read_private(path: Path, group: h5py.Group, name: str, public: bytes) -> Private | None:
    """None if another program has written or changed the file."""
    if find(group, name) is None:
        return None
    content = json.loads(as_text(read_whole(group, name)))
    if (content["version"], content["public"]) != (VERSION, _digest(public)):
        return None
    try:
        info = info_from(content["scan"], f"{path} (its set-up)")
    except SetupError as error:
        raise ValueError(str(error)) from error
    stored = min(max(int(content["lines_stored"]), 0), info.lines_planned)
    return Private(info, stored, [str(note) for note in content.get("notes", ())])


def _digest(public: bytes) -> str:
    return hashlib.blake2b(public, digest_size=16).hexdigest()
