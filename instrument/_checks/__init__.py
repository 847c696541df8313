"""The one set of checks of a set-up against physics and against its data, for every kind of scan."""

from .data import DataChecks
from .finding import Finding
from .layers import begins_before
from .settings import check_settings

__all__ = ["DataChecks", "Finding", "begins_before", "check_settings"]
