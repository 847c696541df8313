"""Loading a method, and running it so that a plug-in's fault costs only its own results."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import EchotankError
from .._scan.outputs import FeatureMap
from .._scan.recording import ScanInfo
from .._setup import Setup
from .._setup.document import section_from
from .._setup.methods import BUILT_IN, entry_point
from .method import ENVELOPE, MAP, Context, Feature, FrameMethod, LineMethod, Method, Options

M = TypeVar("M", bound=Method)


class PluginError(Exception):
    """A plug-in is missing, or has broken the contract. The message follows its name."""


def load(name: str) -> type[Method]:
    """The class of the method called ``name``. Raises PluginError."""
    if (point := entry_point(name)) is None:
        raise PluginError("is not installed on this computer")
    try:
        found = point.load()
    except (Exception, SystemExit) as error:
        if name in BUILT_IN:
            raise
        raise PluginError(f"cannot be loaded from {point.value}: {type(error).__name__}: {error}") from error
    bases = Method if name in BUILT_IN else (Feature, LineMethod, FrameMethod)
    if not (isinstance(found, type) and issubclass(found, Method) and issubclass(found, bases)):
        raise PluginError(f"is {point.value}, which is not a subclass of Feature, LineMethod or FrameMethod")
    if not (isinstance(found.Options, type) and issubclass(found.Options, Options)):
        raise PluginError("has Options that are not a subclass of echotank.instrument.extend.Options")
    return found


def built_in_for(info: ScanInfo) -> list[str]:
    """The names of our methods that take this kind of scan, the usual one first."""
    return [name for name in BUILT_IN if info.kind in load(name).takes]


def imaging_name(info: ScanInfo) -> str:
    return info.setup.imaging.method or built_in_for(info)[0]


def options_of(kind: type[Method], table: Mapping[str, Any], setup: Setup, key: str) -> Options:
    """The options in the ``table`` under ``key`` of ``setup``. Raises SetupError."""
    left_over = key == "imaging.options" and not kind.Options.model_fields  # as after --method; that is said
    return section_from(kind.Options, {} if left_over else table, setup, key)


class Running(Generic[M]):
    """The method called ``name`` at work. ``method`` is None if a plug-in could not be started.

    ``key`` is its table in the set-up, and ``title`` the start of the names of its ``maps``. A plug-in's
    first fault is told to ``warn``; those of our own methods are raised.
    """

    def __init__(self, name: str, key: str, title: str, warn: Callable[[str], None]) -> None:
        self.name = name
        self._key = key
        self._title = title
        self._warn = warn
        self._own = name in BUILT_IN
        self.method: M | None = None
        self.maps: dict[str, FeatureMap] = {}  # by the name of the output
        self.failed = False

    def start(self, base: type, context: Context, table: Mapping[str, Any]) -> None:
        """Make the method, which must be a ``base``, with the options in ``table``."""
        with self.guard():
            kind = load(self.name)
            if not (issubclass(kind, base) and context.info.kind in kind.takes):
                raise PluginError(f"is not a {base.__name__} that takes {context.info.layout.subject}")
            method: Any = kind(context, options_of(kind, table, context.info.setup, f"{self._key}.options"))
            if not self._own:
                _check_declarations(method)
            channel = context.info.channels[0]
            for output in method.outputs:
                if output != ENVELOPE:
                    unit = channel.coding.unit if output.unit == "V" else output.unit
                    name = f"{self._title}.{output.name}"
                    self.maps[output.name] = FeatureMap(name, unit, self.name, channel.name)
            self.method = method

    def given(self, samples: NDArray[Any]) -> NDArray[Any]:
        """``samples`` as the method takes them. A plug-in gets a copy, which it may change."""
        assert self.method is not None
        if not self.method.raw:
            return self.method.context.info.coding.volts(samples)
        return samples if self._own else samples.copy()

    @contextmanager
    def guard(self, line: int | None = None) -> Iterator[None]:
        """Run the method's code, or look at what it has returned, for the ``line`` of this number."""
        try:
            yield
        except (Exception, SystemExit) as error:
            if self._own:
                raise
            if not self.failed:
                when = "" if line is None else f", at line {line + 1},"
                rest = "What it could not make is left blank; the scan and the other maps are not affected"
                self._warn(f"{self._key}: the plug-in {self.name!r}{when} {_in_words(error)}. {rest}")
            self.failed = True


def shaped(name: str, values: ArrayLike, shape: tuple[int, ...], *, phase: bool = False) -> NDArray[Any]:
    """The ``values`` of an output as float32, or as complex64 if they may and do have a ``phase``."""
    array = (
        np.ma.filled(values.astype(float), np.nan)
        if isinstance(values, np.ma.MaskedArray)
        else np.asarray(values)
    )
    if array.dtype.kind not in ("biufc" if phase else "biuf"):
        raise PluginError(f"returned {array.dtype} for {name!r}, where real numbers are needed")
    if array.shape != shape:
        raise PluginError(f"returned the shape {array.shape} for {name!r}, where {shape} is needed")
    if array.dtype.kind == "c":
        return array.astype(np.complex64, copy=False)
    return array.astype(np.float32, copy=False)


def named(method: Method, results: object) -> Mapping[str, Any]:
    """The ``results`` of an update, which must be all of the method's outputs."""
    names = [output.name for output in method.outputs]
    if not isinstance(results, Mapping) or set(results) != set(names):
        found = list(results) if isinstance(results, Mapping) else type(results).__name__
        raise PluginError(f"returned {found}, where a dict with the keys {names} is needed")
    return results


def _check_declarations(method: Method) -> None:
    maps = list(method.outputs)
    if isinstance(method, LineMethod | FrameMethod):
        if maps[:1] != [ENVELOPE]:
            raise PluginError("must have ENVELOPE as its first output")
        maps = maps[1:]
        method.z = _rising("z", method.z)
    if isinstance(method, FrameMethod):
        method.x = _rising("x", method.x)
        method.y = None if method.y is None else _rising("y", method.y)
    names = [output.name for output in method.outputs]
    sound = all(each.name.isidentifier() and each.axes == MAP and isinstance(each.unit, str) for each in maps)
    if not (names and sound and len(set(names)) == len(names)):
        raise PluginError("must list its outputs: maps whose distinct names have letters, digits and _ only")


def _rising(name: str, positions: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(positions, np.float64)
    if not (values.ndim == 1 and values.size and np.isfinite(values).all() and (np.diff(values) > 0).all()):
        raise PluginError(f"must give {name} as a row of finite, rising positions")
    if not np.allclose(np.diff(values), np.diff(values[:2]), rtol=1e-3, atol=0):
        raise PluginError(f"must give {name} in even steps")
    return values


def _in_words(error: BaseException) -> str:
    if isinstance(error, PluginError):
        return str(error)
    if isinstance(error, EchotankError):
        return f"cannot be used: {error}"
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"raised {type(error).__name__}: {error!s:.300} ({Path(place.filename).name}:{place.lineno})"
