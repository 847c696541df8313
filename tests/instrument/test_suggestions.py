"""A suggestion is made for a slip or an abbreviation, and never for another word."""

import pytest

from echotank.instrument._setup.fields import unknown

KEYS = [
    "gain",
    "delay",
    "duration",
    "frequency",
    "high_pass",
    "pulse_width",
    "range",
    "rate",
    "speed",
    "step",
]


@pytest.mark.parametrize(
    ("written", "meant"),
    [("gian", "gain"), ("freq", "frequency"), ("width", "pulse_width"), ("highpass", "high_pass")],
)
def test_a_slip_gets_a_suggestion(written, meant):
    assert f"did you mean {meant!r}?" in unknown("key", written, KEYS)


@pytest.mark.parametrize("written", ["low_pass", "shear_speed", "direction", "start", "angle", "x", ""])
def test_another_word_gets_only_the_list(written):
    assert unknown("key", written, KEYS) == f"unknown key {written!r}. Allowed: {', '.join(KEYS)}"
