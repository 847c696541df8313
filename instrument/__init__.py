"""Set-up files, scanning, storage, the stream and the command line.

The names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._acquire.check import CheckResult
    from ._acquire.session import RunOptions
    from ._acquire.simulation import SimulatedRig, simulate
    from ._api import image, replay, resume, scan
    from ._errors import EchotankError, FileError, ScanError, ScanStopped, SetupError, StreamError
    from ._export import export
    from ._formats import open_scan
    from ._labelled import open_xarray
    from ._report import report
    from ._rig_check import check
    from ._scan.recording import Line, Recording, ScanInfo
    from ._setup import Setup, load_setup
    from ._storage.image_file import SavedImage, open_image
    from ._stream.subscription import subscribe

__all__ = [
    "CheckResult",
    "EchotankError",
    "FileError",
    "Line",
    "Recording",
    "RunOptions",
    "SavedImage",
    "ScanError",
    "ScanInfo",
    "ScanStopped",
    "Setup",
    "SetupError",
    "SimulatedRig",
    "StreamError",
    "check",
    "export",
    "image",
    "load_setup",
    "open_image",
    "open_scan",
    "open_xarray",
    "replay",
    "report",
    "resume",
    "scan",
    "simulate",
    "subscribe",
]

_HOMES = (
    "_errors",
    "_setup",
    "_scan.recording",
    "_formats",
    "_storage.image_file",
    "_stream.subscription",
    "_labelled",
    "_api",
    "_export",
    "_acquire.simulation",
    "_rig_check",
    "_report",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"{__name__}.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
