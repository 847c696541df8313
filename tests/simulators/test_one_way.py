"""The facing receiver, the reflector plate, the hydrophone and the turntable, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import hilbert
from scipy.special import j0, j1

from echotank.simulators import (
    Acoustics,
    ArrayTransducer,
    Block,
    Excitation,
    FacingReceiver,
    FlatBottomHole,
    Hydrophone,
    ReflectorPlate,
    SideDrilledHole,
    Slab,
    Specimen,
    Transducer,
    VirtualTank,
)

WATER, FREQUENCY, DIAMETER, STEP = 1480.0, 2.25e6, 0.01, 10e-9
WAVELENGTH, RADIUS = WATER / FREQUENCY, DIAMETER / 2
K = 2 * math.pi / WAVELENGTH
PROBE = Transducer(diameter=DIAMETER, delay=0.0, face_reflection=0.0)
ALUMINIUM = Slab(speed=6320, thickness=0.02)
ACRYLIC = Slab(speed=2730, thickness=0.012, density=1180, attenuation=200)
MIRROR = 1.6  # volts from a perfect mirror that touches the probe, at the default settings
FACE = 1e5  # pascals at the probe's face


def tank(*slabs, flaws=(), noise=0.0, probe=PROBE, **more):
    return Acoustics(Specimen(slabs=slabs, flaws=flaws, **more), probe, noise=noise)


def record(model, signal, at=(0, 0, 0), theta=0.0, **settings):
    return model.trace(at, 0, STEP, 16000, Excitation(**settings), signal=signal, theta=theta)


def tone(volts, time, half=2.5e-6):
    """The amplitude at the centre frequency of what arrives about `time`, with its phase from then."""
    t = STEP * np.arange(len(volts)) - time
    width = PROBE.spectral_width
    of_unit_pulse = -0.5j / (math.sqrt(2 * math.pi) * width)
    return STEP * np.sum((volts * np.exp(-2j * np.pi * FREQUENCY * t))[abs(t) < half]) / of_unit_pulse


def lommel(distance):
    """The mean pressure on a disc like the probe that faces it (Rogers and Van Buren 1974)."""
    s = K * RADIUS**2 / distance
    return 1 - np.exp(-1j * s) * (j0(s) + 1j * j1(s))


def in_water(distance):
    return math.exp(-25e-15 * FREQUENCY**2 * distance)


def through_plate(slab):
    """What goes through both faces of a plate in water, and what each reverberation keeps."""
    r = (slab.speed * slab.density - WATER * 1e3) / (slab.speed * slab.density + WATER * 1e3)
    return 1 - r**2, r**2


@pytest.mark.parametrize("path", [0.015, 0.05, 0.1])
def test_two_probes_in_water_couple_as_lommel_says(path):
    volts = record(tank(water_path=2 * path, receiver=FacingReceiver()), "through")
    expected = MIRROR * lommel(2 * path) * in_water(2 * path)
    assert tone(volts, 2 * path / WATER) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("slab", [ALUMINIUM, ACRYLIC])
@pytest.mark.parametrize("echo", [0, 1, 2])
def test_a_plate_delays_weakens_and_reverberates(slab, echo):
    volts = record(tank(slab, receiver=FacingReceiver(gap=0.02)), "through")
    inside = (2 * echo + 1) * slab.thickness
    passed, kept = through_plate(slab)
    expected = MIRROR * passed * kept**echo * 10 ** (-slab.attenuation * inside / 20) * in_water(0.05)
    expected *= lommel(0.05 + inside * slab.speed / WATER)
    assert tone(volts, 0.05 / WATER + inside / slab.speed) == pytest.approx(expected, rel=0.01)


def test_two_layers_pass_the_product_of_their_interfaces_however_lossy():
    lossy = replace(ACRYLIC, attenuation=4000)
    volts = record(tank(lossy, ALUMINIUM, receiver=FacingReceiver()), "through")
    z = np.array([WATER * 1e3, 2730 * 1180, 6320 * 2700, WATER * 1e3])
    expected = MIRROR * np.prod(2 * z[1:] / (z[1:] + z[:-1])) * 10 ** (-48 / 20) * in_water(0.06)
    expected *= lommel(0.06 + (0.012 * 2730 + 0.02 * 6320) / WATER)
    assert tone(volts, 0.06 / WATER + 0.012 / 2730 + 0.02 / 6320) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(("tilt", "within"), [(0.052, 0.03), (0.115, 0.13)])
def test_a_tilted_plate_agrees_with_a_sum_of_plane_waves(tilt, within):
    slab = replace(ALUMINIUM, thickness=0.015)
    volts = record(tank(slab, tilt=(tilt, 0), receiver=FacingReceiver()), "through")
    apart = 0.06 + slab.thickness / math.cos(tilt)
    kx, ky = np.meshgrid(*[np.linspace(-0.25, 0.25, 800) * K] * 2)
    across = np.hypot(kx, ky)
    kz = np.sqrt(K**2 - across**2)
    normal = kz * math.cos(tilt) - kx * math.sin(tilt)
    inside = np.sqrt((K * WATER / slab.speed) ** 2 - K**2 + normal**2 + 0j).conj()
    ratio = 1e3 * inside / (slab.density * normal)
    plate = 4 * ratio / (1 + ratio) ** 2 * np.exp(-1j * (inside - normal) * slab.thickness)
    waves = (j1(across * RADIUS) / across) ** 2 / math.pi * plate * np.exp(-1j * kz * apart)
    time = 0.06 / WATER + slab.thickness / slab.speed
    expected = MIRROR * in_water(0.06) * waves.sum() * (kx[0, 1] - kx[0, 0]) ** 2
    assert tone(volts, time, 2.1e-6) == pytest.approx(expected * np.exp(1j * K * WATER * time), rel=within)


def test_the_reflector_plate_echoes_through_the_part_and_beside_it():
    model = tank(ACRYLIC, reflector=ReflectorPlate(gap=0.008), extent=((-0.05, 0.05), (-0.05, 0.05)))
    steel = math.sqrt(through_plate(ReflectorPlate().slab)[1])
    expected = MIRROR * steel * through_plate(ACRYLIC)[0] ** 2 * 10 ** (-200 * 0.024 / 20) * in_water(0.076)
    expected *= lommel(0.076 + 0.024 * 2730 / WATER)
    time = 0.076 / WATER + 0.024 / 2730
    # The back wall's first repeat comes 2 microseconds earlier, and is taken out.
    alone = record(model, "echo") - record(tank(ACRYLIC), "echo")
    assert tone(alone, time) == pytest.approx(expected, rel=0.02)
    assert abs(alone[: round((time - 2e-6) / STEP)]).max() < 1e-3
    beside = tone(record(model, "echo", (0.1, 0, 0)), 0.1 / WATER)
    assert beside == pytest.approx(MIRROR * steel * lommel(0.1) * in_water(0.1), rel=0.02)


@pytest.mark.parametrize(
    ("signal", "behind", "time"),
    [
        ("through", {"receiver": FacingReceiver()}, 0.06 / WATER + 0.012 / 2730),
        ("echo", {"reflector": ReflectorPlate(gap=0.03)}, 0.12 / WATER + 0.024 / 2730),
    ],
)
def test_a_delamination_casts_a_round_shadow_with_half_the_sound_at_its_edge(signal, behind, time):
    model = tank(ACRYLIC, flaws=(FlatBottomHole(x=0, y=0, depth=0.006, diameter=0.04),), **behind)

    def level(x, y):
        return abs(tone(record(model, signal, (x, y, 0)), time))

    clear = level(0.06, 0)
    assert clear == pytest.approx(abs(tone(record(tank(ACRYLIC, **behind), signal), time)), rel=1e-3)
    assert level(0, 0) < 1e-3 * clear
    for angle in (0, math.pi / 4, 2):
        assert level(0.02 * math.cos(angle), 0.02 * math.sin(angle)) == pytest.approx(clear / 2, rel=0.07)


def test_a_hole_shadows_along_its_length_and_beside_the_part_there_is_only_water():
    hole = SideDrilledHole(x=0.01, depth=0.01, diameter=0.003)
    model = tank(ALUMINIUM, flaws=(hole,), receiver=FacingReceiver(), extent=((-0.05, 0.05), (-1, 1)))
    time = 0.06 / WATER + 0.02 / 6320
    under, along, clear = (
        abs(tone(record(model, "through", (x, y, 0)), time)) for x, y in ((0.01, 0), (0.01, 0.2), (-0.02, 0))
    )
    assert under == pytest.approx(along) and 0.4 * clear < under < 0.8 * clear
    beside = record(model, "through", (0.1, 0, 0))
    assert tone(beside, 0.08 / WATER) == pytest.approx(MIRROR * lommel(0.08) * in_water(0.08), rel=0.01)


def pressure(model, x, y, distance):
    """Of a hydrophone of 1 microvolt per pascal, 200 mm down, over that at the probe's face."""
    volts = record(model, "hydrophone", (x, y, 0.2 - distance))
    return tone(volts, distance / WATER, 30e-6) / 1e-6 / FACE / in_water(distance)


def test_the_hydrophone_finds_a_pistons_axis_and_its_last_maximum():
    model = tank(hydrophone=Hydrophone(z=0.2, diameter=2e-5))
    distances = np.arange(0.004, 0.08, 0.0005)
    found = np.array([pressure(model, 0, 0, each) for each in distances])
    assert found == pytest.approx(1 - np.exp(-1j * K * (np.hypot(distances, RADIUS) - distances)), abs=0.01)
    far = distances > 0.02
    assert distances[far][abs(found[far]).argmax()] == pytest.approx(DIAMETER**2 / 4 / WAVELENGTH, rel=0.02)


def test_far_away_the_beam_is_a_pistons():
    model = tank(hydrophone=Hydrophone(z=0.2, diameter=1e-4), probe=replace(PROBE, diameter=0.006))
    sine = 0.705 * WAVELENGTH / 0.006
    side = pressure(model, 0, 0.18 * sine, 0.18 * math.sqrt(1 - sine**2))
    assert abs(side / pressure(model, 0, 0, 0.18)) == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize(("x", "distance"), [(0.0003, 0.019), (0.005, 0.008), (0.0056, 0.01), (0.02, 0.03)])
def test_a_wide_hydrophone_averages_the_rayleigh_integral_over_its_face(x, distance):
    def disc(radius, rings):
        node, weight = np.polynomial.legendre.leggauss(rings)
        r, turns = radius * (node + 1) / 2, np.exp(2j * np.pi * np.arange(3 * rings) / (3 * rings))
        return np.outer(r, turns).ravel(), np.repeat(r * weight / (r @ weight), 3 * rings) / (3 * rings)

    (source, sent), (face, heard) = disc(RADIUS, 40), disc(0.0005, 8)
    way = np.hypot(abs(source[:, None] - face - x), distance)
    expected = 0.5j * K * RADIUS**2 * sent @ (np.exp(-1j * K * (way - distance)) / way) @ heard
    found = pressure(tank(hydrophone=Hydrophone(z=0.2, diameter=0.001)), x, 0, distance)
    assert found == pytest.approx(expected, rel=0.02, abs=1e-3)


def test_the_hydrophone_follows_voltage_and_sensitivity_but_not_gain():
    usual = record(tank(hydrophone=Hydrophone()), "hydrophone")
    other = record(tank(hydrophone=Hydrophone(sensitivity=3e-6)), "hydrophone", voltage=100, gain=50)
    assert abs(usual).max() > 0.1 and other == pytest.approx(1.5 * usual, abs=1e-6)


def test_a_hydrophone_stands_behind_the_part_unless_told_otherwise():
    envelope = abs(hilbert(record(tank(ALUMINIUM, hydrophone=Hydrophone()), "hydrophone")))
    assert envelope.argmax() * STEP == pytest.approx(0.06 / WATER + 0.02 / 6320, abs=40e-9)


def test_the_pulsers_through_input_hears_the_facing_receiver_at_the_pulsers_gain():
    model = tank(ALUMINIUM, receiver=FacingReceiver(gain=0))
    switched = record(model, "echo", receiver="through")
    assert abs(switched).max() > 0.1 and switched == pytest.approx(10 * record(model, "through"), abs=1e-5)
    assert not record(tank(ALUMINIUM), "echo", receiver="through").any()


def test_each_signal_has_noise_of_its_own():
    model = tank(receiver=FacingReceiver(), hydrophone=Hydrophone(), noise=20e-6)
    noise = [record(model, signal, on=False) for signal in ("through", "hydrophone", "echo")]
    assert abs(np.corrcoef(noise) - np.eye(3)).max() < 0.05
    assert np.array_equal(noise[2], record(tank(noise=20e-6), "echo", on=False))


@pytest.mark.parametrize("signal", ["echo", "through"])
@pytest.mark.parametrize("theta", [math.pi / 2, -1.5 * math.pi, 4.5 * math.pi])
def test_a_quarter_turn_carries_flaws_and_edges_from_x_to_y(signal, theta):
    def part(x, y, **more):
        flaws = (FlatBottomHole(x=x, y=y, depth=0.01, diameter=0.004),)
        return tank(ALUMINIUM, flaws=flaws, receiver=FacingReceiver(), **more)

    turned = part(0.03, 0.005, extent=((0, 0.034), (-0.01, 0.02)), turntable=(0.01, 0.005))
    built_so = part(0.01, 0.025, extent=((-0.005, 0.025), (-0.005, 0.029)))
    at = (0.011, 0.026, 0)
    assert record(turned, signal, at, theta) == pytest.approx(record(built_so, signal, at), abs=1e-4)
    assert abs(record(turned, signal, at) - record(built_so, signal, at)).max() > 0.05


def test_the_tank_turns_the_part_to_where_other_axes_say_it_is():
    with VirtualTank(backlash=0.001) as virtual:
        assert "theta" not in virtual.position()
        virtual.place({"theta": 7.0})
        assert virtual.position()["theta"] == virtual._firing(virtual._clock.now()).theta == 7.0


ARRAY = ArrayTransducer(elements=((0, 0), (0.001, 0)), element_size=(5e-4, 5e-4))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: record(tank(), "through"), "no signal 'through'.*facing receiver"),
        (lambda: tank(receiver=FacingReceiver(), reflector=ReflectorPlate()), "hide the facing receiver"),
        (lambda: tank(ALUMINIUM, hydrophone=Hydrophone(), reflector=ReflectorPlate()), "hide the hydrophone"),
        (lambda: tank(ALUMINIUM, hydrophone=Hydrophone(z=0.04)), "inside the part"),
        (lambda: tank(ALUMINIUM, receiver=FacingReceiver(), tilt=(0.3, 0)), "up to a tilt of 6.7 degrees"),
        (lambda: VirtualTank(Specimen(hydrophone=Hydrophone()), ARRAY), "only for a single probe"),
        (lambda: VirtualTank(transducer=ARRAY).place({"theta": 1}), "turntable"),
        (lambda: VirtualTank(Block(resolution=10)).place({"theta": 1}), "turntable"),
        (lambda: Hydrophone(sensitivity=0), "sensitivity must be above 0"),
    ],
)
def test_what_cannot_be_modelled_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
