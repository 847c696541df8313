"""A bundle is a folder of transcripts as one zip file. It comes from a stranger, so it is read warily."""

import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._errors import FileError
from .._system.files import reason
from .transcripts import CHECK_NAME, SETUP_NAME

_TRANSCRIPT = re.compile(r"(axes(-[0-9]{1,3})?|pulser|digitizer|array)\.jsonl")
_MOST_BYTES = 500_000_000  # of all that is unpacked
_MOST_NOTES = 4_000_000  # of the set-up, or the check's table
_PIECE = 2**20
_BY_HAND = "if you trust it, unzip it and give its folder"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError)


@contextmanager
def unpacked(recording: Path) -> Iterator[Path]:
    """``recording`` itself if it is a folder. For a bundle, a temporary one with what playback needs."""
    if not recording.is_file():
        yield recording
        return
    with tempfile.TemporaryDirectory(prefix="echotank-bundle-", ignore_cleanup_errors=True) as folder:
        try:
            with zipfile.ZipFile(recording) as bundle:
                for member in _needed(recording, bundle):
                    # In pieces, since a read of everything would unpack more than the size that is declared.
                    with bundle.open(member) as packed, Path(folder, member.filename).open("xb") as file:
                        while piece := packed.read(_PIECE):
                            file.write(piece)
        except _DAMAGE as error:
            problem = f"is neither a folder of transcripts nor a whole bundle: {error!s:.200}"
            raise FileError(f"{recording}: {problem}") from error
        except OSError as error:
            raise FileError(f"{recording}: cannot be unpacked: {reason(error)}") from error
        yield Path(folder)


def _needed(path: Path, bundle: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Only names that we write ourselves are ever unpacked, so none can lead out of the folder."""
    notes = [each for each in bundle.infolist() if each.filename in (SETUP_NAME, CHECK_NAME)]
    members = notes + [each for each in bundle.infolist() if _TRANSCRIPT.fullmatch(each.filename)]
    names = {each.filename for each in members}
    if SETUP_NAME not in names:
        raise FileError(f"{path}: holds no {SETUP_NAME}, so it has no run to play back")
    if len(names) < len(members):
        raise FileError(f"{path}: holds two files of one name; make the bundle again")
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members):
        raise FileError(f"{path}: is not compressed as a bundle is; {_BY_HAND}")
    total = sum(each.file_size for each in members)
    if total > _MOST_BYTES or any(each.file_size > _MOST_NOTES for each in notes):
        raise FileError(f"{path}: would unpack to {total / 1e6:,.0f} MB, which is too much; {_BY_HAND}")
    return members
