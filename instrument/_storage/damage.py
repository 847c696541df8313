"""What every reader of a file does about a damaged one."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._errors import EchotankError, FileError
from .._scan.recording import Line
from .._system.files import reason


@contextmanager
def reading(path: Path, failure: str = "") -> Iterator[None]:
    """Turn whatever a damaged file makes a parser raise into a FileError that names the file."""
    lead = f"{path}: {failure}: " if failure else f"{path}: "
    try:
        with np.errstate(all="ignore"):
            yield
    except (EchotankError, MemoryError):
        raise
    except ValueError as error:
        raise FileError(f"{lead}{error}") from error
    except KeyError as error:
        raise FileError(f"{lead}is damaged, or lacks {error}") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise FileError(f"{path}: cannot be read: {reason(error)}") from error
        raise FileError(f"{lead}is damaged or cut short: {error}") from error


def finite_line(path: Path, line: Line) -> Line:
    for name, values in (("samples", line.samples), ("positions", line.positions)):
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise FileError(f"{path}: line {line.index} holds {name} that are not finite")
    return line
