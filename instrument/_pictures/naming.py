"""Which file the picture beside an image goes to, so that nobody's own picture is replaced."""

import itertools
from pathlib import Path

from .._storage.image_file import is_image_file

WIDTH, DPI = 12, 110  # inches, and dots to each


def stamp(image: Path) -> dict[str, str]:
    """The PNG text that marks a picture as the one that goes with ``image``."""
    return {"Description": f"echotank's picture of {image.name!a}"}


def picture_name(wanted: Path, image: Path) -> Path:
    """``wanted``, or else that name with the first number that is free or holds a picture of ``image``."""
    numbered = (wanted.with_stem(f"{wanted.stem}-{number}") for number in itertools.count(1))
    names = itertools.chain([wanted], numbered)
    return next(name for name in names if not (name.exists() or name.is_symlink()) or _shows(name, image))


def _shows(path: Path, image: Path) -> bool:
    from PIL import Image

    try:
        with Image.open(path, formats=["PNG"]) as picture:
            text, width = picture.info, picture.width
    except (OSError, ValueError, Image.DecompressionBombError):
        return False
    if "Description" in text:
        return stamp(image).items() <= text.items()
    # The first release stamped nothing. Its picture is known by its maker, its size and its image beside it.
    return (
        str(text.get("Software")).startswith("Matplotlib") and width == WIDTH * DPI and is_image_file(image)
    )
