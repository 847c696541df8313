"""Steps that make a rig safe, and refusals, after which none is needed."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from echotank import drivers

from .._errors import EchotankError, ScanError, ScanStopped

Step = tuple[str, Callable[[], object]]


class Refused(ScanError):
    """A request was turned down before it changed anything: the rig is as it was."""


@contextmanager
def refusing(untouched: Callable[[], bool] = lambda: True) -> Iterator[None]:
    """Count echotank's own objections as refusals, for as long as the rig is ``untouched``."""
    try:
        yield
    except EchotankError as error:
        if untouched() and not isinstance(error, ScanStopped):
            raise Refused(str(error)) from error
        raise


def try_each(steps: Iterable[Step]) -> list[str]:
    """Take every (outcome, step), whatever the others raise. Returns what could not be confirmed.

    An interruption, such as Ctrl-C, is raised again once the last step has been tried.
    """
    problems = []
    interruption: BaseException | None = None
    for outcome, step in steps:
        try:
            step()
        except Exception as error:  # a driver of another package can raise anything
            problems.append(f"could not confirm that {outcome}: {in_words(error)}")
        except BaseException as error:
            interruption = interruption or error
    if interruption is not None:
        raise interruption
    return problems


def in_words(error: BaseException) -> str:
    """The message of ``error``, after its type if it is none of echotank's."""
    if isinstance(error, EchotankError | drivers.InstrumentError):
        return str(error)
    return f"{type(error).__name__}: {error}"
