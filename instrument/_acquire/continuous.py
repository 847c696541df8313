"""Taking a line without stopping: arm, sweep, read in bulk, and prove where each firing was."""

import dataclasses
import math
import threading
from collections.abc import Callable
from concurrent import futures
from typing import Any

import numpy as np
from numpy.typing import NDArray

from echotank import drivers

from .._scan.recording import Line, ScanInfo
from .firings import MistimedSweep, SpoiledLine, averaged, check_steady, nearest_firings
from .path_follower import PathFollower
from .rig import Rig
from .safety import Step, try_each
from .session import Session
from .stepped import blank_line
from .sweep_plan import Stretch, SweepPlan, pulse_echo
from .sweep_readings import Course, Watch
from .timing import LEAST_FIXES, ROOM, Pace, distances, first_firing

_HALVINGS = 4  # of the planned speed, at most
_CHANCES = 4  # further tries of a sweep in which the computer or a reply was held up


class Sweeper:
    """Takes the lines of one continuous scan, between ``prepare`` and ``restore``.

    ``retaking`` is told the line and the reason whenever a sweep is made again.

    Attributes:
        error: The bound on the timed positions of the last line, in the unit of its axis.
    """

    def __init__(
        self,
        rig: Rig,
        follower: PathFollower,
        info: ScanInfo,
        plan: SweepPlan,
        session: Session,
        retaking: Callable[[int, Exception], None],
    ) -> None:
        self._rig, self._info, self._session, self._retaking = rig, info, session, retaking
        self._follower = follower
        self._front = pulse_echo(rig)
        self._fastest = plan
        self._pace = Pace(max(n for n in range(_HALVINGS + 1) if self._slowed(n).stretches(0)))
        controller = rig.scanner.controller_of(plan.raster.along)
        # There is a plan only for drivers that have these capabilities.
        assert isinstance(controller.driver, drivers.Sweeping)
        assert isinstance(self._front.digitizer, drivers.Segmented)
        self._axes = controller.driver
        self._axis = controller.name_of(plan.raster.along)
        self._digitizer = self._front.digitizer
        self._settings = self._front.pulser_settings
        self._reached = 0  # the farthest line that the probe has been sent to
        self.error = 0.0

    @property
    def _plan(self) -> SweepPlan:
        return self._slowed(self._pace.halvings)

    def _slowed(self, halvings: float) -> SweepPlan:
        return dataclasses.replace(self._fastest, speed=self._fastest.speed / 2**halvings)

    def prepare(self) -> None:
        """Make the pulser fire as the plan needs."""
        if self._plan.spacing:
            self._set_external(True)
        elif self._plan.prf != self._settings.prf:
            slower = dataclasses.replace(self._settings, prf=self._plan.prf)
            self._front.pulser_settings = self._front.pulser.configure(slower)

    def _set_external(self, external: bool) -> None:
        assert isinstance(self._front.pulser, drivers.ExternalTrigger)
        self._front.pulser.set_external(external)

    def restore(self) -> list[str]:
        """Undo ``prepare``, even after a stop. Returns what could not be confirmed."""
        pulser = self._front.pulser
        pulser.cancel = threading.Event()
        self._front.pulser_settings = self._settings
        steps: list[Step] = [("the digitizer takes single records", self._digitizer.disarm)]
        if self._plan.spacing:
            steps.append(("the pulser has its own trigger back", lambda: self._set_external(False)))
        elif self._plan.prf != self._settings.prf:
            steps.append(("the pulser has its PRF back", lambda: pulser.configure(self._settings)))
        try:
            return try_each(steps)
        finally:
            pulser.cancel = self._rig.cancel

    def take(self, index: int) -> Line:
        """Take a line, in as many sweeps as the digitizer's memory needs, and confirm the settings."""
        plan, raster = self._plan, self._plan.raster
        line = blank_line(self._info, index)
        positions = line.positions
        order = np.arange(raster.points.count)[raster.travel(index)]
        along, self.error = raster.columns.index(raster.along), 0.0
        stretches = plan.stretches(index)
        onward: list[tuple[int, Stretch] | None] = [(index, each) for each in stretches[1:]]
        # The first line is not left early, as a retake could not come back by way of the one before.
        onward.append(
            (index + 1, plan.stretches(index + 1)[0]) if 0 < index < raster.lines.count - 1 else None
        )
        for stretch, following in zip(stretches, onward, strict=True):
            points = order[stretch.points.start : stretch.points.stop]
            taken, failures = None, 0
            while taken is None:
                if self._reached > index:  # come from the same side as ever, for the play in that axis
                    self._go_to(index - 1, stretch)
                    self._reached = index
                actual = self._go_to(index, stretch)
                try:
                    taken = self._sweep(stretch, actual[raster.along], positions[points, along], following)
                except MistimedSweep as error:
                    if (failures := failures + 1) > error.chances:
                        if error.excess:
                            self._pace.failed(error.excess)
                        raise
                    self._retaking(index, error)
            for axis, value in actual.items():
                positions[points, raster.columns.index(axis)] = taken[1] if axis == raster.along else value
            for samples, traces in zip(line.channels, taken[0], strict=True):
                samples[points] = traces
            middle = points[len(points) // 2]
            shown = actual | {raster.along: float(positions[middle, along])}
            self._session.show_ascan([each[middle] for each in line.channels], self._info.channels, shown)
        self._pace.passed(self.error / plan.tolerance)
        return line

    def _go_to(self, line: int, stretch: Stretch) -> dict[str, float]:
        """Move to where ``stretch`` starts on ``line``."""
        self._session.checkpoint()
        raster = self._plan.raster
        self._reached = max(self._reached, line)
        across = float(raster.lines.values[line])
        return self._follower.go_to({raster.along: stretch.start, raster.across: across})

    def _sweep(
        self,
        stretch: Stretch,
        start: float,
        wanted: NDArray[np.float64],
        following: tuple[int, Stretch] | None,
    ) -> tuple[list[NDArray[np.int16]], NDArray[np.float64]] | None:
        """Each channel's traces nearest ``wanted``, and their positions; None if the operator paused."""
        plan, axes, digitizer = self._plan, self._axes, self._digitizer
        way = math.copysign(1.0, stretch.end - stretch.start)
        end, triggers = stretch.end, None
        offset = self._follower.offset(plan.raster.along)
        if plan.spacing:
            half = round(plan.spacing / plan.axis.resolution) // 2 * plan.axis.resolution
            end, triggers = end + start - stretch.start, (start + offset + way * half, plan.spacing)
        self._rig.scanner.check({plan.raster.along: end + offset})
        goals, complete, needed = way * (wanted - start), False, None
        try:
            sweep = axes.prepare_sweep(self._axis, end + offset, plan.speed, triggers=triggers)
            fired = way * (np.array(sweep.triggers) - offset - start)
            if triggers:  # the firings of the run-up are counted, but need not be transferred
                used = self._nearest(fired, goals)
                needed = range(used.min(), used.max() + 1)
            course = Course(
                axis=plan.raster.along,
                start=start + offset,
                way=way,
                speed=sweep.speed,
                acceleration=plan.axis.acceleration,
                seconds=plan.seconds(stretch) * plan.speed / sweep.speed,
                steady=(stretch.ramp, abs(end - start) - stretch.ramp),
                last=goals[-1] + plan.gap * plan.averages / 2 + plan.tolerance,
            )
            watch = Watch(course)
            # One more than expected shows a stray trigger; on time, more allow for a late start.
            digitizer.arm(min(len(fired) + 1 if triggers else 2 * stretch.firings, plan.memory))
            axes.start_sweep()
            if not watch.follow(axes, None if triggers else digitizer, self._session):
                return None
            caught = self._collect(needed, following)
            complete = True
        finally:
            if not complete:  # a failure here needs no report, as the next exchange meets the same fault
                try_each([("the axes stopped", axes.stop), ("the digitizer is disarmed", digitizer.disarm)])
        if triggers and len(caught.samples) != len(fired):
            raise SpoiledLine(
                f"the digitizer caught {len(caught.samples)} firings of {len(fired)} triggered; check "
                'the trigger and sync cables, or without a trigger cable set trigger = "time"'
            )
        try:
            fired = fired if triggers else self._timed(watch, caught, goals)
            used = self._nearest(fired, goals)
        except SpoiledLine as error:  # a late start, for one, fills the memory before the line ends
            if triggers or not watch.held_up:
                raise
            excess = error.excess if isinstance(error, MistimedSweep) else 0.0
            message = f"the computer or a reply was held up, and {error}"
            raise MistimedSweep(message, excess=excess, chances=_CHANCES) from error
        if caught.times is not None:
            check_steady(caught.times[used.min() : used.max() + 1], plan.gap / sweep.speed)
        channels = zip((caught.samples, *caught.others), self._front.records, strict=True)
        traces = [averaged(samples, used, record.clip) for samples, record in channels]
        return traces, start + way * fired[used].mean(axis=1)

    def _collect(self, needed: range | None, following: tuple[int, Stretch] | None) -> drivers.Segments:
        """Read the digitizer and the pulser's settings, while the axes brake and go to the next start."""
        rig, pulser, digitizer = self._rig, self._front.pulser, self._digitizer
        steps: list[Callable[[], object]] = [self._axes.complete_sweep]
        if following and not self._session.paused:
            steps.append(lambda: self._go_to(*following))
        # Triggers are counted until the axis has arrived, and one instrument does one thing at a time.
        read = {id(pulser), id(digitizer)}
        shared = any(id(each.instrument) in read for each in rig.scanner.controllers)
        first = len(steps) if shared else 1 if self._plan.spacing else 0
        for step in steps[:first]:
            step()
        pool = futures.ThreadPoolExecutor(len(read), "echotank-reading")
        abandoned = pulser.cancel = digitizer.cancel = threading.Event()
        try:
            segments = pool.submit(digitizer.read_segments, needed=needed)
            settings = pool.submit(pulser.settings)
            for step in steps[first:]:
                step()
            jobs: list[futures.Future[Any]] = [segments, settings]
            while futures.wait(jobs, 0.02).not_done:
                if self._session.cancel.is_set():
                    self._session.checkpoint()
        finally:
            abandoned.set()
            pool.shutdown()
            pulser.cancel = digitizer.cancel = rig.cancel
        caught = segments.result()
        rig.check_settings(self._front.settings_from(settings.result(), self._front.inputs.records()))
        return caught

    def _nearest(self, fired: NDArray[np.float64], goals: NDArray[np.float64]) -> NDArray[np.intp]:
        plan = self._plan
        return nearest_firings(fired, goals, plan.averages, abs(plan.raster.points.step))

    def _timed(
        self, watch: Watch, caught: drivers.Segments, goals: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """The distance of each firing from the start, right for those at full speed."""
        plan, speed, steady = self._plan, watch.course.speed, watch.course.steady
        if not len(caught.samples):
            raise SpoiledLine("the digitizer caught no firing; check the pulser and its sync cable")
        times = np.arange(len(caught.samples)) / plan.prf if caught.times is None else caught.times
        fixes = [fix for fix in watch.fixes if steady[0] <= fix.value <= steady[1]]
        first, doubt = first_firing(watch.armed, watch.counts, times)
        error, moments = math.inf, first + times
        if len(fixes) >= LEAST_FIXES:
            # The bound is for the moments at which the probe was over the line.
            ends = fixes[0].earliest + (goals[[0, -1]] + (-plan.gap, plan.gap) - fixes[0].value) / speed
            reached, error = distances(ends, fixes, speed, plan.axis.resolution)
            error += doubt * speed
        if error > plan.tolerance:
            quickest = min((fix.latest - fix.earliest for fix in watch.fixes), default=math.inf)
            # Had all replies come as promptly as the quickest, would the sweep have passed?
            passing = (quickest / 2 + doubt) * speed + plan.axis.resolution < ROOM * plan.tolerance
            known = f"only within {plan.along.in_words(error, 2)}" if error < math.inf else "too poorly"
            raise MistimedSweep(
                f"at {plan.along.speed_in_words(speed)} the timed positions are known {known}, and "
                f"scan.tolerance is {plan.along.in_words(plan.tolerance, 2)}; replies are slow or the speed "
                "is unsteady, so give a lower speed",
                excess=1.0 if passing else error / plan.tolerance,
                chances=int(passing),
            )
        self.error = max(self.error, error)
        return np.asarray(reached[0] + (moments - ends[0]) * np.diff(reached) / np.diff(ends))
