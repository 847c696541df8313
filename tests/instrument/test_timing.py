"""The bounds on timed positions hold for any delays."""

import numpy as np
import pytest

from echotank.instrument._acquire.firings import SpoiledLine, averaged, check_steady, nearest_firings
from echotank.instrument._acquire.sweep_readings import Course
from echotank.instrument._acquire.timing import Pace, Reading, distances, first_firing


def readings(random, moments, values):
    """One-sided delays, which put the truth far from the middle."""
    before, after = random.exponential(random.uniform(0, 5e-3, (2, 1)), (2, len(moments)))
    return [Reading(*each) for each in zip(moments - before, moments + after, values, strict=True)]


@pytest.mark.parametrize("seed", range(5))
def test_the_truth_is_within_the_bounds(seed):
    random = np.random.default_rng(seed)
    for _ in range(40):
        zero, speed = random.uniform(0, 1e5), 0.05 * random.uniform(0.995, 1.005)
        times = np.arange(100) / 100
        asked = np.sort(random.uniform(-0.1, 1.1, 200))
        counts = readings(random, zero + asked, np.searchsorted(times, asked))
        first, doubt = first_firing(zero - 0.2, counts, times)
        assert abs(first - zero) <= doubt < 5e-3

        asked = np.sort(random.uniform(0, 1, random.integers(3, 30)))
        fixes = readings(random, zero + asked, np.round(speed * asked / 5e-6) * 5e-6)
        found, error = distances(zero + times, fixes, 0.05, 5e-6)
        assert np.abs(found - speed * times).max() <= error < 1e-3


@pytest.mark.parametrize("flaw", [lambda t: 0.045 * t, lambda t: 0.05 * t + 1e-3 * (t == 0.4)])
def test_a_wrong_speed_or_a_damaged_reading_shows_in_the_bound(flaw):
    fixes = [Reading(t - 2e-4, t + 2e-4, flaw(t)) for t in (0.0, 0.2, 0.4, 0.6, 0.8)]
    assert distances(np.array([0.0, 0.8]), fixes, 0.05, 5e-6)[1] > 0.9e-3


def test_a_count_that_never_rose_bounds_nothing():
    assert first_firing(0.0, [Reading(0.1, 0.2, 0)], np.arange(3.0))[1] == np.inf


@pytest.mark.parametrize("length", [0.0415, 0.1, 0.137])
def test_the_fixes_enclose_the_line_and_keep_their_interval(length):
    speed, ramp, slack = 0.05, 3.75e-3, 0.6e-3
    steady = ramp, ramp + length + 2 * slack
    course = Course(
        axis="x",
        start=0,
        way=1,
        speed=speed,
        acceleration=0.5,
        seconds=3,
        steady=steady,
        last=steady[1] - slack,
    )
    distance, reached = speed * (course.first_wait(0.2) - 0.05), []  # the ramp costs 0.05 s
    while reached.append(distance) or (wait := course.next_wait(distance, 0.2)):
        assert wait >= 0.2
        distance += speed * wait
    assert steady[0] < reached[0] < steady[0] + slack
    assert course.last < reached[-1] < steady[1]
    assert len(reached) == 1 + int(length / speed / 0.2)


def test_the_speed_doubles_after_each_line_with_room_to_spare():
    pace = Pace(4)
    pace.failed(1.0)
    pace.failed(1.0)
    seen = [pace.halvings]
    for share in (0.88, 0.2, 0.4, 0.4):
        pace.passed(share)
        seen.append(pace.halvings)
    assert seen == [2, 2, 1, 0, 0]


def test_a_near_miss_lowers_the_speed_a_little_and_it_rises_only_as_far_as_there_is_room():
    pace = Pace(4)
    for _ in range(5):  # the error is in proportion to the speed
        pace.passed(0.99 / 2**pace.halvings)
    assert 2**-pace.halvings == pytest.approx(0.85 / 0.99)
    pace.passed(0.9 / 2**pace.halvings)
    assert 2**-pace.halvings == pytest.approx(0.85 / 0.9)


def test_slow_replies_lower_the_speed_at_once_and_a_rise_that_fails_is_tried_ever_more_rarely():
    pace, waits = Pace(4), []
    pace.failed(3)
    assert pace.halvings == 2
    for _ in range(7):
        waits.append(0)
        while pace.halvings == 2:
            pace.passed(0.4)
            waits[-1] += 1
        pace.failed(1.2)
    assert waits == [1, 2, 4, 8, 16, 16, 16]
    for _ in range(3):
        pace.failed(np.inf)
    assert pace.halvings == 4


def test_a_capture_that_ends_early_or_has_a_gap_is_refused():
    with pytest.raises(SpoiledLine, match="no firing near"):
        nearest_firings(np.arange(8.0), np.arange(9.0) - 0.4, 1, 1.0)
    with pytest.raises(SpoiledLine, match="20 ms apart instead of 10 ms"):
        check_steady(np.array([0, 0.01, 0.03, 0.04]), 0.01)


def test_averaging_keeps_saturation():
    samples = np.array([[10, 100, -100], [20, 0, 0]], np.int16)
    assert averaged(samples, np.array([[0, 1]]), (-100, 100)).tolist() == [[15, 100, -100]]
