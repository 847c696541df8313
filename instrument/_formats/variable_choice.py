"""Which of a file's variables holds the A-scans."""

import math
import re

import numpy as np

from .._setup.fields import unknown
from .byte_arrays import Stored
from .composite_variables import Unread, bytes_in, members_of
from .variables import Variables

_MOST_LISTED = 12
_LOOKED_AT = 4096  # values of a vector, to tell an axis from an A-scan
_MOST_VECTORS = 16
_FEW_BYTES = 512  # too few for A-scans


def named_variable(variables: Variables, written: str) -> tuple[str, Stored]:
    """The variable that ``data.variable`` names. ``data{3}`` and ``runs(3).traces`` are single entries."""
    entry = re.search(r"[{(](\d{1,9})[})]", written)
    whole = written.replace(entry[0], "", 1) if entry else written
    for name in (written.strip("/"), written.replace(".", "/")):
        if name in variables:
            return name, _readable(name, variables[name])
    members = members_of(variables.get(whole.replace(".", "/")))
    if not (entry and members):
        raise ValueError(f"data.variable: {unknown('variable', written, list(variables)[:200])}")
    member = members[int(entry[1]) - 1] if 1 <= int(entry[1]) <= len(members) else None
    if member is None:
        raise ValueError(f"data.variable: {written} holds no numbers; {whole} has {len(members)} entries")
    return written, _readable(written, member)


def likely_variables(variables: Variables) -> list[str]:
    """The names of the variables that may be the A-scans, the largest first. There is at least one."""
    sizes = {name: math.prod(array.shape) for name, array in variables.items()}
    by_size = sorted((name for name in variables if sizes[name] > 1), key=lambda name: -sizes[name])
    tables = [name for name in by_size if sizes[name] not in variables[name].shape]
    vectors = [name for name in by_size if name not in tables]
    if tables:
        vectors = [name for name in vectors if sizes[name] > sizes[tables[0]]]
    traces = [name for name in vectors[:_MOST_VECTORS] if not _is_axis(variables[name])]
    likely = [name for name in traces if 2 * sizes[name] > sizes[traces[0]]] + tables
    largest = bytes_in(variables[likely[0]]) if likely else 0
    for name, array in variables.items():
        if isinstance(array, Unread) and 2 * array.size >= max(largest, _FEW_BYTES):
            other = f" If the A-scans are in {likely[0]}, name it in data.variable." if likely else ""
            raise ValueError(f"{_refusal(name, array)}. It holds {listing(variables)}.{other}")
    if not likely:
        found = f" but {', '.join(by_size[:_MOST_LISTED])}, whose values only rise or fall" if by_size else ""
        raise ValueError(f"holds no array of numbers{found}; links to other files are not followed")
    return likely


def listing(variables: Variables) -> str:
    """The largest variables, with their shapes."""
    names = sorted(variables, key=lambda name: -bytes_in(variables[name]))
    return ", ".join(f"{name} {_form(variables[name])}" for name in names[:_MOST_LISTED])


def _form(array: Stored) -> str:
    if isinstance(array, Unread):
        return f"(unread: {array.what})"
    return f"{array.shape} from {len(members)} cells" if (members := members_of(array)) else str(array.shape)


def _readable(name: str, array: Stored) -> Stored:
    if isinstance(array, Unread):
        raise ValueError(_refusal(name, array))
    return array


def _refusal(name: str, array: Unread) -> str:
    single = f", or take one entry with variable = '{name}{{1}}'" if members_of(array) else ""
    return f"{name} is {array.what}, and is not read; save the A-scans as one array of real numbers{single}"


def _is_axis(vector: Stored) -> bool:
    """Whether ``vector`` only rises or only falls, as times and positions do and no A-scan does."""
    if vector.dtype.kind not in "iuf":
        return False
    start = vector[tuple(slice(_LOOKED_AT) for _ in vector.shape)]
    steps = np.diff(start.ravel().astype(np.float64))
    return bool((steps > 0).all() or (steps < 0).all())
