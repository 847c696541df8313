"""Set-up files: TOML with units."""

from .document import (
    Setup,
    edited,
    load_setup,
    load_tables,
    overridden,
    save_setup,
    setup_error,
    setup_from_tables,
    setup_from_text,
    tables_of,
)

__all__ = [
    "Setup",
    "edited",
    "load_setup",
    "load_tables",
    "overridden",
    "save_setup",
    "setup_error",
    "setup_from_tables",
    "setup_from_text",
    "tables_of",
]
