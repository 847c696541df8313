"""What the toolkit adds to a digitizer of two methods."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from echotank import drivers
from echotank.drivers import DigitizerSettings, Record
from echotank.drivers.toolkit import SimpleDigitizer, as_driver

RECORD = Record(rate=1e6, delay=10e-6, samples=4, scale=0.01, offset=0.5, clip=(-128, 127), averages=1)
WINDOW = DigitizerSettings(delay=10e-6, duration=4e-6, rate=1e6)


def card(*shots, record=RECORD):
    turns = itertools.cycle(shots)

    class Card(SimpleDigitizer):
        def configure(self, settings):
            return record

        def read(self):
            self.wait_until(lambda: shots, "a trigger")
            return next(turns)

    return as_driver(Card)("anywhere", Card.Options(timeout=0.02))


def test_a_mean_is_finer_than_a_code_and_keeps_saturation():
    digitizer = card(np.int8([0, 10, 127, -128]), np.int8([1, 20, 0, 0]))
    record = digitizer.configure(replace(WINDOW, averages=2))
    codes = digitizer.acquire()
    assert (codes.dtype, record.averages) == (np.int16, 2)
    assert codes[:2] * record.scale + record.offset == pytest.approx([0.505, 0.65], abs=1e-4)
    assert (codes[3], codes[2]) == record.clip


@pytest.mark.parametrize(
    ("key", "value"),
    [("rate", 2e6), ("delay", 0.0), ("duration", 20e-6), ("duration", -1.0), ("averages", 3)],
)
def test_a_record_that_misses_what_was_asked_for_is_refused(key, value):
    digitizer = card(record=replace(RECORD, averages=2))
    with pytest.raises(drivers.SettingError, match=f"^{key}"):
        digitizer.configure(replace(WINDOW, **{"averages": 2, key: value}))


@pytest.mark.parametrize(("shot", "words"), [([1, 2, 3], "shape"), ([0.1, 0.2, 0.3, 0.4], "whole-number")])
def test_a_wrong_trace_is_refused(shot, words):
    digitizer = card(shot)
    digitizer.configure(WINDOW)
    with pytest.raises(drivers.InstrumentError, match=words):
        digitizer.acquire()


def test_a_wait_has_a_deadline_and_can_be_cancelled():
    digitizer = card()
    digitizer.configure(WINDOW)
    with pytest.raises(drivers.InstrumentTimeout, match="a trigger"):
        digitizer.acquire()
    digitizer.cancel.set()
    with pytest.raises(drivers.Cancelled):
        digitizer.acquire()


def pair(traces):
    """A card of two inputs, whose `traces` come from the numbers of the inputs and of the shot."""
    shots = itertools.count()

    class Pair(SimpleDigitizer):
        inputs = 2

        def configure(self, settings):
            return RECORD

        def read(self):
            return [9] * 4

        def configure_inputs(self, settings):
            self.chosen = list(settings)
            return [replace(RECORD, scale=0.01 * number) for number in settings]

        def read_inputs(self):
            return traces(self.chosen, next(shots))

    return as_driver(Pair)("anywhere")


def test_several_inputs_are_averaged_from_the_same_triggers_in_the_order_given():
    digitizer = pair(lambda chosen, shot: [[n, shot, 127 * shot * (n == 2), 0] for n in chosen])
    assert isinstance(digitizer, drivers.SeveralInputs) and not isinstance(card(), drivers.SeveralInputs)
    records = digitizer.configure_inputs(dict.fromkeys((2, 1), replace(WINDOW, averages=2)))
    second, first = digitizer.acquire_inputs()
    assert records == digitizer.records()
    assert second[:2] * records[0].scale == pytest.approx([0.04, 0.01], abs=1e-4)
    assert first[:3] * records[1].scale == pytest.approx([0.01, 0.005, 0], abs=1e-4)
    assert second[2] == records[0].clip[1]
    digitizer.configure(WINDOW)
    assert digitizer.acquire().tolist() == [9] * 4


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({3: WINDOW}, r"inputs\[3\]:"),
        ({1: WINDOW, 2: replace(WINDOW, delay=0)}, r"inputs\[2\].delay"),
        ({1: WINDOW, 2: replace(WINDOW, averages=2)}, "averages"),
    ],
)
def test_what_one_of_several_inputs_cannot_do_is_named(settings, key):
    with pytest.raises(drivers.SettingError, match=f"^{key}"):
        pair(None).configure_inputs(settings)


def test_a_missing_trace_is_refused():
    digitizer = pair(lambda chosen, shot: [[0] * 4])
    digitizer.configure_inputs({1: WINDOW, 2: WINDOW})
    with pytest.raises(drivers.ProtocolError, match="1 traces for 2 inputs"):
        digitizer.acquire_inputs()
