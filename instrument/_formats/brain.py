"""One array frame in the ``exp_data`` struct of the University of Bristol's BRAIN."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from echotank import imaging

from .._scan.channels import Coding
from .._scan.path import STATIONARY
from .._setup.data import DataSection
from .._setup.probe import MOST_ELEMENTS, probe_table
from .composite_variables import members_of
from .foreign import ForeignRecording, chosen, foreign_info, part_table, sample_type, stated
from .geometry import flat_elements
from .variables import Variables, numbers

_HARMONICS = "exp_data/material/vel_spherical_harmonic_coeffs"


def is_brain(variables: Variables) -> bool:
    return any(name.startswith("exp_data/") for name in variables)


def open_brain(path: Path, variables: Variables, data: DataSection) -> ForeignRecording:
    notes: list[str] = []
    variables = _one_frame(variables, data, notes)
    times, transmit, receive = (_field(variables, name) for name in ("time", "tx", "rx"))
    samples, shape = variables.get("exp_data/time_data"), (times.size, transmit.size)
    if samples is None or samples.shape not in (shape, shape[::-1]) or times.size < 2:
        raise ValueError(f"time_data must be real, {times.size} samples by {transmit.size} A-scans")
    step = (times[-1] - times[0]) / (times.size - 1)
    if not (step > 0 and np.abs(np.diff(times) - step).max() < 0.01 * step):
        raise ValueError("time must rise in even steps")
    probe, obstacle = _probe(variables)
    speed, remarks = _speed(variables)
    notes += remarks
    if standoff := numbers(variables, "exp_data/location/standoff").sum():
        notes.append(f"the file gives a standoff of {standoff:g}, which is not used; --layer adds the water")
    if angle := numbers(variables, "exp_data/location/angle1").sum():
        notes.append(f"the file gives the probe an angle of {angle:g}, which is not used")
    if delay := numbers(variables, "exp_data/instrument_delay").sum():
        notes.append(
            f"the file gives an instrument delay of {delay * 1e6:g} us, which is not used; "
            "[probe] delay subtracts it"
        )
    info = foreign_info(
        path,
        {"probe": probe_table(probe), "part": part_table((speed, None))},
        raster=STATIONARY,
        firing=imaging.Pairs(transmit - 1, receive - 1),
        timebase=imaging.Timebase(float(1 / step), float(times[0]), times.size),
        coding=Coding(dtype=sample_type(samples.dtype), unit="a.u."),
    )
    order = (1, 0) if samples.shape == shape else (0, 1)
    return ForeignRecording(
        path, info, lambda _: samples[()].transpose(order), notes=notes, obstacle=obstacle
    )


def _one_frame(variables: Variables, data: DataSection, notes: list[str]) -> Variables:
    """Where ``exp_data`` is an array of structs, the fields of one of them."""
    if not (count := len(members_of(variables.get("exp_data/time")))):
        return variables
    index = chosen({f"exp_data({index + 1})": index for index in range(count)}, "frames", data, notes)
    entries = {name: members_of(array) for name, array in variables.items() if name.startswith("exp_data/")}
    return {name: own for name, members in entries.items() if (own := members[index]) is not None}


def _field(variables: Variables, name: str) -> NDArray[np.float64]:
    if not (values := numbers(variables, f"exp_data/{name}")).size:
        raise ValueError(f"exp_data lacks the field {name.replace('/', '.')}")
    return values


def _probe(variables: Variables) -> tuple[imaging.Probe, str | None]:
    centres = np.stack([_field(variables, f"array/el_{axis}c") for axis in "xy"], axis=1)
    if len(centres) > MOST_ELEMENTS:
        raise ValueError(f"has {len(centres):,} elements, over the limit of {MOST_ELEMENTS}")
    size = None
    if all(f"exp_data/array/el_{axis}{edge}" in variables for axis in "xy" for edge in "12"):
        edges = np.array([[_field(variables, f"array/el_{axis}{edge}") for axis in "xy"] for edge in "12"])
        width, length = np.median(2 * np.abs(edges - centres.T).max(axis=0), axis=1)
        size = (width, length) if min(width, length) > 1e-6 else None
    frequency = stated(numbers(variables, "exp_data/array/centre_freq").max(initial=0), 1e3)
    probe = imaging.Probe(frequency=frequency, elements=tuple(map(tuple, centres)), element_size=size)
    return probe, flat_elements(numbers(variables, "exp_data/array/el_zc"))


def _speed(variables: Variables) -> tuple[float, list[str]]:
    """Zero for an anisotropic material, whose mean speed would mislead: the user then gives one."""
    if _HARMONICS not in variables:
        speed = float(numbers(variables, "exp_data/ph_velocity").max(initial=0))
        return speed, []
    terms = np.abs(numbers(variables, _HARMONICS)).reshape(variables[_HARMONICS].shape[0], -1)
    mean = float(terms[0, terms.shape[1] // 2])
    if np.count_nonzero(terms > 1e-6 * mean) <= 1:
        return mean, []
    return 0.0, [
        f"the file's material is anisotropic, so it has no one sound speed (its mean is {mean:.0f} m/s), "
        "and echotank focuses in isotropic layers only"
    ]
