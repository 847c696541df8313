"""The envelope as a VTK image for ParaView, in the XML or the legacy format. Lengths are in metres."""

import math
import shutil
import struct
from pathlib import Path

import numpy as np

from .._errors import FileError
from .._storage.image_file import SavedImage
from .maps import read_envelope, spacing, volume_axes

_DEPTHS, _SLAB = 32, 2**22


def write_vti(path: Path, saved: SavedImage) -> None:
    counts, origin, steps = _grid(saved)
    extent = " ".join(f"0 {count - 1}" for count in counts)
    head = (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{steps}">\n'
        f'<Piece Extent="{extent}"><PointData Scalars="envelope">\n'
        '<DataArray type="Float32" Name="envelope" format="appended" offset="0"/>\n'
        "</PointData></Piece>\n</ImageData>\n"
        '<AppendedData encoding="raw">\n_'
    )
    size = struct.pack("<Q", 4 * math.prod(counts))
    _write(path, saved, head.encode() + size, "<f4", b"\n</AppendedData>\n</VTKFile>\n")


def write_vtk(path: Path, saved: SavedImage) -> None:
    counts, origin, steps = _grid(saved)
    head = (
        "# vtk DataFile Version 3.0\nechotank envelope, in metres\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {' '.join(map(str, counts))}\nORIGIN {origin}\nSPACING {steps}\n"
        f"POINT_DATA {math.prod(counts)}\nSCALARS envelope float 1\nLOOKUP_TABLE default\n"
    )
    _write(path, saved, head.encode(), ">f4", b"\n")


def _grid(saved: SavedImage) -> tuple[list[int], str, str]:
    """The counts, origin and spacing along x, y and z."""
    axes = [volume_axes(saved)[name] for name in "xyz"]
    return (
        [values.size for values in axes],
        " ".join(f"{values[0]:.12g}" for values in axes),
        " ".join(f"{spacing(values) or 1e-3:.12g}" for values in axes),
    )


def _write(path: Path, saved: SavedImage, head: bytes, dtype: str, tail: bytes) -> None:
    """VTK has x fastest and z slowest, so each slab that is read goes to several places."""
    rows, columns, depths = (values.size for values in volume_axes(saved).values())
    size, step = 4 * rows * columns * depths, max(_SLAB // (columns * _DEPTHS), 1)
    if size > shutil.disk_usage(path.parent).free:
        raise FileError(f"{saved.path}: its volume of {size / 1e6:,.0f} MB does not fit in {path.parent}")
    with path.open("wb") as file:
        file.write(head)
        for top in range(0, depths, _DEPTHS):
            for row in range(0, rows, step):
                key = (slice(row, row + step), slice(None), slice(top, top + _DEPTHS))
                slab = np.array(read_envelope(saved, key[saved.image.y is None :]), ndmin=3, copy=None)
                for depth, plane in enumerate(np.ascontiguousarray(slab.transpose(2, 0, 1), dtype), top):
                    file.seek(len(head) + 4 * columns * (depth * rows + row))
                    file.write(plane.data)
        file.seek(len(head) + size)
        file.write(tail)
