"""The manual's commands and snippets run, its links lead somewhere, and it lists the whole public API."""

import contextlib
import importlib
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from echotank import drivers
from echotank.instrument import RunOptions, image, scan
from echotank.instrument._cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="module")
def first_scan(tmp_path_factory):
    """The folder that examples/rig-grbl.toml tells its reader to make."""
    folder = tmp_path_factory.mktemp("first-scan")
    scan(ROOT / "examples" / "rig-grbl.toml", folder, options=RunOptions(imaging=False))
    image(folder, folder / "image.h5")
    return folder


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_a_page_runs_from_top_to_bottom(page, first_scan, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(first_scan, tmp_path / "first-scan")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "snippet"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
            continue
        for line in text.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "echotank", line
            result = CliRunner().invoke(app, arguments)
            assert result.exit_code == 0, f"{line}\n{result.output}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                name
            )


@pytest.mark.parametrize(
    "package", ["instrument", "instrument.extend", "imaging", "drivers", "drivers.toolkit", "simulators"]
)
def test_the_public_names_are_those_that_are_listed(package):
    module = importlib.import_module(f"echotank.{package}")
    section = (
        (ROOT / "docs" / "api.md").read_text("utf-8").split(f"## `echotank.{package}`")[1].split("\n## ")[0]
    )
    assert set(re.findall(r"`(\w+)`", section)) - {"ValueError"} == set(module.__all__)
    assert all(getattr(module, name) is not None for name in module.__all__)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_the_guides_driver_installs_by_its_entry_point_and_passes_the_check(tmp_path, monkeypatch):
    import os
    import threading
    import tty

    from echotank.instrument import check
    from support.tank import small

    (tmp_path / "my_package.py").write_text(blocks(ROOT / "docs" / "adding-a-driver.md")[-1][1])
    (about := tmp_path / "my_package-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: my-package\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[echotank.drivers]\nmy-pulser = my_package:MyPulser\n")
    monkeypatch.syspath_prepend(tmp_path)
    ours, theirs = os.openpty()
    tty.setraw(theirs)

    def answer(gain=b"0"):
        with open(ours, "r+b", buffering=0) as port, contextlib.suppress(OSError):
            for command in iter(port.readline, b""):
                gain = command.split()[1] if command.startswith(b"GAIN ") else gain
                port.write(gain + b"\n")

    threading.Thread(target=answer, daemon=True).start()
    assert "my-pulser" in drivers.models()
    pulser = {"model": "my-pulser", "address": os.ttyname(theirs), "options": {"timeout": "5 s"}}
    results = check(small(rig={"pulser": pulser}), fire=True)
    os.close(theirs)
    assert [result for result in results if result.outcome != "pass"] == []
