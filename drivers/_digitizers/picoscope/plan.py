"""Setting a PicoScope up: its channels, resolution, time base and trigger, and what its memory then holds."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from ..._errors import ProtocolError, SettingError
from ..._roles.digitizer import DigitizerSettings, SegmentLimits
from ..record_window import Window
from ..scope_input import Input, Preamble
from .options import RESOLUTIONS, Options
from .unit import Refused, Status, Unit

RANGES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)  # V, by the libraries' numbers
_DC = 1
_DIRECTIONS = {"rising": 2, "falling": 3}
_EXTERNAL_VOLTS, _EXTERNAL_CODE = 5.0, 32767
_SYNC_VOLTS = 5.0  # the least range of a channel that has only the sync
_HOST_SAMPLES = 2**26  # the most that one capture may take of the computer's memory
_MOST_SEGMENTS = 2**15
_REARM = 20e-6  # s; ten times what is quoted for the fastest time base
_TOO_FAST = (Status.INVALID_TIMEBASE, Status.TIMEBASE_NOT_SUPPORTED_BY_RESOLUTION)
_UNPOWERED = (Status.CHANNEL_DISABLED_DUE_TO_USB_POWERED, Status.INVALID_CHANNEL)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A record of `points` samples, `interval` seconds apart, from sample `first` after the trigger."""

    inputs: tuple[Input, ...]
    timebase: int
    interval: float
    first: int
    points: int
    limits: SegmentLimits

    @property
    def before(self) -> int:
        """The samples before the trigger."""
        return max(-self.first, 0)


def set_up(
    unit: Unit, options: Options, wanted: Mapping[int, DigitizerSettings], keys: Mapping[int, str]
) -> Plan:
    """Make the unit record `wanted`, by input. `keys` names the setting or option that chose each input."""
    sync = options.sync_input
    enabled = {*wanted} if sync is None else {*wanted, sync}
    bits = _checked_bits(unit, options, len(enabled))
    _check_trigger(unit, options)
    for number in range(1, unit.model.inputs + 1):
        if number not in enabled:
            _switch_off(unit, number)
    volts = {}
    for number, settings in wanted.items():
        range_key = "range" if keys[number] == "channel" else f"{keys[number]}.range"
        volts[number] = _switch_on(unit, number, settings.range, keys[number], range_key)
    if sync is not None and sync not in volts:
        span = max(_SYNC_VOLTS, 1.1 * abs(options.trigger_level))
        volts[sync] = _switch_on(unit, sync, span, "trigger", "trigger_level")
    if len(unit.model.bits) > 1:
        with _blaming(
            "bits", Status.INVALID_DEVICE_RESOLUTION, Status.INVALID_NUMBER_CHANNELS_FOR_RESOLUTION
        ):
            unit.call("SetDeviceResolution", RESOLUTIONS.index(bits))
    full_scale = int(unit.call("MaximumValue"))
    if full_scale <= 0:
        raise ProtocolError(f"the PicoScope gave {full_scale} as its full scale")
    plan = _fit(unit, options, wanted, volts, full_scale)
    _set_trigger(unit, options, volts, full_scale, max(plan.first, 0))
    return plan


@contextmanager
def _blaming(key: str, *statuses: Status, remedy: str = "see its data sheet for limits") -> Iterator[None]:
    try:
        yield
    except Refused as error:
        if error.status not in statuses:
            raise
        raise SettingError(key, f"the PicoScope refused it, as {error}; {remedy}") from error


def _checked_bits(unit: Unit, options: Options, channels: int) -> int:
    model = unit.model
    bits = options.bits or model.bits[0]
    if bits not in model.bits:
        raise SettingError("bits", f"must be {' or '.join(map(str, model.bits))} on a {model.name}")
    if channels > {15: 2, 16: 1}.get(bits, channels):
        raise SettingError("bits", f"{bits} is too many for {channels} channels, counting one with the sync")
    return bits


def _check_trigger(unit: Unit, options: Options) -> None:
    model = unit.model
    if options.sync_input is None and model.external is None:
        remedy = 'put the sync on channel B, and set the option trigger = "channel2"'
        raise SettingError("trigger", f"the {model.name} has no EXT input; {remedy}")
    if (options.sync_input or 0) > model.inputs:
        raise SettingError("trigger", f"the {model.name} has only {model.inputs} channels")


def _switch_off(unit: Unit, number: int) -> None:
    try:
        unit.call("SetChannel", number - 1, False, _DC, RANGES.index(1.0), 0.0)
    except Refused as error:
        if error.status not in _UNPOWERED:
            raise


def _switch_on(unit: Unit, number: int, volts: float, key: str, range_key: str) -> float:
    """Give an input the smallest of its ranges that spans `volts`, and return that."""
    for index, span in enumerate(RANGES):
        if span < volts * (1 - 1e-9):
            continue
        try:
            with _blaming(key, *_UNPOWERED, remedy="plug in its mains adapter, or use channel A or B"):
                unit.call("SetChannel", number - 1, True, _DC, index, 0.0)
        except Refused as error:
            if error.status != Status.INVALID_VOLTAGE_RANGE:
                raise
        else:
            return span
    raise SettingError(range_key, f"the {unit.model.name} has no range of {volts:g} V or more; lower it")


def _set_trigger(
    unit: Unit, options: Options, volts: Mapping[int, float], full_scale: int, delay: int
) -> None:
    if (sync := options.sync_input) is None:
        source, span, code = unit.model.external, _EXTERNAL_VOLTS, _EXTERNAL_CODE
    else:
        source, span, code = sync - 1, volts[sync], full_scale
    if abs(options.trigger_level) >= span:
        raise SettingError("trigger_level", f"must be within the {span:g} V range of the trigger's input")
    threshold = round(options.trigger_level / span * code)
    if delay >= 2**32:
        raise SettingError("delay", "is more samples than the PicoScope can count; lower it or the rate")
    never = 0  # ms after which it would trigger by itself
    with (
        _blaming("trigger", Status.INVALID_TRIGGER_CHANNEL, remedy="put the sync on a channel"),
        _blaming("delay", Status.DELAY, Status.TRIGGER_DELAY_OUT_OF_RANGE),
    ):
        unit.call(
            "SetSimpleTrigger", True, source, threshold, _DIRECTIONS[options.trigger_slope], delay, never
        )


def _fit(
    unit: Unit,
    options: Options,
    wanted: Mapping[int, DigitizerSettings],
    volts: Mapping[int, float],
    full_scale: int,
) -> Plan:
    """The record that holds just the windows. Oversampling is given up if the memory is too small for it."""
    rate = next(iter(wanted.values())).rate
    unit.call("MemorySegments", 1)
    fastest = _fastest_timebase(unit)
    if (top := 1 / _interval(unit, fastest)) < rate * (1 - 1e-6):
        remedy = "lower it, or use fewer channels or bits"
        raise SettingError("rate", f"must be at most {top:g} Hz on this {unit.model.name}; {remedy}")
    for oversampling in (options.oversampling, 1):
        timebase = _slowest_timebase(unit, fastest, 1 / (rate * oversampling))
        interval = _interval(unit, timebase)
        spans = [Window(settings, 0.0, interval, 0).span for settings in wanted.values()]
        first = min(span.start for span in spans)
        end = max(1, *(span.stop for span in spans))
        points = end - first
        if count := _segments(unit, timebase, points, len(volts)):
            break
    else:
        raise SettingError("duration", f"needs {points} samples, more than can be held; lower it or the rate")
    inputs = tuple(
        Input(
            number,
            settings,
            Preamble(points, interval, first * interval, volts[number] / full_scale, 0.0),
            (-full_scale, full_scale),
        )
        for number, settings in wanted.items()
    )
    busy = max(end, points) * interval + _REARM
    limits = SegmentLimits(count=count, rate=1 / busy)
    return Plan(
        inputs=inputs, timebase=timebase, interval=interval, first=first, points=points, limits=limits
    )


def _interval(unit: Unit, timebase: int) -> float:
    """Seconds between samples. Each family and resolution has its own formula, so the unit is asked."""
    nanoseconds, _ = unit.call("GetTimebase2", timebase, 1, 0)
    if not nanoseconds > 0:
        raise ProtocolError(f"the PicoScope gave {nanoseconds} ns as the interval of time base {timebase}")
    return float(nanoseconds) / 1e9


def _fastest_timebase(unit: Unit) -> int:
    for timebase in range(16):
        try:
            _interval(unit, timebase)
        except Refused as error:
            if error.status not in _TOO_FAST:
                raise
        else:
            return timebase
    raise SettingError("bits", "the PicoScope has no time base for this resolution and these channels")


def _slowest_timebase(unit: Unit, fastest: int, longest: float) -> int:
    """The last whose interval is at most `longest`, or failing that the fastest."""

    def suffices(timebase: int) -> bool:
        return _interval(unit, timebase) <= longest * (1 + 1e-7)

    beyond = fastest + 1
    while suffices(beyond):
        beyond *= 2
    return _last(suffices, fastest, beyond)


def _segments(unit: Unit, timebase: int, points: int, channels: int) -> int:
    """How many records the memory holds. It is left divided in some way."""
    shares = 1 << (channels - 1).bit_length()  # three channels take the room of four

    def holds(count: int) -> bool:
        try:
            if unit.call("MemorySegments", count) < points * shares:
                return False
            return bool(unit.call("GetTimebase2", timebase, points, 0)[1] >= points)
        except Refused as error:
            if error.status not in (Status.TOO_MANY_SEGMENTS, Status.TOO_MANY_SAMPLES):
                raise
            return False

    most = min(int(unit.call("GetMaxSegments")), _MOST_SEGMENTS, _HOST_SAMPLES // (points * channels))
    return most if most == 0 or holds(most) else _last(holds, 0, most)


def _last(passes: Callable[[int], bool], low: int, beyond: int) -> int:
    """The highest number under `beyond` that passes, or `low`. All that pass come before all that do not."""
    while beyond - low > 1:
        middle = (low + beyond) // 2
        if passes(middle):
            low = middle
        else:
            beyond = middle
    return low
