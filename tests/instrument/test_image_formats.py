"""An image is written in the oldest format that holds it, and each format keeps opening."""

import h5py
import pytest

from echotank.instrument import open_image
from support.fixtures import FORMAT_1
from support.pulses import imaged


def layout(path):
    with h5py.File(path) as file:
        found = {"/": (file.attrs["format_version"], set(file.attrs))}
        file.visititems(lambda name, item: found.update({name: (set(item.attrs), item.attrs.get("units"))}))
    return {name: each for name, each in found.items() if not name.startswith("indications/")}


@pytest.mark.parametrize("name", ["raster", "array"])
def test_what_format_1_can_hold_is_laid_out_as_the_first_release_did(name, tmp_path):
    imaged(FORMAT_1 / name, tmp_path).close()
    assert layout(tmp_path / "made.h5") == layout(FORMAT_1 / name / "image.h5")


@pytest.mark.parametrize(("name", "columns", "step"), [("focused", "x", 1e-3), ("turned", "theta", 0.5)])
def test_format_2_opens_whole_without_its_plug_in(name, columns, step):
    with open_image(FORMAT_1.with_name("format-2") / f"{name}-image.h5") as saved:
        assert (list(saved.axes), saved.map_shape) == ([columns, "y"], (3, 4))
        assert saved.axes[columns][1] == step
        assert saved.map("wall")[:, 0] == pytest.approx([1, 1.1, 1.2], rel=0.01)
        assert saved.map("arrival", "depth") == pytest.approx(0.078, abs=2e-5)
        assert [saved.channel_of(gate).one_way for gate in saved.gates] == [False, True]
        assert saved.feature("tone.frequency") == pytest.approx(5e6, rel=0.01)
        assert saved.features["tone.frequency"].method == "mean-frequency"
        assert saved.has_volume == (name == "focused")
        if saved.has_volume:
            assert saved.image.envelope.shape == (3, 4, 9)
