"""Whether a window can be opened, and what is missing where it cannot."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

_ALWAYS_A_DISPLAY = sys.platform in ("win32", "darwin")
_NOT_FOUND = re.compile(r"^\s*(\S+) => not found", re.MULTILINE)
_IRREGULAR_PACKAGES = {
    "libglib-2.0.so.0": "libglib2.0-0",
    "libgthread-2.0.so.0": "libglib2.0-0",
    "libz.so.1": "zlib1g",
}


def has_display() -> bool:
    """Whether a window opened now could be seen."""
    if os.environ.get("QT_QPA_PLATFORM", "").startswith(("offscreen", "minimal")):
        return False
    return _ALWAYS_A_DISPLAY or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def draw_without_display() -> None:
    """Have Qt draw off the screen, on the systems that may lack a display."""
    if not _ALWAYS_A_DISPLAY:
        os.environ["QT_QPA_PLATFORM"] = "offscreen"


def missing_libraries() -> str | None:
    """The system libraries that the window needs and lacks, and how to get them, in words."""
    libraries = sorted(set(_NOT_FOUND.findall(_linked(_qt_files()))))
    if not libraries:
        return None
    packages = " ".join(sorted({_debian_package(name) for name in libraries}))
    return (
        f"this computer lacks {', '.join(libraries)}; on Debian or Ubuntu, run `sudo apt install {packages}`"
    )


def _qt_files() -> list[Path]:
    """Qt's widgets, and its plug-in for the display in use. They are found without being loaded."""
    package = importlib.util.find_spec("PySide6")
    if package is None or package.origin is None:
        return []
    qt = Path(package.origin).parent / "Qt"
    usual = "xcb" if os.environ.get("DISPLAY") or not os.environ.get("WAYLAND_DISPLAY") else "wayland"
    platform = re.split(r"\W", os.environ.get("QT_QPA_PLATFORM") or usual)[0]
    return [*qt.glob("lib/libQt6Widgets.so*"), *qt.glob(f"plugins/platforms/libq{platform}*.so")]


def _linked(files: list[Path]) -> str:
    """What the system's loader says of ``files``. An import would name only the first library it misses."""
    if not files:
        return ""
    try:
        listing = subprocess.run(
            ["ldd", *files], capture_output=True, env=os.environ | {"LC_ALL": "C"}, timeout=20
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return listing.stdout.decode(errors="replace")


def _debian_package(library: str) -> str:
    """Debian names a library's package after it: libxcb-icccm.so.4 is in libxcb-icccm4."""
    name, _, version = library.lower().partition(".so.")
    joint = "-" if name[-1].isdigit() else ""
    return _IRREGULAR_PACKAGES.get(library, f"{name}{joint}{version}")
