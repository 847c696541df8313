"""Whether a set-up's methods and gates suit a scan: the refusals that need no data."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any

from .._errors import SetupError
from .._scan.channels import Channel
from .._scan.depths import INTERFACE
from .._scan.path import FROM_ABOVE
from .._scan.recording import ScanInfo
from .._setup import Setup, setup_error
from .._setup.methods import BUILT_IN
from .built_in import WaveMigration, rehearse
from .method import Context, Feature, Method
from .parameters import (
    NO_SPEEDS,
    focus_obstacle,
    library_errors,
    main_channel,
    nominal_medium,
    one_channel,
    stated_medium,
)
from .placement import Placement
from .running import PluginError, built_in_for, imaging_name, load, options_of

_FIRING_RINGS_FOR = 10e-6
_REPLACED = {"pixel": "z_step is set, and x and y keep the scan's steps", "z_step": "pixel is set"}


def unused_keys(info: ScanInfo, *, plug_ins: bool) -> list[str]:
    """A remark on each key of ``[imaging]`` that is set, but does nothing for this scan and method.

    With ``plug_ins`` off, none is loaded to be asked.
    """
    chosen, path, name = info.setup.imaging, info.raster, imaging_name(info)
    used, replaced = {"channel"}, set()
    if info.layout.is_section:
        used |= set(path.plane) & set(FROM_ABOVE)
        if (path.serpentine and path.along != "theta") or chosen.return_offset == 0:
            used.add("return_offset")
    if (obstacle := focus_obstacle(info)) is None:
        if not (plug_ins or name in BUILT_IN) or (kind := _loaded(name)) is None:
            return []
        used |= {"method", "reference_distance", *kind.keys_for(info)}
        replaced = set(kind.keys) - used
        if kind.Options.model_fields:
            used.add("options")
        if chosen.reference_file or kind is not WaveMigration:
            used.add("reference")
    usual = obstacle or "this method does not use it on this data"
    return [
        f"imaging.{key} has no effect, since {_REPLACED.get(key, usual) if key in replaced else usual}"
        for key, value in reversed(list(chosen))
        if key not in used and value != type(chosen).model_fields[key].get_default(call_default_factory=True)
    ]


def check_imaging(info: ScanInfo) -> None:
    """Raise SetupError now for what would otherwise stop the imaging process later.

    A plug-in that is missing or broken stops nothing: imaging names it, and goes on without it.
    """
    setup = info.setup
    _channel(info, setup, "imaging", setup.imaging.channel)
    if info.layout.is_section or focus_obstacle(info):
        Placement(info)
    kind = None if focus_obstacle(info) else _check_focusing(info)
    for number, section in enumerate(setup.features, 1):
        key = f"features[{number}]"
        _channel(info, setup, key, section.channel)
        if (feature := _loaded(section.method)) is None:
            continue
        if not issubclass(feature, Feature):
            remedy = "it focuses, so name it as the method under [imaging]"
            raise setup_error(setup, f"{key}.method", f"{section.method} is not a feature; {remedy}")
        context = Context(info=one_channel(info, section.channel), medium=stated_medium(info))
        _ask_plug_in(feature, context, section.options, key)
    if kind is not WaveMigration:
        check_gates(info, setup)
        _check_windows(info)


def rehearse_imaging(info: ScanInfo) -> None:
    """``check_imaging``, and also plan the focusing, so that a scan is refused before anything moves."""
    check_imaging(info)
    if not focus_obstacle(info) and (name := imaging_name(info)) in BUILT_IN:
        with library_errors(info.setup, lambda warning: None):  # imaging itself will give the warnings
            rehearse(load(name), _planned(info))


def check_gates(info: ScanInfo, setup: Setup) -> None:
    """Refuse those gates of ``setup`` that have no meaning on their channels of the scan."""
    keys = {gate.name: f"gates[{number}]" for number, gate in enumerate(setup.gates, 1)}
    channels = {gate.name: _channel(info, setup, keys[gate.name], gate.channel) for gate in setup.gates}
    for gate in setup.gates:
        own, leader = channels[gate.name], channels.get(gate.follow or "")
        key = f"{keys[gate.name]}.follow"
        if leader is not None and leader.one_way != own.one_way:
            differ = f"only one of the channels {own.name!r} and {leader.name!r} is one-way"
            remedy = "follow a gate on the same channel, or give fixed times"
            raise setup_error(setup, key, f"{differ}, so their echoes do not move together; {remedy}")
        if leader is None and gate.follow == INTERFACE:
            if own.one_way:
                remedy = "put a fixed gate over the first arrival, and follow that"
                raise setup_error(setup, key, f"the one-way channel {own.name!r} has no front wall; {remedy}")
            if setup.part is None and own.timebase.delay < _FIRING_RINGS_FOR:
                raise setup_error(setup, key, f"cannot tell the front wall from the firing, as {NO_SPEEDS}")


def _check_windows(info: ScanInfo) -> None:
    for number, gate in enumerate(info.setup.gates, 1):
        timebase = info.channels[info.channel_number(gate.channel)].timebase
        if gate.follow is None and (gate.end < timebase.delay or gate.start > timebase.end):
            window = f"{timebase.delay * 1e6:.2f} us to {timebase.end * 1e6:.2f} us"
            raise setup_error(
                info.setup, f"gates[{number}].start", f"lies outside the recorded window, {window}"
            )


def _check_focusing(info: ScanInfo) -> type[Method] | None:
    setup, name, context = info.setup, imaging_name(info), _planned(info)
    kind = _loaded(name)
    if kind is None and info.layout.one_probe:  # there are the gates' maps still
        return None
    if kind is None or issubclass(kind, Feature) or info.kind not in kind.takes:
        allowed = f"allowed for {info.layout.subject}: {', '.join(built_in_for(info))}"
        if kind is not None and issubclass(kind, Feature):
            allowed = "it is a feature, so name it under [[features]]"
        raise setup_error(setup, "imaging.method", f"{name} does not suit this data; {allowed}")
    if setup.imaging.level and "level" not in kind.keys:
        why = (
            f"{name} cannot level"
            if info.layout.is_section
            else "only scans with a single probe can be levelled"
        )
        raise setup_error(setup, "imaging.level", why)
    if setup.imaging.condition and "condition" not in kind.keys:
        raise setup_error(
            setup, "imaging.condition", "belongs to the method rtm; choose that, or leave it out"
        )
    if name in BUILT_IN:
        with library_errors(setup, lambda warning: None):  # imaging itself will give the warnings
            kind.check(context, None)
    else:
        _ask_plug_in(kind, context, setup.imaging.options, "imaging")
    return kind


def _planned(info: ScanInfo) -> Context:
    """What the imaging method will be told, until the data tell better."""
    context = Context(
        info=one_channel(info, main_channel(info).name),
        medium=nominal_medium(info),
        pulse_delay=info.setup.probe.delay or 0.0,
        band=info.setup.imaging.band,
        reference=info.reference,
    )
    if not info.layout.is_section:
        return context
    place = Placement(info)
    return dataclasses.replace(context, along=place.along, across=place.across)


def _ask_plug_in(kind: type[Method], context: Context, table: Mapping[str, Any], key: str) -> None:
    setup = context.info.setup
    try:
        kind.check(context, options_of(kind, table, setup, f"{key}.options"))
    except SetupError:
        raise
    except ValueError as error:
        raise setup_error(setup, key, str(error)) from error
    except (Exception, SystemExit):  # a fault of its own, and no reason to refuse the scan
        return


def _loaded(name: str) -> type[Method] | None:
    with contextlib.suppress(PluginError):
        return load(name)
    return None


def _channel(info: ScanInfo, setup: Setup, key: str, name: str | None) -> Channel:
    try:
        return info.channels[info.channel_number(name)]
    except ValueError as error:
        raise setup_error(setup, f"{key}.channel", str(error)) from error
