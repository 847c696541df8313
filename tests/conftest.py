import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
CHILDREN = str(Path(__file__).parent / "support" / "children")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [CHILDREN, os.environ.get("PYTHONPATH")]))
gc.set_threshold(30_000)

UNTIMED = {"deadline": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("quick", max_examples=40, derandomize=True, database=None, **UNTIMED)
settings.load_profile("quick")
# Otherwise examples draw on the constants of whichever modules earlier tests have imported, despite the seed.
providers.is_local_module_file = lambda path: False


def pytest_addoption(pluginmanager):
    from support import skips

    skips.install(pluginmanager)


@pytest.fixture(scope="session", autouse=True)
def fair_clocks():
    """No driver gives up on a simulator of this process just because the computer is busy."""
    from support.fair_clock import open_fairly

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("echotank.drivers._io.wired.open_transport", open_fairly)
        yield


@pytest.fixture(scope="session")
def measured():
    """A function from the name of a measured third-party file to its path; skips where it is absent."""
    folder = Path(os.environ.get("ECHOTANK_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def find(name):
        if not (folder / name).exists():
            stop = pytest.fail if os.environ.get("ECHOTANK_REQUIRE_DATA") else pytest.skip
            stop(f"measured data {name} is not in {folder}; set ECHOTANK_DATA to its folder")
        return folder / name

    return find
