"""Transcripts of `job` that the first release recorded, on its simulators. They are never recorded again."""

from pathlib import Path

import pytest

from echotank.drivers import connect, driver

FOLDER = Path(__file__).parents[1] / "fixtures" / "axes-transcripts"
RIGS = {
    "grbl": ("X", {}),
    "esp301": ("1", {"axes": (1,)}),
    "galil": ("A", {"step": {"A": 1e-6}}),
    "vxm": ("1", {"step": {"1": 5e-6}, "switches": {"1": (-0.11, 0.31)}}),
}


def job(axes, name):
    axes.home()
    places = [axes.move_to({name: 0.002})[name]]
    axes.prepare_sweep(name, 0.004, 0.005)
    axes.start_sweep()
    while axes.sweep_position().moving:
        pass
    places.append(axes.complete_sweep()[name])
    axes.stop()
    places.append(axes.move_by({name: -0.001})[name])
    return places


@pytest.mark.parametrize("model", RIGS)
def test_a_transcript_of_the_first_release_plays(model):
    name, options = RIGS[model]
    with connect(model, f"playback:{FOLDER / model}.jsonl", driver(model).Options(**options)) as axes:
        assert job(axes, name) == [0.002, 0.004, 0.003]
