"""Capabilities: small additions to a role, which a driver has or lacks. Callers ask with `isinstance`."""

import functools
from abc import ABCMeta
from collections.abc import Callable
from typing import Any

from .._errors import InstrumentError

_REFUSALS: list[object] = []


class Capability(ABCMeta):
    """The type of a capability. Any driver has it whose attribute `_SIGN` is set, whatever its bases.

    Where the capability says what a driver without it `_LACKS`, its methods can be called on the bare role
    too, and raise `InstrumentError` with those words.
    """

    def __init__(cls, name: str, bases: tuple[type, ...], members: dict[str, Any], **more: Any) -> None:
        super().__init__(name, bases, members, **more)
        if "_LACKS" in members:
            for key in cls.__abstractmethods__ & members.keys():
                setattr(bases[0], key, _refusal(members[key], members["_LACKS"]))

    def __instancecheck__(cls, instrument: object) -> bool:
        if "_SIGN" not in vars(cls):
            return super().__instancecheck__(instrument)
        sign = getattr(instrument, vars(cls)["_SIGN"], None)
        return bool(sign) and getattr(sign, "__func__", None) not in _REFUSALS


def _refusal(method: Callable[..., Any], words: str) -> Callable[..., Any]:
    @functools.wraps(method, updated=())
    def refuse(self: Any, *arguments: Any, **keywords: Any) -> Any:
        raise InstrumentError(f"{self.identity} {words}")

    _REFUSALS.append(refuse)
    return refuse
