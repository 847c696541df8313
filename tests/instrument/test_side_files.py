"""The files that a command writes beside the one it was asked for never replace the user's own."""

import pytest
from matplotlib.figure import Figure
from PIL import Image

from echotank.instrument import RunOptions, SetupError, export, image, replay, scan
from echotank.instrument._storage.gates_file import keep_gates
from support.plates import Plate
from support.tank import small

GATES = {"gates": [{"name": "a", "start": "1 us", "end": "2 us"}]}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return Plate(lines=1).write(tmp_path_factory.mktemp("plate"))


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_somebody_elses_picture_is_kept_and_our_own_is_replaced(source, tmp_path):
    Figure().savefig(tmp_path / "o.png")
    (tmp_path / "o-1.png").write_text("not even a picture")
    before = [(tmp_path / name).read_bytes() for name in ("o.png", "o-1.png")]
    for _ in range(2):
        with pytest.warns(match="o.png is not this image's picture, so it is kept; the picture is o-2.png"):
            image(source, tmp_path / "o.h5")
    assert [(tmp_path / name).read_bytes() for name in ("o.png", "o-1.png")] == before
    assert names(tmp_path) == ["o-1.png", "o-2.png", "o.h5", "o.png"]


def test_an_unstamped_picture_of_the_image_is_replaced_but_an_exported_one_is_not(source, tmp_path):
    image(source, tmp_path / "o.h5")
    Figure(figsize=(12, 1), dpi=110).savefig(tmp_path / "o.png")
    image(source, tmp_path / "o.h5")
    with Image.open(tmp_path / "o.png") as picture:
        assert picture.height > 110 and names(tmp_path) == ["o.h5", "o.png"]
    export(tmp_path / "o.h5", tmp_path / "o.png", overwrite=True)
    with pytest.warns(match="so it is kept"):
        image(source, tmp_path / "o.h5")


@pytest.mark.parametrize("command", ["scan", "replay"])
def test_a_set_up_named_gates_toml_outlives_a_run(command, source, tmp_path):
    (tmp_path / "gates.toml").write_text("# mine")
    events = []
    options = RunOptions(imaging=False, on_event=events.append)
    if command == "scan":
        scan(small(scan={"y": "0 mm", "x": ["0 mm", "3 mm"]}), tmp_path, options=options)
    else:
        replay(source, tmp_path, options=options)
    assert (tmp_path / "gates-1.toml").read_text() == "# mine" and not (tmp_path / "gates.toml").exists()
    assert any("renamed gates-1.toml" in event.get("message", "") for event in events)


def test_the_console_replaces_only_gates_and_a_replay_forgets_them(source, tmp_path):
    path = tmp_path / "gates.toml"
    path.write_text('[job]\ntitle = "mine"')
    with pytest.raises(SetupError, match="may hold only"):
        keep_gates(path, GATES)
    assert "mine" in path.read_text()
    path.unlink()
    keep_gates(path, GATES)
    replay(source, tmp_path, options=RunOptions(imaging=False))
    assert not list(tmp_path.glob("gates*"))
