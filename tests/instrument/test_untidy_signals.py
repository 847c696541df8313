"""Records that are sampled, ordered or placed untidily give the results of tidy ones."""

import numpy as np
import pytest
from scipy.signal import hilbert

from echotank import imaging
from echotank.instrument import FileError, image, open_image, open_scan
from echotank.instrument._console.traces import RECTIFIED, Trace, analyse
from support.plate import STEEL, WATER, burst, plate, transmit_pulse
from support.tank import small

X = np.arange(25) * 0.5e-3
TIMES = 24e-6 + np.arange(640) / 50e6
GATES = [{"name": "back", "follow": "interface", "start": "6 us", "end": "8 us"}]


def described(water="20 mm", **data):
    return {
        "data": {"axes": ["x", "time"], "rate": "50 MHz", "delay": "24 us", "x_step": "0.5 mm", **data},
        "probe": {"frequency": "5 MHz", "diameter": "6 mm"},
        "part": {
            "layers": [{"speed": "1480 m/s", "thickness": water}, {"speed": "5900 m/s", "thickness": "20 mm"}]
        },
        "gates": GATES,
    }


def imaged(folder, traces, changes):
    number = len(list(folder.glob("*.npy")))
    np.save(folder / f"{number}.npy", traces)
    image(folder / f"{number}.npy", folder / f"{number}.h5", changes=changes)
    return open_image(folder / f"{number}.h5")


@pytest.mark.parametrize(("first", "lag"), [(0, 1e-6), (-5e-6, 0)])
def test_a_record_that_holds_the_transmit_pulse_shows_the_water_path_and_the_flaw(tmp_path, first, lag):
    times = np.arange(first, 38e-6, 20e-9)
    traces = plate(times, X) + transmit_pulse(times - lag)
    with imaged(tmp_path, traces, described("auto", delay=f"{first * 1e6} us")) as saved:
        assert saved.parameters["layers"][0]["thickness"] == pytest.approx(0.02, abs=0.3e-3)
        assert (saved.indications[0].x, saved.indications[0].z) == pytest.approx((6e-3, 0.03), abs=1e-3)
        np.testing.assert_allclose(saved.map("back", "thickness"), 0.02, atol=0.02e-3)


def test_unsigned_samples_give_the_thickness(tmp_path):
    with imaged(tmp_path, np.round(plate(TIMES, X) * 120 + 128).astype(np.uint8), described()) as saved:
        np.testing.assert_allclose(saved.map("back", "thickness"), 0.02, atol=0.02e-3)


def test_the_consoles_rectified_trace_and_readings_have_no_offset():
    scale = imaging.DepthScale(imaging.Medium((imaging.Layer(WATER, 0.02), imaging.Layer(STEEL))))
    values = (plate(TIMES, X)[0] + 0.5).astype(np.float32)
    trace = Trace(values, imaging.Timebase(50e6, 24e-6, 640), None, "V", scale)
    analysis = analyse(trace, RECTIFIED, small(gates=GATES))
    assert analysis.y[:50].max() < 0.01
    assert analysis.readings["back"].amplitude == pytest.approx(0.3, abs=0.02)


def baseband(traces, times=TIMES):
    return hilbert(traces) * np.exp(-2j * np.pi * 5e6 * times)


@pytest.mark.parametrize(
    ("form", "data"),
    [
        (lambda rf: baseband(rf) + 0.05 - 0.02j, {"carrier": "5 MHz"}),
        (lambda rf: baseband(rf)[:, ::10], {"carrier": "5 MHz", "rate": "5 MHz"}),
        (hilbert, {"carrier": "5 MHz"}),
        (lambda rf: rf[:, ::8] + 0.3, {"rate": "6.25 MHz"}),
        (lambda rf: rf[:, ::12], {"rate": "4.1666666667 MHz"}),
    ],
    ids=["IQ", "decimated IQ", "analytic", "second zone", "third zone"],
)
def test_iq_and_band_pass_samples_are_read_as_the_traces_that_they_stand_for(tmp_path, form, data):
    np.save(tmp_path / "a.npy", form(plate(TIMES, X, cycles=5, noise=0)))
    with open_scan(tmp_path / "a.npy", changes=described(**data)) as scan:
        wanted = plate(scan.info.timebase.times, X, cycles=5, noise=0)
        assert scan.info.timebase.rate >= 49.9e6
        np.testing.assert_allclose(scan.line(0).samples, wanted, atol=0.02)
        assert any("band-pass" in entry["message"] for entry in scan.log()) == ("carrier" not in data)


def test_iq_samples_give_the_image_and_the_gates_of_their_traces(tmp_path):
    traces = plate(TIMES, X)
    with (
        imaged(tmp_path, traces, described()) as rf,
        imaged(tmp_path, baseband(traces)[:, ::4], described(carrier="5 MHz", rate="12.5 MHz")) as iq,
    ):
        assert iq.indications[0].z == pytest.approx(rf.indications[0].z, abs=0.05e-3)
        assert iq.indications[0].peak == pytest.approx(rf.indications[0].peak, rel=0.03)
        np.testing.assert_allclose(iq.map("back", "thickness"), 0.02, atol=0.02e-3)


def test_iq_samples_without_a_carrier_ask_for_it(tmp_path):
    np.save(tmp_path / "a.npy", baseband(plate(TIMES, X)))
    with pytest.raises(FileError, match=r'data\.carrier.*carrier = "5 MHz"'):
        open_scan(tmp_path / "a.npy", changes=described())


def test_a_wide_band_that_folds_is_left_as_it_is(tmp_path):
    np.save(tmp_path / "a.npy", plate(TIMES, X)[:, ::8])
    with open_scan(tmp_path / "a.npy", changes=described(rate="6.25 MHz")) as scan:
        assert scan.info.timebase.rate == 6.25e6


@pytest.mark.parametrize("iq", [False, True])
def test_an_array_that_samples_its_band_only_focuses_a_point(tmp_path, iq):
    x, times = (np.arange(32) - 15.5) * 0.3e-3, 20e-6 + np.arange(100) / (20e6 / 3)
    late = times - (0.02 + np.hypot(x[:, None] - 2e-3, 0.02)) / 1480
    envelope = np.exp(-((late * 5e6 / 3.5) ** 2))
    frame = envelope * np.exp(2j * np.pi * 5e6 * (late - times)) if iq else burst(late, 3.5)
    data = {"axes": ["angle", "rx", "time"], "rate": "6.666666667 MHz", "delay": "20 us"}
    changes = {
        "data": data | {"angles": ["0 deg", "0 deg", "1 deg"], "carrier": "5 MHz"},
        "probe": {"elements": 32, "pitch": "0.3 mm", "frequency": "5 MHz"},
        "part": {"layers": [{"speed": "1480 m/s"}]},
    }
    with imaged(tmp_path, frame[None], changes) as saved:
        assert (saved.indications[0].x, saved.indications[0].z) == pytest.approx((2e-3, 0.02), abs=0.1e-3)
