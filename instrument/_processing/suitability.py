"""Which methods suit a scan, and the refusals that need no data."""

from echotank.imaging import Pairs, check_focus

from .._scan.recording import ScanInfo
from .._setup import setup_error
from .._setup.units import format_quantity
from .frames import make_focuser
from .parameters import arrival_timebase, focus_of, library_errors, nominal_medium, part_section
from .placement import Placement
from .wave_parameters import ShotList, make_migration

_WAVE_METHODS = ("rtm", "rio")
_METHODS = {
    "raster": ("psm", "mulok"),
    "array": ("tfm", "pwi", "pwi-lu", "pwi-stolt", *_WAVE_METHODS),
    "shots": _WAVE_METHODS,
}
_KINDS = {"raster": "a single probe", "array": "an array", "shots": "pitch-catch shots"}
_WAVE_KEYS = (
    *("shots", "skip_shots", "mute", "line_source", "high_pass", "stabiliser", "grid_step", "time_step"),
    *("far_speed", "density_ratio", "normal", "radius"),
)


def uses_waves(info: ScanInfo) -> bool:
    """Whether the scan is imaged shot by shot, with the wave equation."""
    return info.kind == "shots" or info.setup.imaging.method in _WAVE_METHODS


def unused_keys(info: ScanInfo) -> list[str]:
    """A remark on each key of ``[imaging]`` that is set, but does nothing for this scan and method."""
    chosen = info.setup.imaging
    if uses_waves(info):
        idle = ["y", "aperture", "angles", "azimuths", "memory", "return_offset"]
        idle += ["z_step"] * bool(chosen.pixel) + ["reference"] * (chosen.reference_file is None)
    elif info.kind == "raster":
        idle = [*_WAVE_KEYS, "angles", "azimuths", "memory"] + ["pixel"] * bool(chosen.z_step)
        idle += ["return_offset"] * (not info.raster.serpentine and chosen.return_offset != 0)
    else:
        made = chosen.angles and isinstance(info.firing, Pairs) and chosen.method != "tfm"
        idle = [*_WAVE_KEYS, "return_offset"] + ["angles", "azimuths"] * (not made)
    why = {"pixel": "z_step is set, and x and y keep the scan's steps", "z_step": "pixel is set"}
    return [
        f"imaging.{key} has no effect, since {why.get(key, 'this method does not use it on this data')}"
        for key in idle
        if getattr(chosen, key) != type(chosen).model_fields[key].default
    ]


def check_imaging(info: ScanInfo) -> None:
    """Raise SetupError now for what would otherwise stop the imaging process later."""
    setup, medium, timebase = info.setup, nominal_medium(info), info.timebase
    if setup.imaging.method not in (None, *_METHODS[info.kind]):
        allowed = f"allowed for {_KINDS[info.kind]}: {', '.join(_METHODS[info.kind])}"
        raise setup_error(
            setup, "imaging.method", f"{setup.imaging.method} does not suit this data; {allowed}"
        )
    if info.kind == "raster":
        Placement(info)
    elif setup.imaging.level:
        raise setup_error(setup, "imaging.level", "only scans with a single probe can be levelled")
    if uses_waves(info):
        with library_errors(setup, lambda warning: None):  # imaging itself will give the warnings
            make_migration(info, ShotList(info))
        return
    if setup.imaging.condition:
        raise setup_error(
            setup, "imaging.condition", "belongs to the method rtm; choose that, or leave it out"
        )
    band, z = setup.imaging.band, setup.imaging.z
    if band is not None and band[0] >= timebase.rate / 2:
        most = format_quantity(timebase.rate / 2, "Hz", 4)
        raise setup_error(setup, "imaging.band", f"must start below half the sampling rate, {most}")
    low, high = (float(medium.depth(max(time, 0.0))) for time in (timebase.delay, timebase.end))
    # An array also hears shallow points late, from the side.
    known = info.kind == "raster" and not part_section(setup).finds_water_path
    if z is not None and (z[0] < 0 or (known and (z[1] < low or z[0] > high))):
        covered = f"{low * 1e3:.1f} mm to {high * 1e3:.1f} mm from the probe face"
        raise setup_error(setup, "imaging.z", f"lies outside the recorded window, which covers {covered}")
    for number, gate in enumerate(setup.gates, 1):
        if gate.follow is None and (gate.end < timebase.delay or gate.start > timebase.end):
            window = f"{timebase.delay * 1e6:.2f} us to {timebase.end * 1e6:.2f} us"
            raise setup_error(setup, f"gates[{number}].start", f"lies outside the recorded window, {window}")


def rehearse_imaging(info: ScanInfo) -> None:
    """``check_imaging``, and also plan the focusing, so that a scan is refused before anything moves."""
    check_imaging(info)
    if uses_waves(info):
        return
    setup, medium, rate = info.setup, nominal_medium(info), info.timebase.rate
    band = setup.imaging.band
    if band is None and setup.probe.frequency is None:
        band = (0.05 * rate, 0.4 * rate)  # the data will tell
    with library_errors(setup, lambda warning: None):  # imaging itself will give the warnings
        if info.kind == "array":
            make_focuser(info, medium, band, info.reference)
        else:
            place = Placement(info)
            scan = arrival_timebase(info, info.reference), place.along, place.across
            focus = focus_of(info, band, info.reference)
            check_focus(*scan, medium=medium, probe=setup.probe.probe(), focus=focus)
