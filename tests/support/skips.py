"""Skipping the tests that need Qt or an extra, and forbidding skips where nothing may be missing."""

import importlib
import importlib.util
import os
import sys

import pytest

from echotank.instrument._system.display import missing_libraries

ONLY_ON_WINDOWS = "needs Windows"


def why_no_window():
    """The reason why Qt's widgets cannot be loaded, or None."""
    try:
        importlib.import_module("PySide6.QtWidgets")
    except ImportError as error:
        return f"Qt cannot be loaded: {missing_libraries() or error}"
    return None


class WithoutQt:
    """Stands in for pytest-qt. Whatever imports Qt or asks for its fixtures is skipped."""

    def __init__(self, reason):
        self._reason = reason

    def pytest_configure(self):
        sys.meta_path.insert(0, self)

    def find_spec(self, name, path, target=None):
        if name.startswith("PySide6."):
            pytest.skip(self._reason, allow_module_level=True)

    @pytest.fixture(scope="session")
    def qapp(self):
        pytest.skip(self._reason)

    @pytest.fixture
    def qtbot(self):
        pytest.skip(self._reason)


class NoSkips:
    """Fails whatever skips, unless it is a test of Windows itself."""

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self):
        return self._judged((yield))

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self):
        return self._judged((yield))

    def _judged(self, report):
        if report.skipped and not hasattr(report, "wasxfail") and ONLY_ON_WINDOWS not in report.longrepr[2]:
            report.outcome = "failed"
            report.longrepr = f"ECHOTANK_NO_SKIPS forbids this. {report.longrepr[2]}"
        return report


class WithoutPycosdk:
    """Skips the tests that name the PicoScope, whose driver needs an extra."""

    def pytest_runtest_setup(self, item):
        if "picoscope" in item.nodeid:
            pytest.skip("needs the package pycosdk")


def install(plugins):
    """Call before pytest is configured, which is when pytest-qt would load Qt and end the whole run."""
    if reason := why_no_window():
        plugins.set_blocked("pytest-qt")
        plugins.register(WithoutQt(reason))
    if importlib.util.find_spec("pycosdk") is None:
        plugins.register(WithoutPycosdk())
    if os.environ.get("ECHOTANK_NO_SKIPS"):
        plugins.register(NoSkips())
