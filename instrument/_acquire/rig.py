"""The instruments of a set-up, connected."""

import dataclasses
import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from echotank import drivers
from echotank.imaging import Timebase

from .._errors import ScanError
from .._scan.channels import Channel, Coding
from .._setup import Setup, setup_error
from .._setup.channels import channels_of
from .._setup.fields import unknown
from .._setup.rig import Connection, RigSection
from .._setup.stored import check_runnable
from .._system.windows import keeping_time
from .front_end import ArrayFrontEnd, FrontEnd, PulseEcho, Settings, blaming, channel_key
from .reservation import reserved
from .safety import Step, in_words, try_each
from .scanner import Controller, Scanner
from .simulation import imitate_pulser, simulated
from .transcripts import begin_transcripts, connect

_log = logging.getLogger(__name__)


def rig_section(setup: Setup) -> RigSection:
    if setup.rig is None:
        raise setup_error(
            setup, "rig", "is missing; a scan needs [rig.axes], [rig.pulser] and [rig.digitizer]"
        )
    return setup.rig


class Rig:
    """Connects without moving or firing, and starts the simulators that the set-up asks for.

    Setting ``cancel`` interrupts any wait. Closing stops the axes and the pulser and restores their settings.
    """

    def __init__(
        self,
        setup: Setup,
        cancel: threading.Event | None = None,
        transcripts: Path | None = None,
        warn: Callable[[str], None] = _log.warning,
    ) -> None:
        check_runnable(setup)
        self._warn = warn
        self.setup = setup
        self.cancel = cancel or threading.Event()
        self._drivers: dict[tuple[str, str], Any] = {}
        with ExitStack() as stack:
            running, tank = stack.enter_context(simulated(setup))
            given = rig_section(setup)
            recorder = given.array or given.digitizer
            # The virtual tank matters only where the echoes come from it.
            self._tank = tank if recorder is not None and recorder.simulated else None
            self.section, self._transcripts = rig_section(running), transcripts
            stack.enter_context(reserved(self.section))
            stack.enter_context(keeping_time())
            if transcripts is not None:
                begin_transcripts(transcripts, setup, running)
            found = {key: self._connect(key, part, stack) for key, part in self.section.connections().items()}
            controllers = [Controller(*pair) for pair in zip(self.section.axes, found.values(), strict=False)]
            for controller, axes in zip(controllers, given.axes, strict=True):
                if self._tank is not None and not axes.simulated:
                    controller.follower = self._tank.place
            self.front: FrontEnd = (
                ArrayFrontEnd(found["rig.array"])
                if self.section.array
                else PulseEcho(found["rig.pulser"], found["rig.digitizer"])
            )
            self._check_axis_names(list(found), controllers)
            self.scanner = Scanner(
                controllers, {str(axis): pair for axis, pair in self.section.limits.items()}
            )
            self.configure(setup)
            self._stack = stack.pop_all()

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The set-up's channels, as they are really recorded."""
        return tuple(
            Channel(
                name=section.name,
                one_way=section.one_way,
                timebase=Timebase(record.rate, record.delay, record.samples),
                coding=Coding(dtype="int16", scale=record.scale, offset=record.offset, clip=record.clip),
            )
            for section, record in zip(channels_of(self.setup.channels), self.front.records, strict=True)
        )

    @property
    def timebase(self) -> Timebase:
        return self.channels[0].timebase

    @property
    def coding(self) -> Coding:
        return self.channels[0].coding

    @property
    def imitates_pulser(self) -> bool:
        """Whether the virtual tank gives the echoes, and knows of the pulser only the settings it is told."""
        pulser = rig_section(self.setup).pulser
        return self._tank is not None and pulser is not None and not pulser.simulated

    def idle_simulators(self) -> list[str]:
        """The keys of simulated instruments that have no effect on what a real one records."""
        parts = rig_section(self.setup).connections()
        return [key for key, part in parts.items() if part.simulated and self._tank is None]

    def configure(self, setup: Setup) -> None:
        """Apply the settings of ``setup``, whose connections must be this rig's."""
        section = rig_section(setup)
        self.front.configure(setup)
        if self._tank is not None and self.imitates_pulser and isinstance(self.front, PulseEcho):
            imitate_pulser(setup, self.front.pulser_settings, self._tank)
        self.scanner.limits = {str(axis): pair for axis, pair in section.limits.items()}
        self.setup = setup

    def read_back(self) -> dict[str, dict[str, Any]]:
        """What each instrument is and the settings it really uses, in SI units, by its key in the set-up.

        A controller that holds settings which give positions their meaning has them as ``frame``, by axis.
        A digitizer has those of each channel that the set-up names as ``channels``.
        """
        settings: list[dict[str, Any]] = [
            {axis: _axis_facts(self.scanner.info[axis]) for axis in controller.section.axes}
            for controller in self.scanner.controllers
        ]
        used = self.front.settings()
        settings += [used[role] for role in ("pulser", "digitizer", "array") if role in used]
        told: dict[str, dict[str, Any]] = {
            key.removeprefix("rig."): {
                "model": part.model,
                "identity": self._drivers[part.model, part.address].identity,
                "settings": values,
            }
            for (key, part), values in zip(self.section.connections().items(), settings, strict=True)
        }
        for facts, controller in zip(told.values(), self.scanner.controllers, strict=False):
            frame = controller.driver.frame
            if held := {
                axis: dict(frame[name]) for axis, name in controller.section.axes.items() if name in frame
            }:
                facts["frame"] = held
        if named := {channel.name: used[channel_key(channel.name)] for channel in self.setup.channels}:
            told["digitizer"]["channels"] = named
        return told

    def check_settings(self, now: Settings | None = None) -> None:
        """Raise ScanError if the instruments, asked again or as given ``now``, differ from what was set."""
        now = now or self.front.settings(ask=True)
        for name, was in self.front.settings().items():
            if changes := differences(was, now[name]):
                raise ScanError(f"the {name}'s settings changed during the scan: {changes}")

    def make_safe(self) -> list[str]:
        """Stop every axis and the pulser, whatever else fails. Returns what could not be confirmed."""
        steps: list[Step] = [
            (f"the {each.section.model} axes stopped", each.driver.stop) for each in self.scanner.controllers
        ]
        problems = try_each([*steps, ("the pulser is off", lambda: self.front.set_enabled(False))])
        if self.section.pulser and self.section.pulser.by_hand:
            problems.append("the pulser is set by hand and goes on firing until you switch it off")
        return problems

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _connect(self, key: str, part: Connection, stack: ExitStack) -> Any:
        """One object for each instrument, also where it serves in two roles."""
        name = (part.model, part.address)
        if name not in self._drivers:
            with blaming(self.setup, key):
                instrument = connect(key, part, self._transcripts)
            self._drivers[name] = instrument
            stack.callback(self._release, key, instrument)
            instrument.cancel = self.cancel
        return self._drivers[name]

    def _release(self, key: str, instrument: drivers.Instrument) -> None:
        """A failure to close must hide neither a finished scan nor the fault that ended one."""
        try:
            instrument.close()
        except Exception as error:
            self._warn(f"{key} could not be left as it was found: {in_words(error)}")

    def _check_axis_names(self, keys: list[str], controllers: list[Controller]) -> None:
        for key, controller in zip(keys, controllers, strict=False):
            for axis, name in controller.section.axes.items():
                if name not in controller.driver.info:
                    message = unknown(f"axis of the {controller.section.model}", name, controller.driver.info)
                    raise setup_error(self.setup, f"{key}.axes.{axis}", message)
                if problem := controller.wrong_kind(axis, name):
                    raise setup_error(self.setup, f"{key}.axes.{axis}", problem)


def _axis_facts(info: drivers.AxisInfo) -> dict[str, Any]:
    """What is stored of an axis. One that names no unit is in metres."""
    facts = dataclasses.asdict(info)
    if info.unit == "m":
        del facts["unit"]
    return facts


def differences(was: dict[str, Any], now: dict[str, Any]) -> str:
    """The settings that differ, in words; empty if none does."""

    def plain(value: Any) -> Any:
        return list(value) if isinstance(value, tuple) else value

    changed = [key for key in was if plain(was[key]) != plain(now.get(key))]
    return ", ".join(f"{key} was {was[key]} and is {now.get(key)}" for key in changed)
