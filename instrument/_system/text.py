"""The one place where text files are decoded, and plain tables."""

import codecs
import locale
import re
import warnings
from pathlib import Path

from .._errors import FileError, FileWarning

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PUNCTUATION = re.compile(r"[\xa0«»„“”\u2018\u2019\u2013\u2014…•€]")
_LONE_SIGN = re.compile(r"(?<![^\0-\x7f])[µ°±\xd7÷²³¼½¾£§©®™·¿¡ºª\xb4](?![^\0-\x7f])")
_SIGN_IN_WORD = re.compile(r"[^\W\d_][³¼½¾£¿¡±][^\W\d_]")  # letters of Central European code pages


def read_text(path: Path, limit: int, *, exact: bool = True) -> str:
    """Return the text of a file of at most ``limit`` bytes, with LF line ends. See ``decode_text``."""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            data = file.read((size or limit) + 1) if size <= limit else b""
    except OSError as error:
        raise FileError(f"{path}: cannot be read: {error.strerror}") from error
    if max(size, len(data)) > limit:
        raise FileError(f"{path}: is larger than the {limit / 1e6:g} MB allowed for this kind of file")
    try:
        if exact and (line := _line_in_another_code_page(data)):
            return _guessed(path, data, line)
        return decode_text(data, exact=exact)
    except ValueError as error:
        raise FileError(f"{path}: is not a text file; save it as UTF-8") from error


def _guessed(path: Path, data: bytes, line: int) -> str:
    """Windows saves "ANSI" text in the computer's own code page, so that is the best guess."""
    own = locale.getencoding()
    page = own if re.fullmatch(r"cp\d{3,4}", own) and own != "cp65001" else "cp1252"
    text = _plain_ends(_narrow(data, "replace", page))
    shown = text.split("\n")[line - 1].strip()[:60]
    message = f"{path}: is not in UTF-8, and line {line} may be garbled: {shown!r}. Save the file as UTF-8"
    warnings.warn(message, FileWarning, stacklevel=1)
    return text


def _line_in_another_code_page(data: bytes) -> int | None:
    """The first line that is neither UTF-8 nor believable as Windows-1252, counting from 1."""
    if b"\0" in data.rstrip(b"\0") or data.startswith(
        tuple(mark for mark, _ in _MARKS if mark != codecs.BOM_UTF8)
    ):
        return None
    for number, line in enumerate(data.splitlines(), 1):
        try:
            line.decode("utf-8")
        except UnicodeDecodeError:
            if not _looks_western(line.decode("cp1252", "replace")):
                return number
    return None


def _looks_western(text: str) -> bool:
    """Western words have an accent here and there. Other scripts come out as runs of accents and signs."""
    words = re.findall(r"(?:[A-Za-z]|[^\0-\x7f])+", _LONE_SIGN.sub(" ", _PUNCTUATION.sub(" ", text)))
    return not _SIGN_IN_WORD.search(text) and all(word.isascii() or _is_western(word) for word in words)


def _is_western(word: str) -> bool:
    if not word.isalpha() or re.search(r"[^A-Za-z]{4}|^[^A-Za-z]{2,}$|[ƒµºª]", word):
        return False
    return len(word) == 1 or word[1:].islower() or word.replace("ß", "").isupper()


def is_text(start: bytes) -> bool:
    """Whether a file that begins with ``start`` may be text."""
    return not re.search(r"[\x01-\x08\x0e-\x19]", decode_text(start, exact=False)) and any(start)


def decode_text(data: bytes, *, exact: bool = True) -> str:
    """Decode by byte-order mark, else as UTF-16 where zero bytes show it, else UTF-8, else Windows-1252.

    Unless the words must be ``exact``, what fits none of these is replaced and zero bytes are dropped.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1 and data[2:4].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    errors = "strict" if exact else "replace"
    text = _plain_ends(data.decode(encoding, errors) if encoding else _narrow(data, errors))
    if exact and "\0" in text:
        raise ValueError("the text holds zero bytes")
    return text.replace("\0", "")


def _plain_ends(text: str) -> str:
    return text.removeprefix("\N{BYTE ORDER MARK}").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _narrow(data: bytes, errors: str, page: str = "cp1252") -> str:
    """A file edited in two programs may have lines in each encoding."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if len(lines := data.splitlines(keepends=True)) == 1:
            return data.decode(page, errors)
    return "".join(_narrow(line, errors, page) for line in lines)


def columns(rows: list[tuple[str, ...]]) -> list[str]:
    """A line for each row, with its cells aligned."""
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]) - 1)]
    return ["  ".join(map(str.ljust, row, [*widths, 0])).rstrip() for row in rows]
