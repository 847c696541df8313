"""The imaging methods that come with echotank."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.recording import ScanInfo
from .._setup import setup_error
from .._setup.units import format_quantity
from .method import ENVELOPE, Context, FrameMethod, LineMethod, Method, Patch
from .parameters import arrival_timebase, focus_of, part_section
from .strips import StripMigration
from .wave_parameters import ShotList, make_migration
from .workers import Workers

_FOCUS_KEYS = ("band", "x", "y", "z", "z_step", "pixel", "aperture")


class Migration(LineMethod):
    """psm and mulok."""

    keys = (*_FOCUS_KEYS, "level")
    raw = True

    def __init__(self, context: Context, options: Any) -> None:
        super().__init__(context, options)
        self._scan, self._settings = _migration_arguments(context)
        self._local = imaging.LiveMigration(*self._scan, preview=context.live, **self._settings)
        self.migration: imaging.LiveMigration | StripMigration = self._local
        self.z = self._local.z

    @classmethod
    def keys_for(cls, info: ScanInfo) -> set[str]:
        return set(cls.keys) - ({"pixel"} if info.setup.imaging.z_step else set())

    @classmethod
    def check(cls, context: Context, options: Any) -> None:
        _check_ranges(context, window_bounds_z=not part_section(context.info.setup).finds_water_path)

    @staticmethod
    def rehearse(context: Context) -> None:
        scan, settings = _migration_arguments(context)
        imaging.check_focus(*scan, **{key: settings[key] for key in ("medium", "probe", "focus")})

    def share_with(self, workers: Workers) -> None:
        if workers.remote and self._local.margin:
            self.migration = StripMigration(self._local, workers, *self._scan, **self._settings)

    def update(self, traces: NDArray[Any]) -> Iterable[Patch]:
        return self._patches(self.migration.add(traces))

    def finish(self) -> Iterable[Patch]:
        return self._patches(self.migration.finish())

    def _patches(self, updates: list[imaging.Rows]) -> Iterable[Patch]:
        scale = abs(self.context.info.coding.scale)
        return (Patch(ENVELOPE.name, rows.start, rows.envelope * scale, rows.final) for rows in updates)


def _migration_arguments(context: Context) -> tuple[tuple[imaging.Timebase, Any, Any], dict[str, Any]]:
    info = context.info
    return (arrival_timebase(info, context.reference), context.along, context.across), {
        "medium": context.medium,
        "probe": info.setup.probe.probe(),
        "focus": focus_of(info, context.band, context.reference),
        "surface": context.surface,
    }


class ArrayFocusing(FrameMethod):
    """tfm and the pwi family."""

    keys = (*_FOCUS_KEYS, "memory")
    raw = True

    def __init__(self, context: Context, options: Any) -> None:
        super().__init__(context, options)
        info, medium = context.info, context.medium
        probe, firing = info.setup.probe.probe(), info.firing
        assert firing is not None
        assert medium is not None
        if isinstance(firing, imaging.PlaneWaves):  # the delays are a fact; the angles follow from the speeds
            firing = imaging.PlaneWaves.from_delays(probe, medium, firing.delays, gains=firing.gains)
        timebase = arrival_timebase(info, context.reference)
        focus = focus_of(info, context.band, context.reference)
        self.focuser = imaging.ArrayFocuser(timebase, firing, probe=probe, medium=medium, focus=focus)
        self.x, self.y, self.z = self.focuser.x, self.focuser.y, self.focuser.z

    @classmethod
    def keys_for(cls, info: ScanInfo) -> set[str]:
        chosen = info.setup.imaging
        makes_waves = chosen.angles and isinstance(info.firing, imaging.Pairs) and chosen.method != "tfm"
        return {*cls.keys, *(("angles", "azimuths") if makes_waves else ())}

    @classmethod
    def check(cls, context: Context, options: Any) -> None:
        _check_ranges(
            context, window_bounds_z=False
        )  # an array also hears shallow points late, from the side

    @classmethod
    def rehearse(cls, context: Context) -> None:
        cls(context, None)

    def update(self, traces: NDArray[Any]) -> dict[str, NDArray[np.complex64]]:
        frame = self.focuser.focus(traces)
        frame *= np.float32(abs(self.context.info.coding.scale))
        return {ENVELOPE.name: frame}


class WaveMigration(Method):
    """rtm and rio. Their update, ``migration.migrate``, makes one of the ``shots`` a term of a sum."""

    takes: ClassVar[tuple[str, ...]] = ("array", "shots")
    keys = (
        *("band", "x", "z", "z_step", "pixel", "condition", "shots", "skip_shots", "mute", "line_source"),
        *(
            "high_pass",
            "stabiliser",
            "grid_step",
            "time_step",
            "far_speed",
            "density_ratio",
            "normal",
            "radius",
        ),
    )
    outputs = (ENVELOPE,)

    def __init__(self, context: Context, options: Any) -> None:
        super().__init__(context, options)
        self.shots = ShotList(context.info)
        self.migration, self.band = make_migration(context.info, self.shots)

    @classmethod
    def keys_for(cls, info: ScanInfo) -> set[str]:
        return set(cls.keys) - ({"z_step"} if info.setup.imaging.pixel else set())

    @classmethod
    def check(cls, context: Context, options: Any) -> None:
        cls(context, options)


def rehearse(kind: type[Method], context: Context) -> None:
    """Plan the focusing, which takes longer than ``check``. The library's refusals are ValueErrors."""
    rate = context.timebase.rate
    if context.band is None and context.info.setup.probe.frequency is None:
        context = dataclasses.replace(context, band=(0.05 * rate, 0.4 * rate))  # the data will tell
    if kind is Migration or kind is ArrayFocusing:
        kind.rehearse(context)


def _check_ranges(context: Context, *, window_bounds_z: bool) -> None:
    setup, timebase, medium = context.info.setup, context.timebase, context.medium
    assert medium is not None
    band, z = setup.imaging.band, setup.imaging.z
    if band is not None and band[0] >= timebase.rate / 2:
        most = format_quantity(timebase.rate / 2, "Hz", 4)
        raise setup_error(setup, "imaging.band", f"must start below half the sampling rate, {most}")
    low, high = (float(medium.depth(max(time, 0.0))) for time in (timebase.delay, timebase.end))
    if z is not None and (z[0] < 0 or (window_bounds_z and (z[1] < low or z[0] > high))):
        covered = f"{low * 1e3:.1f} mm to {high * 1e3:.1f} mm from the probe face"
        raise setup_error(setup, "imaging.z", f"lies outside the recorded window, which covers {covered}")
