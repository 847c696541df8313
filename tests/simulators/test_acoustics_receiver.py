"""The virtual tank's electronics, its time base, and what it refuses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from echotank.simulators._physics.electronics import Excitation
from echotank.simulators._physics.flaws import FlatBottomHole, SideDrilledHole
from echotank.simulators._physics.probes import Transducer
from echotank.simulators._physics.single_probe.acoustics import Acoustics
from echotank.simulators._physics.specimen import Slab, Specimen
from support.echoes import ALUMINIUM, WATER, around, phasor, quiet

ORIGIN = (0, 0, 0)
WIDE = FlatBottomHole(x=0, y=0, depth=0.01, diameter=0.1)


def wall(**excitation):
    return phasor(around(quiet(), 0.12 / WATER, **excitation))


def test_default_levels_suit_a_digitizer():
    tank = Acoustics(Specimen(), Transducer())
    hole = tank.specimen.flaws[0]
    front, over = 0.06 / WATER + 1e-6, (hole.x, hole.y, 0)
    assert 0.5 < abs(around(tank, front)).max() < 1
    clipped = around(tank, front, gain=40)
    assert (clipped.dtype, clipped.min(), clipped.max()) == (np.float32, -2, 2)
    time = front + 2 * hole.depth / 6320
    assert abs(around(tank, time, over, gain=40)).max() > 10 * around(tank, time, (0.2, 0, 0), gain=40).std()


def test_gain_voltage_energy_and_damping_set_the_level():
    assert wall(gain=0) / wall() == pytest.approx(0.1, rel=1e-4)
    assert wall(voltage=300) / wall() == pytest.approx(1.5, rel=1e-4)
    for name, values in (("energy", range(4)), ("damping", (32, 100, 1000))):
        levels = np.array([abs(wall(gain=0, **{name: value})) for value in values])
        assert (levels[1:] > 1.1 * levels[:-1]).all()


def test_filters_are_3_db_down_at_their_corners_and_causal():
    assert wall(low_pass=2.25e6) / wall() == pytest.approx(-1j / 2**0.5, rel=0.01)
    assert wall(high_pass=2.25e6) / wall() == pytest.approx(1j / 2**0.5, rel=0.01)
    assert abs(wall(high_pass=12.5e6) / wall()) == pytest.approx((2.25 / 12.5) ** 2, rel=0.01)


@pytest.mark.parametrize("interval", [1e-9, 40e-9])
def test_with_the_pulser_off_there_is_only_noise_which_filters_and_averaging_reduce(interval):
    tank = Acoustics(Specimen(), Transducer(), noise=1e-4)

    def noise(averages=1, **settings):
        return tank.trace(ORIGIN, 35e-6, interval, 100_000, Excitation(on=False, **settings), averages)

    assert noise().std() == pytest.approx(1e-3, rel=0.04)
    assert noise(16, gain=40).std() == pytest.approx(1e-2 / 4, rel=0.04)
    assert noise(low_pass=3e6).std() == pytest.approx(1e-3 * (3 / 35) ** 0.5, rel=0.1)
    assert abs(np.corrcoef(noise(), noise())[0, 1]) < 0.05


def test_a_seed_repeats_the_noise():
    first, again, other = (around(Acoustics(Specimen(), Transducer(), seed=seed), 0) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()


TANK = Acoustics(Specimen(tilt=(0.02, 0)), Transducer(), noise=0)
WHOLE = TANK.trace((0.012, 0.01, 0), -20e-6, 2e-9, 120_000, Excitation())


@given(
    first=st.integers(0, 119_999), every=st.sampled_from([1, 7, 20, 500, 20_000]), most=st.integers(1, 3000)
)
def test_echoes_do_not_depend_on_the_window_or_the_rate(first, every, most):
    expected = WHOLE[first::every][:most]
    found = TANK.trace((0.012, 0.01, 0), first * 2e-9 - 20e-6, every * 2e-9, len(expected), Excitation())
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize(
    ("position", "start", "interval"),
    [((0, 0, 0.05), 0, 1e-7), (ORIGIN, -1, 1e-7), (ORIGIN, 1, 1e-7), (ORIGIN, 0, 1.0)],
    ids=["probe in the part", "before firing", "long after", "slow time base"],
)
def test_silence_where_no_echo_can_be(position, start, interval):
    assert abs(TANK.trace(position, start, interval, 1000, Excitation())).max() < 1e-6


def test_a_wire_in_open_water_is_heard_until_the_probe_has_passed_it():
    tank = quiet(slabs=(), flaws=(SideDrilledHole(depth=-0.02, diameter=0.0003),))
    assert abs(around(tank, 0.08 / WATER)).max() > 0.01
    assert not around(tank, 20e-6, (0, 0, 0.05), samples=4000).any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Slab(speed=6.32, thickness=0.01), "slab speed must be at least 100 and at most 20000 m/s"),
        (lambda: Slab(speed=6320, thickness=float("nan")), "slab thickness"),
        (lambda: Transducer(frequency=2.25), "probe frequency"),
        (lambda: Transducer(bandwidth=67), "fraction"),
        (lambda: Excitation(energy=4), "0, 1, 2 or 3"),
        (lambda: Excitation(high_pass=0), "None, for no filter"),
        (lambda: SideDrilledHole(depth=0.001, diameter=0.004), "cuts the top"),
        (lambda: SideDrilledHole(x=0.01, along="x", depth=0.01, diameter=0.001), "give its y"),
        (lambda: FlatBottomHole(x=0, y=0, depth=-0.01, diameter=0.001), "depth must be above 0"),
        (lambda: Specimen(tilt=(3, 0)), "tilt along x .* rad"),
        (lambda: Specimen(slabs=(Slab(speed=6320, thickness=0.01),)), "below the part"),
        (lambda: Specimen(slabs=(ALUMINIUM,), extent=((0, 0.02), (0, 0.1))), "outside the part"),
        (lambda: Specimen(extent=(0, 1, 0, 1)), "x_min"),
        (lambda: quiet(Transducer(diameter=2e-4), flaws=(WIDE,)), "too wide"),
        (lambda: TANK.trace((0, 0), 0, 1e-8, 10, Excitation()), "three finite"),
        (lambda: TANK.trace(ORIGIN, 0, 0, 10, Excitation()), "interval"),
        (lambda: TANK.trace(ORIGIN, 0, 1e-8, 10, Excitation(), 0), "averages"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
