"""What a package needs to add a map or an imaging method of its own. See docs/plug-ins.md.

Subclass `Feature`, `LineMethod` or `FrameMethod`, and name the class in an entry point of the group
``echotank.methods``. The gates and the built-in methods are subclasses of the same classes.
"""

from ._processing.method import (
    ENVELOPE,
    Context,
    Feature,
    FrameMethod,
    LineMethod,
    Method,
    Options,
    Output,
    Patch,
)
from ._setup.fields import Unit

__all__ = [
    "ENVELOPE",
    "Context",
    "Feature",
    "FrameMethod",
    "LineMethod",
    "Method",
    "Options",
    "Output",
    "Patch",
    "Unit",
]
