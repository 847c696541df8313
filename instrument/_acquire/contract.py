"""What drivers that fire and record must do, as checks for real and simulated instruments alike."""

import dataclasses
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from echotank import drivers

from .._setup import Setup
from .._setup.units import format_quantity
from .front_end import array_settings
from .inputs import Inputs

Need = Literal["nothing", "motion", "firing", "a simulator"]

_SEGMENTS = 3
_PROMPT = 2.0  # seconds within which a cancelled wait must end, braking included


class Breach(Exception):
    """An instrument did not do what its role promises."""


@dataclass(frozen=True)
class Clause:
    """One promise. ``test`` returns a remark for the table, or raises."""

    name: str
    test: Callable[[], str]
    needs: Need = "nothing"


def expect(holds: object, otherwise: str) -> None:
    if not holds:
        raise Breach(otherwise)


@contextmanager
def refused(kind: type[Exception], what: str) -> Iterator[None]:
    try:
        yield
    except kind:
        return
    raise Breach(f"{what} was not refused with {kind.__name__}")


@contextmanager
def cancelled(instrument: drivers.Instrument) -> Iterator[None]:
    """Expect the block to end at once, since the instrument's waits are cancelled."""
    began = time.perf_counter()
    instrument.cancel.set()
    try:
        with refused(drivers.Cancelled, "a cancelled wait"):
            yield
    finally:
        instrument.cancel.clear()
    expect(time.perf_counter() - began < _PROMPT, f"cancelling took more than {_PROMPT:g} s")


def pulser_clauses(pulser: drivers.Pulser, wanted: drivers.PulserSettings) -> list[Clause]:
    def configures() -> str:
        used = pulser.configure(wanted)
        expect(pulser.settings() == used, f"it took {used} but reports {pulser.settings()}")
        return f"{used.gain:g} dB, {used.voltage:g} V, {used.damping:g} ohm, {used.prf:g} Hz"

    def refuses() -> str:
        before = pulser.settings()
        with refused(drivers.SettingError, "a gain that is not a number"):
            pulser.configure(dataclasses.replace(wanted, gain=float("nan")))
        expect(pulser.settings() == before, "a refused setting changed the others")
        return ""

    def switches() -> str:
        before = pulser.settings()
        try:
            pulser.set_enabled(True)
            expect(pulser.settings() == before, "switching on changed its settings")
        finally:
            pulser.set_enabled(False)
        return ""

    return [
        Clause("reads its settings back", configures),
        Clause("refuses a bad setting", refuses),
        Clause("switches on and off", switches, "firing"),
    ]


def digitizer_clauses(inputs: Inputs, pulser: drivers.Pulser | None, *, sweeps: bool) -> list[Clause]:
    """``pulser`` is one that has kept its own contract. With ``sweeps``, segmented memory is tried too."""
    digitizer = inputs.digitizer

    def configures() -> str:
        records = inputs.configure()
        for _ in range(2):  # reading them must not change them, and recorded checks hold both
            reported = inputs.records()
            expect(reported == records, f"it took {_listed(records)} but reports {_listed(reported)}")
        for record, wanted in zip(records, inputs.wanted, strict=True):
            slack, end = 2 / record.rate, record.delay + record.samples / record.rate
            covered = record.delay <= wanted.delay + slack and end >= wanted.delay + wanted.duration - slack
            expect(covered and record.rate >= wanted.rate * 0.999, f"{record} does not cover {wanted}")
        return inputs.remark(f"{r.samples} samples at {format_quantity(r.rate, 'Hz', 5)}" for r in records)

    def refuses() -> str:
        with refused(drivers.SettingError, "a negative duration"):
            digitizer.configure(dataclasses.replace(inputs.wanted[0], duration=-1.0))
        return ""

    @contextmanager
    def firing() -> Iterator[tuple[drivers.Record, ...]]:
        if pulser is None:
            raise Breach("there is no working pulser to trigger it")
        records = inputs.configure()
        try:
            pulser.set_enabled(True)
            yield records
        finally:
            pulser.set_enabled(False)

    def captures() -> str:
        if not isinstance(digitizer, drivers.Segmented) or (limits := digitizer.segment_limits()) is None:
            raise Breach('it has no segmented memory for this record; use mode = "stepped"')
        count = min(_SEGMENTS, limits.count)
        with firing() as records:
            try:
                digitizer.arm(count)
                deadline = time.perf_counter() + _PROMPT + count
                while digitizer.captured() < count and time.perf_counter() < deadline:
                    time.sleep(0.01)
                caught = digitizer.read_segments()
            finally:
                digitizer.disarm()
        shapes = [samples.shape for samples in (caught.samples, *caught.others)]
        whole = shapes == [(count, record.samples) for record in records]
        expect(whole, f"armed for {count} firings, it gave the shape {_listed(shapes)}")
        return f"up to {limits.count} firings, {limits.rate:.0f} a second"

    def acquires() -> str:
        with firing() as records:
            ascans = inputs.acquire()
        expect(len(ascans) == len(records), f"it gave {len(ascans)} A-scans for {len(records)} inputs")
        return inputs.remark(map(_peak, ascans, records))

    def cancels() -> str:
        records = inputs.records()
        with cancelled(digitizer):
            inputs.acquire()
        expect(inputs.records() == records, "its settings changed when it was cancelled")
        return ""

    return [
        Clause("records the window asked for", configures),
        Clause("refuses a bad setting", refuses),
        Clause("acquires an A-scan", acquires, "firing"),
        *([Clause("captures segments", captures, "firing")] if sweeps else []),
        Clause("stops waiting when cancelled", cancels, "firing"),
    ]


def _listed(values: Iterable[object]) -> str:
    return " and ".join(map(str, values))


def _peak(codes: NDArray[np.int16], record: drivers.Record) -> str:
    expect(
        (codes.dtype.name, codes.shape) == ("int16", (record.samples,)),
        f"it gave {codes.dtype} {codes.shape}",
    )
    clipped = codes.min() <= record.clip[0] or codes.max() >= record.clip[1]
    return f"peak {np.abs(codes * record.scale + record.offset).max():.3g} V{', clipped' if clipped else ''}"


def array_clauses(array: drivers.ArraySystem, setup: Setup) -> list[Clause]:
    def configures() -> str:
        used = array.configure(array_settings(setup)[1])
        expect(array.record() == used, "it reports other settings than it took")
        return f"{len(used.firings)} firings of {used.record.samples} samples; {array.channels} channels"

    def refuses() -> str:
        beyond = drivers.Firing(((array.channels + 1, 0.0),), (1,))
        with refused(drivers.SettingError, "a channel that it does not have"):
            array.configure(drivers.ArraySettings(firings=(beyond,)))
        return ""

    def acquires() -> str:
        used, codes = array.record(), array.acquire()
        shape = (sum(len(firing.receive) for firing in used.firings), used.record.samples)
        expect((codes.dtype.name, codes.shape) == ("int16", shape), f"it gave {codes.dtype} {codes.shape}")
        return f"{shape[0]} A-scans"

    def cancels() -> str:
        with cancelled(array):
            array.acquire()
        array.stop()
        return ""

    return [
        Clause("takes the delay laws", configures),
        Clause("refuses a bad setting", refuses),
        Clause("acquires a frame", acquires, "firing"),
        Clause("stops waiting when cancelled", cancels, "firing"),
    ]
