"""Reading HDF5 files without being led to other files, or into allocating what a header merely claims."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

MOST_WHOLE_BYTES = 2**28  # of anything that is read in one piece, but for a line of A-scans
MOST_EXPANSION = 1100  # deflate cannot do better than 1032 to 1
_ALWAYS_PLAUSIBLE = 2**24
_MOST_CHUNK_BYTES = 2**30
_MOST_LINKS = 16


def open_hdf5(path: Path, *, cache: int | None = None) -> h5py.File:
    """Open as any other program would, and without a lock where none can be had.

    HDF5 refuses to open one file in both ways within a process, and a user's own code may have it open.
    ``cache`` is the number of bytes of unpacked chunks that each dataset may keep.
    """
    try:
        return h5py.File(path, "r", rdcc_nbytes=cache)
    except OSError:
        return h5py.File(path, "r", rdcc_nbytes=cache, locking=False)


def find(group: h5py.Group, path: str) -> Any:
    """The group or dataset at ``path``, or None. Raises ValueError where that lies in another file."""
    node, names, links = group.file if path.startswith("/") else group, path.split("/"), 0
    while names:
        if (name := names.pop(0)) in ("", "."):
            continue
        link = node.get(name, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None:
            return None
        if isinstance(link, h5py.HardLink):
            node = node[name]
        elif isinstance(link, h5py.SoftLink) and (links := links + 1) <= _MOST_LINKS:
            node, names = node.file if link.path.startswith("/") else node, link.path.split("/") + names
        else:
            raise ValueError(f"{path} is a link to another file or to itself, and is not followed")
    if isinstance(node, h5py.Dataset):
        check_storage(node)
    return node


def check_storage(dataset: h5py.Dataset) -> None:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} keeps its values in other files, which are not followed")
    if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > _MOST_CHUNK_BYTES:
        raise ValueError(f"{dataset.name} claims chunks of more than 1 GiB")


def check_claim(name: str, claimed: int, present: int) -> None:
    """Refuse ``claimed`` bytes that ``present`` bytes could not hold, however well compressed."""
    if claimed > max(MOST_EXPANSION * present, _ALWAYS_PLAUSIBLE):
        raise ValueError(f"{name} claims {claimed:,} bytes, but the file has only {present:,} for it")


def plausible(dataset: h5py.Dataset) -> h5py.Dataset:
    """``dataset``, if the file itself can hold the values that it claims."""
    check_storage(dataset)
    present = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    check_claim(dataset.name, _bytes(dataset), present)
    return dataset


def dataset_at(group: h5py.Group, path: str, *, sparse: bool = False) -> h5py.Dataset:
    """The dataset at ``path``. Unless it is ``sparse``, the file must be able to hold what it claims."""
    node = find(group, path)
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        raise ValueError(f"lacks the dataset {path}" + f" in {group.name}" * (group.name != "/"))
    return node if sparse else plausible(node)


def small_dataset(group: h5py.Group, path: str) -> h5py.Dataset:
    """The dataset at ``path``, if it can be read in one piece."""
    dataset = dataset_at(group, path)
    if _bytes(dataset) > MOST_WHOLE_BYTES:
        raise ValueError(f"{dataset.name} has {_bytes(dataset):,} bytes, over the limit of 256 MiB")
    return dataset


def read_whole(group: h5py.Group, path: str) -> NDArray[Any]:
    return np.asarray(small_dataset(group, path)[()])


def as_text(value: object) -> str:
    """A string that was stored as text or bytes, alone or as an array of one. Anything else gives ""."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode("utf-8-sig", "replace")
    return value.strip("\0 ") if isinstance(value, str) else ""


def walk(file: h5py.File) -> Iterator[tuple[str, Any]]:
    """Every group and dataset of the file itself, once, with its path."""
    names: list[str] = []
    file.visit(names.append)
    return ((name, file[name]) for name in names)


def _bytes(dataset: h5py.Dataset) -> int:
    return int(math.prod(dataset.shape or ()) * dataset.dtype.itemsize)
