"""The failures echotank expects. Each message names the cause and, where there is one, the remedy."""


class EchotankError(Exception):
    """A failure that the command line prints as one message, with no traceback."""


class SetupError(EchotankError):
    """A set-up file, or a flag that stands for one of its keys, is wrong."""


class FileError(EchotankError):
    """A file cannot be read or written."""


class FileWarning(UserWarning):
    """Something had to be assumed to read a set-up, or a file that it names."""


class StreamError(EchotankError):
    """The other end of a stream is gone, refused a request or sent something unreadable."""


class ScanError(EchotankError):
    """A scan could not start or could not go on. Every line reported as stored is still in its file."""


class ScanStopped(ScanError):
    """The operator stopped the scan."""


def check_version(found: object, newest: int) -> int:
    """A stored format's version, which may be any up to ``newest``. Raises ValueError for another."""
    for version in range(1, newest + 1):
        if found == version:
            return version
    raise ValueError(
        f"it has format version {found!s:.20} and this echotank reads up to {newest}; upgrade echotank"
    )
