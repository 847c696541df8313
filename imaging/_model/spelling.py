"""Which known names a mistyped one may stand for. Another word that merely looks alike is no candidate."""

from collections.abc import Iterable
from difflib import SequenceMatcher

_SHORTEST = 4  # letters of a name in which one may be wrong
_LONG = 8  # letters of a name in which two may be
_SHORTEST_PART = 3  # letters that an abbreviation needs


def near_names(name: str, known: Iterable[str]) -> list[str]:
    """Those of ``known`` that ``name`` misspells, nearest first, and then those that it abbreviates."""
    written = name.casefold()
    slips = {each: _slips(written, each.casefold()) for each in known}
    misspelt = [each for each, count in slips.items() if count <= _allowed(max(len(written), len(each)))]
    abbreviated = [each for each in slips if _abbreviates(written, each.casefold())]
    return list(dict.fromkeys([*sorted(misspelt, key=slips.__getitem__), *abbreviated]))


def _slips(written: str, name: str) -> int:
    """About how many letters are wrong, missing, extra or swapped."""
    longest = max(len(written), len(name))
    if abs(len(written) - len(name)) > _allowed(longest):
        return longest
    edits = SequenceMatcher(None, written, name).get_opcodes()
    count = sum(max(end - start, last - first) for kind, start, end, first, last in edits if kind != "equal")
    swapped = count > 0 and sorted(written) == sorted(name)  # one slip, which counts as two edits
    return count - 1 if swapped else count


def _allowed(letters: int) -> int:
    if letters < _SHORTEST:
        return 0
    return 1 if letters < _LONG else 2


def _abbreviates(written: str, name: str) -> bool:
    words = name.replace("_", " ").replace("/", " ").split()
    return len(written) >= _SHORTEST_PART and (name.startswith(written) or written in words)
