"""The plan of a continuous scan: how it triggers, how fast it goes, and where each sweep starts and ends."""

import dataclasses
import math
from dataclasses import dataclass

from echotank import drivers

from .._errors import ScanError, SetupError
from .._scan.axes import TANK_AXES, Axis
from .._scan.path import ScanPath
from .._setup import setup_error
from .._setup.scan_section import ScanSection
from .clearance import check_clearance
from .front_end import PulseEcho
from .rig import Rig

_HEADROOM = 0.9  # of the highest rate of position triggers, for ripple in the speed
_SHARES = (1, 0.7, 0.5, 0.35, 0.25, 0.125)  # of the top speed, for a small memory or little room
_SLACK = {"m": 0.5e-3, "rad": math.radians(0.5)}  # of run-up at full speed, which take up backlash
_SETTLING = 0.02  # seconds of run-up at full speed
_START = 0.15  # seconds allowed from arming to the start of motion
_TIMING = 1.25e-3  # seconds within which a quick host can tie a firing to the motion
_FIXES = 4.2  # intervals between position readings that a timed sweep spends at full speed
_READING = 2e-3  # seconds that the transfer of one segment typically takes
_EXCHANGES = 0.2  # seconds that the commands around one sweep typically take


@dataclass(frozen=True)
class Stretch:
    """One sweep, which takes ``points`` (numbered in the order of travel) between ``start`` and ``end``.

    ``ramp`` is the distance at each end that may be below full speed, and ``firings`` how many to arm for.
    """

    points: range
    start: float
    end: float
    ramp: float
    firings: int


@dataclass(frozen=True, kw_only=True)
class SweepPlan:
    """Firings come every ``spacing``, or if that is None, ``prf`` times a second. Units are the axis's."""

    raster: ScanPath
    scan: ScanSection
    axis: drivers.AxisInfo
    fix_interval: float
    averages: int
    channels: int
    memory: int
    speed: float
    prf: float
    spacing: float | None

    @property
    def along(self) -> Axis:
        return TANK_AXES[self.raster.along]

    @property
    def given_speed(self) -> float | None:
        """The speed that the set-up asks for."""
        return self.scan.speeds.get(self.along.unit)

    def reach(self) -> tuple[float, float]:
        """The lowest and highest position of any sweep."""
        stretches = [each for line in range(min(2, self.raster.lines.count)) for each in self.stretches(line)]
        ends = [end for each in stretches for end in (each.start, each.end)]
        return min(ends) - self.axis.resolution, max(ends) + self.axis.resolution

    @property
    def tolerance(self) -> float:
        """The largest error of a timed position."""
        return self.scan.tolerance or abs(self.raster.points.step) / 4

    @property
    def gap(self) -> float:
        """The distance between two firings."""
        return self.spacing or self.speed / self.prf

    def stretches(self, line: int) -> list[Stretch]:
        """The fewest equal sweeps that take ``line`` within the memory; none if it cannot hold one point."""
        count = self.raster.points.count
        fitting, too_many = 0, count + 1
        while too_many - fitting > 1:
            size = (fitting + too_many) // 2
            fits = self._stretch(line, range(size)).firings <= self.memory
            fitting, too_many = (size, too_many) if fits else (fitting, size)
        sweeps = math.ceil(count / fitting) if fitting else 0
        return [
            self._stretch(line, range(n * count // sweeps, (n + 1) * count // sweeps)) for n in range(sweeps)
        ]

    def seconds(self, stretch: Stretch) -> float:
        """How long the axis moves."""
        return abs(stretch.end - stretch.start) / self.speed + self.speed / self.axis.acceleration

    def line_time(self) -> float:
        """Roughly how long a line takes on real instruments."""
        stretches = self.stretches(0)
        reading = _READING * self.channels
        times = [self.seconds(each) + each.firings * reading + _EXCHANGES for each in stretches]
        backing_up = 2 * self.speed / self.axis.acceleration + _EXCHANGES
        return sum(times) + backing_up * (len(times) - 1) if times else math.inf

    def describe(self) -> str:
        how = (
            f"every {self.along.in_words(self.spacing, 3)}" if self.spacing else f"on time at {self.prf:g} Hz"
        )
        return f"sweeping at {self.along.speed_in_words(self.speed)}, firing {how}"

    def _stretch(self, line: int, points: range) -> Stretch:
        steps, gap, speed = self.raster.points, self.gap, self.speed
        backwards = self.raster.is_reversed(line)
        first = steps.start + steps.step * (steps.count - 1 - points[0] if backwards else points[0])
        way = math.copysign(1.0, steps.step) * (-1 if backwards else 1)
        length, spread = abs(steps.step) * (len(points) - 1), gap * (self.averages - 1) / 2
        ramp = 1.1 * speed**2 / (2 * self.axis.acceleration) + _SETTLING * speed
        run_up = ramp + (_SLACK[self.axis.unit] if self.scan.run_up is None else self.scan.run_up)
        if self.spacing:  # half a gap from rest to the first pulse, and from the last one to rest
            lead = math.ceil(run_up / gap - 0.5)
            pulses = math.ceil(length / gap - 1e-6) + self.averages + 2 * lead
            start = first - way * (spread + (lead + 0.5) * gap)
            return Stretch(points, start, start + way * pulses * gap, ramp, pulses + 1)
        run_up = max(run_up + spread, ramp + (_FIXES * self.fix_interval * speed - length) / 2) + gap / 2
        seconds = _START + (2 * run_up - ramp + length) / speed + speed / (2 * self.axis.acceleration)
        end = first + way * (length + run_up)
        return Stretch(points, first - way * run_up, end, ramp, math.ceil(seconds * self.prf))


def pulse_echo(rig: Rig) -> PulseEcho:
    """The pulser and digitizer of a rig for which ``plan_sweeps`` has made a plan."""
    assert isinstance(rig.front, PulseEcho)
    return rig.front


def plan_sweeps(rig: Rig, raster: ScanPath) -> SweepPlan | None:
    """The plan, or None for a stepped scan. Raises SetupError if the rig cannot follow it; nothing moves."""
    setup, scan = rig.setup, rig.setup.scan
    if scan is None or scan.mode == "stepped":
        return None
    step = scan.step_of(raster.along)
    if not (rig.section.pulser and rig.section.digitizer) or scan.source or step is None:
        raise _unable(rig, "only one probe that moves along a line can be swept")
    controller = rig.scanner.controller_of(raster.along)
    axes, name = controller.driver, controller.name_of(raster.along)
    if not isinstance(axes, drivers.Sweeping) or name not in axes.sweep_axes:
        raise _unable(rig, f"the {controller.section.model} driver cannot sweep its axis {name}")
    if controller.follower is not None:
        raise _unable(rig, "the virtual tank follows axes that are not its own only from stop to stop")
    if rig.imitates_pulser and not rig.section.pulser.by_hand:
        raise _unable(rig, "the virtual tank does not model when a pulser fires that is not its own")
    pulser, digitizer = pulse_echo(rig).pulser, pulse_echo(rig).digitizer
    if not isinstance(digitizer, drivers.Segmented) or (limits := digitizer.segment_limits()) is None:
        raise _unable(rig, f"the {rig.section.digitizer.model} has no segmented memory for this record")
    axis, averages = axes.info[name], rig.front.records[0].averages
    speed = scan.speeds.get(axis.unit)
    if speed and speed > axis.max_speed * (1 + 1e-9):
        most = TANK_AXES[raster.along].speed_in_words(axis.max_speed)
        raise _wrong_speed(rig, scan, f"the {raster.along} axis manages {most}")
    # Above the second of these, the ramps cost more time than the speed saves.
    top = min(axis.max_speed, math.sqrt(raster.points.count * step * axis.acceleration / 2))
    plan = SweepPlan(
        raster=raster,
        scan=scan,
        axis=axis,
        fix_interval=axes.fix_interval,
        averages=averages,
        channels=len(rig.channels),
        memory=limits.count,
        speed=speed or top,
        prf=pulse_echo(rig).pulser_settings.prf,
        spacing=None,
    )
    steps = math.floor(step / averages / axis.resolution + 1e-6)
    pulses = isinstance(axes, drivers.PositionTriggers) and name in axes.trigger_axes
    external_rate = pulser.external_rate if isinstance(pulser, drivers.ExternalTrigger) else None
    obstacles = {
        f"axis {name} of the {controller.section.model} has no position triggers": not pulses,
        f"the {rig.section.pulser.model} pulser takes no external trigger": not external_rate,
        f"{averages} firings in each step would be under two motor steps apart": steps < 2,
    }
    obstacle = next((reason for reason, applies in obstacles.items() if applies), None)
    if not limits.counts and (obstacle or scan.trigger == "time"):
        need = f"the {rig.section.digitizer.model} does not count its firings, so it needs position triggers"
        raise _unable(rig, f"{need}, but {obstacle}" if obstacle else f'{need}, not trigger = "time"')
    if scan.trigger == "position" and obstacle:
        raise setup_error(setup, "scan.trigger", f'{obstacle}; use trigger = "time"')
    if scan.trigger == "time" or obstacle:
        return _quickest(rig, _timed(rig, plan, limits))
    plan = dataclasses.replace(plan, spacing=steps * axis.resolution)
    rate = _HEADROOM * min(plan.prf, external_rate or 0.0, limits.rate)
    _check_speed(rig, plan, plan.gap * rate, f"at most {rate:g} firings a second")
    speeds = [speed] if speed else [min(top, plan.gap * rate) * share for share in _SHARES]
    return _quickest(rig, [dataclasses.replace(plan, speed=speed) for speed in speeds])


def _timed(rig: Rig, plan: SweepPlan, limits: drivers.SegmentLimits) -> list[SweepPlan]:
    """Plans for each PRF up to the set one. A chosen speed gives a whole number of firings to each step."""
    rates = [rate for rate in (*pulse_echo(rig).pulser.rates, plan.prf) if rate <= min(plan.prf, limits.rate)]
    if not rates:
        raise setup_error(rig.setup, "rig.pulser.prf", f"the digitizer follows at most {limits.rate:.0f} Hz")
    if plan.given_speed:
        _check_speed(
            rig,
            plan,
            abs(plan.raster.points.step) * max(rates) / plan.averages,
            f"a PRF of {max(rates):g} Hz",
        )
        fastest = {rate: abs(plan.raster.points.step) * rate / plan.averages * (1 + 1e-9) for rate in rates}
        return [dataclasses.replace(plan, prf=rate) for rate in rates if plan.given_speed <= fastest[rate]]
    length = plan.raster.points.count * abs(plan.raster.points.step)
    top = min(plan.speed, plan.tolerance / _TIMING, length / (_FIXES * plan.fix_interval))
    choices = {
        (rate, max(plan.averages, math.ceil(abs(plan.raster.points.step) * rate / (top * share) - 1e-6)))
        for rate in rates
        for share in _SHARES
    }
    return [
        dataclasses.replace(plan, prf=rate, speed=abs(plan.raster.points.step) * rate / n)
        for rate, n in sorted(choices)
    ]


def _check_speed(rig: Rig, plan: SweepPlan, fastest: float, why: str) -> None:
    """A speed that the set-up gives is refused, never lowered."""
    if plan.given_speed and plan.given_speed > fastest * (1 + 1e-9):
        need = f"{plan.averages} in each step of {plan.along.in_words(abs(plan.raster.points.step), 3)}"
        message = f"with {why} and {need}, it can be {plan.along.speed_in_words(fastest)} at most"
        raise _wrong_speed(rig, plan.scan, message)


def _wrong_speed(rig: Rig, scan: ScanSection, message: str) -> SetupError:
    key = "theta_speed" if scan.line_axis == "theta" and scan.theta_speed else "speed"
    return setup_error(rig.setup, f"scan.{key}", message)


def _quickest(rig: Rig, plans: list[SweepPlan]) -> SweepPlan:
    """The quickest of ``plans`` that the memory can hold, and whose run-up is within the limits and clear."""
    why = f"the digitizer's {plans[0].memory} segments are too few for the run-up and one point"
    refusal, raster = _unable(rig, why), plans[0].raster
    for plan in sorted((plan for plan in plans if plan.stretches(0)), key=SweepPlan.line_time):
        low, high = plan.reach()
        try:
            rig.scanner.check_range(raster.along, low, high)
            if raster.along == "z":
                check_clearance(rig.setup, raster, high)
        except SetupError as error:
            refusal = error
        except ScanError as error:
            length = plan.along.in_words(abs(plan.stretches(0)[0].start - raster.points.start), 3)
            run_up = f"a run-up of {length} to {plan.along.speed_in_words(plan.speed)}"
            remedy = "shorten the lines, or lower the speed" if plan.given_speed else "shorten the lines"
            refusal = setup_error(rig.setup, f"scan.{raster.along}", f"with {run_up}, {error}; {remedy}")
        else:
            return plan
    raise refusal


def _unable(rig: Rig, why: str) -> SetupError:
    return setup_error(rig.setup, "scan.mode", f'this rig cannot scan continuously: {why}; use "stepped"')
