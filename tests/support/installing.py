"""Installing an example as the outside package that it is, offline and for the length of a `with` block."""

import contextlib
import os
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@contextlib.contextmanager
def installed(project, scratch):
    """Build the wheel of the folder `project` with its own backend, and unpack it under `scratch`.

    This process and its children then find its modules and entry points. Without the backend, the test
    skips.
    """
    system = tomllib.loads((project / "pyproject.toml").read_text("utf-8"))["build-system"]
    with contextlib.chdir(project):
        wheel = pytest.importorskip(system["build-backend"]).build_wheel(str(scratch))
    site = scratch / "site"
    with zipfile.ZipFile(scratch / wheel) as archive:
        archive.extractall(site)
    tops = {path.stem for path in site.iterdir()}
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        patch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
        try:
            yield site
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] in tops]:
                del sys.modules[name]
