"""What fires and records: a pulser with a digitizer, or an array system."""

import dataclasses
import hashlib
import statistics
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import drivers, imaging

from .._errors import ScanError
from .._setup import Setup, setup_error
from .inputs import Inputs

Settings = dict[str, dict[str, Any]]

# The keys of a set-up that an array system's complaints are really about.
_OWNERS = {"rig.array.channels": "probe.elements", "rig.array.firings": "firing"}


_REMEMBERED = 5  # acquisitions, whose median time counts


@dataclasses.dataclass(frozen=True)
class Times:
    """Seconds for ``checking`` the settings, and for ``acquiring``, which is None until it can be timed."""

    checking: float
    acquiring: drivers.AscanTimes | None


class FrontEnd(ABC):
    """After ``configure``: the ``records`` of the channels, an array's ``firing`` as it is really sent, and
    the ``seconds`` that one acquisition fires for."""

    records: tuple[drivers.Record, ...]
    firing: imaging.Pairs | imaging.PlaneWaves | None = None
    seconds: float

    def __init__(self) -> None:
        self._timed_for: tuple[drivers.Record, ...] = ()  # the records that the next two are about
        self._times: Times | None = None
        self._acquisitions: deque[float] = deque(maxlen=_REMEMBERED)  # seconds, besides the firing

    @abstractmethod
    def configure(self, setup: Setup) -> None:
        """Apply the settings of ``setup``. Nothing fires."""

    @abstractmethod
    def settings(self, *, ask: bool = False) -> Settings:
        """What each instrument uses, by role, and each named channel, by ``channel_key``.

        That is as configured, or with ``ask`` as the instruments say now.
        """

    @abstractmethod
    def set_enabled(self, enabled: bool) -> None:
        """Get ready to acquire, or stop firing."""

    @abstractmethod
    def _acquire(self) -> Sequence[NDArray[np.int16]]: ...

    def acquire(self) -> Sequence[NDArray[np.int16]]:
        """For each channel one A-scan (samples,), or an array's frame (A-scans, samples)."""
        self._forget_other_times()
        began = time.perf_counter()
        ascans = self._acquire()
        self._acquisitions.append(max(0.0, time.perf_counter() - began - self.seconds))
        return ascans

    def times(self) -> Times:
        """Time the instruments, without firing. One that cannot be timed so is, whenever it acquires."""
        self._forget_other_times()
        if self._times is None:
            began = time.perf_counter()
            with suppress(drivers.ProtocolError, drivers.InstrumentTimeout):  # a scan will report it
                self.settings(ask=True)
                self._times = Times(time.perf_counter() - began, self._time_acquiring())
        times = self._times or Times(0.0, None)
        if times.acquiring is None and self._acquisitions:
            seconds = statistics.median(self._acquisitions)
            return Times(times.checking, drivers.AscanTimes(capture=seconds, read=0.0))
        return times

    def _time_acquiring(self) -> drivers.AscanTimes | None:
        return None

    def _forget_other_times(self) -> None:
        if self._timed_for != self.records:
            self._timed_for = self.records
            self._times = None
            self._acquisitions.clear()


class PulseEcho(FrontEnd):
    pulser_settings: drivers.PulserSettings
    inputs: Inputs

    def __init__(self, pulser: drivers.Pulser, digitizer: drivers.Digitizer) -> None:
        super().__init__()
        self.pulser, self.digitizer = pulser, digitizer

    def configure(self, setup: Setup) -> None:
        assert setup.rig and setup.rig.pulser and setup.rig.digitizer
        with blaming(setup, "rig.pulser"):
            self.pulser_settings = self.pulser.configure(setup.rig.pulser.settings())
        with blaming(setup, "rig.digitizer"):
            inputs = Inputs(self.digitizer, setup)
            self.records = inputs.configure()
        self.inputs = inputs
        self._names = [channel.name for channel in setup.channels]
        self.seconds = self.records[0].averages / self.pulser_settings.prf

    def settings(self, *, ask: bool = False) -> Settings:
        if ask:
            return self.settings_from(self.pulser.settings(), self.inputs.records())
        return self.settings_from(self.pulser_settings, self.records)

    def settings_from(self, pulser: drivers.PulserSettings, records: Sequence[drivers.Record]) -> Settings:
        """What ``settings`` gives for these answers. The digitizer's own are those of the first channel."""
        named = zip(self._names, records, strict=False)
        return {
            "pulser": dataclasses.asdict(pulser),
            **{channel_key(name): dataclasses.asdict(record) for name, record in named},
            "digitizer": dataclasses.asdict(records[0]),
        }

    def set_enabled(self, enabled: bool) -> None:
        self.pulser.set_enabled(enabled)

    def _acquire(self) -> Sequence[NDArray[np.int16]]:
        return self.inputs.acquire()

    def _time_acquiring(self) -> drivers.AscanTimes | None:
        return self.digitizer.time_ascans() if isinstance(self.digitizer, drivers.DeferredRead) else None


class ArrayFrontEnd(FrontEnd):
    def __init__(self, array: drivers.ArraySystem) -> None:
        super().__init__()
        self.array = array

    def configure(self, setup: Setup) -> None:
        assert setup.rig and setup.rig.array
        self.firing, settings = array_settings(setup)
        with blaming(setup, "rig.array"):
            self._used = used = self.array.configure(settings)
        self._described = _describe(used)
        self.records = (used.record,)
        self.seconds = len(used.firings) * used.record.averages / used.prf
        if isinstance(waves := self.firing, imaging.PlaneWaves):
            delays, first = waves.delays.copy(), setup.rig.array.first_channel
            for row, shot in zip(delays, used.firings, strict=True):
                channels, times = np.array(shot.transmit).T
                row[channels.astype(int) - first] = times
            decibels = np.array([shot.gain for shot in used.firings])
            self.firing = imaging.PlaneWaves(
                waves.polar, waves.azimuth, delays, 10 ** ((decibels - decibels.min()) / 20)
            )

    def settings(self, *, ask: bool = False) -> Settings:
        now = self.array.record() if ask else self._used
        return {"array": self._described if now == self._used else _describe(now)}

    def set_enabled(self, enabled: bool) -> None:
        if not enabled:
            self.array.stop()

    def _acquire(self) -> Sequence[NDArray[np.int16]]:
        return (self.array.acquire(),)


def channel_key(name: str) -> str:
    return f"{name!r} channel"


def array_settings(setup: Setup) -> tuple[imaging.Pairs | imaging.PlaneWaves, drivers.ArraySettings]:
    """The frame that the set-up asks for, and the settings that make an array system fire it."""
    assert setup.rig and setup.rig.array
    section, probe, chosen = setup.rig.array, setup.probe.probe(), setup.firing
    if not probe.elements:
        raise setup_error(
            setup, "probe.elements", "is missing; an array needs elements and pitch, or centres"
        )
    if setup.part is None:
        raise setup_error(setup, "part.layers", "is missing; the firing follows from the sound speeds")
    try:
        firing = chosen.firing(probe, setup.part.medium(water_path=1.0))  # only the speeds matter
    except ValueError as error:
        raise setup_error(
            setup, "firing.directions" if chosen.directions else "firing.angles", str(error)
        ) from error
    first, gain = section.first_channel, section.gain
    if isinstance(firing, imaging.Pairs):
        shots = [
            drivers.Firing(
                ((int(sender) + first, 0.0),),
                tuple((firing.receive[firing.transmit == sender] + first).tolist()),
                gain,
            )
            for sender in np.unique(firing.transmit)
        ]
    else:
        every = range(first, first + len(probe.elements))
        live = np.setdiff1d(np.arange(len(every)), probe.dead)
        delays = firing.delays - firing.delays[:, live].min(axis=1, keepdims=True)
        firing = imaging.PlaneWaves(firing.polar, firing.azimuth, delays)
        shots = [
            drivers.Firing(
                tuple(zip((live + first).tolist(), row[live].tolist(), strict=True)),
                tuple(every),
                gain + extra,
            )
            for row, extra in zip(delays, chosen.extra_gains(), strict=True)
        ]
    return firing, section.settings(tuple(shots))


def _describe(used: drivers.ArrayRecord) -> dict[str, Any]:
    """The delays are in the scan's firing; here a digest of the laws is enough to show a change."""
    own = {key: value for key, value in vars(used).items() if key not in ("record", "firings")}
    gains, digest = (
        [shot.gain for shot in used.firings],
        hashlib.blake2b(repr(used.firings).encode(), digest_size=4),
    )
    return {
        **dataclasses.asdict(used.record),
        **own,
        "gain": min(gains),
        "firings": len(gains),
        "laws": digest.hexdigest(),
    }


@contextmanager
def blaming(setup: Setup, key: str) -> Iterator[None]:
    """Name the set-up's table, and its key where there is one, in an instrument's complaint."""
    try:
        yield
    except drivers.SettingError as error:
        blamed = f"{key}.{error.key}"
        if blamed in _OWNERS:
            raise setup_error(setup, _OWNERS[blamed], str(error)) from error
        raise setup_error(setup, blamed, str(error).removeprefix(f"{error.key}: ")) from error
    except drivers.Cancelled:
        raise
    except drivers.InstrumentError as error:
        raise ScanError(f"{key}: {error}") from error
