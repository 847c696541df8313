"""What other programs will miss in an MFMC or .nde file of ours, and what it had to be given."""

from collections.abc import Mapping

import numpy as np

from echotank import imaging

from .._scan.recording import Recording, ScanInfo
from .coupling_and_specimen import Stack
from .foreign import NOTE

_NOT_FOR_EVIDENT = (
    "Evident's OmniPC and WeldSight do not open .nde files that other programs wrote; "
    "this one is for programs that read the open format"
)


def mfmc_losses(scan: Recording, stack: Stack) -> list[str]:
    job = scan.info.setup.job
    hidden = {
        "the part's thickness": stack.thickness,
        "the probe's delay": scan.info.setup.probe.delay,
        "the job's letters outside ASCII": not (job.title + job.operator).isascii(),
    }
    return _sentences(scan, hidden, {})


def nde_losses(scan: Recording, stack: Stack) -> list[str]:
    info = scan.info
    probe = info.setup.probe.probe()
    is_array = info.kind == "array"
    centres = np.array(probe.elements or [(0.0, 0.0)])
    middle = (centres.min(axis=0) + centres.max(axis=0)) / 2
    hidden = {
        "the actual positions": True,
        "the operator": info.setup.job.operator,
        "the probe's delay": is_array and info.setup.probe.delay,
        "the probe's frequency": not is_array and probe.frequency and not probe.diameter,
        "the array's offset from x = y = 0": np.abs(middle).max() > 1e-6,
        "the gains of the plane waves": isinstance(info.firing, imaging.PlaneWaves)
        and np.ptp(info.firing.gains),
    }
    invented = {
        "the part's thickness (the depth that the A-scans reach)": (stack.speed or stack.shear_speed)
        and not stack.thickness,
    }
    return [*_sentences(scan, hidden, invented), _NOT_FOR_EVIDENT]


def _sentences(scan: Recording, hidden: Mapping[str, object], invented: Mapping[str, object]) -> list[str]:
    """The keys of ``hidden`` and ``invented`` apply where their values are true."""
    info = scan.info
    events = {entry["event"] for entry in scan.log()}
    hidden = {**hidden, **_hidden_in_both(info), "the notes above": NOTE in events}
    sizeless = info.kind == "array" and info.setup.probe.element_size is None
    invented = {**invented, "the size of the elements (their pitch)": sizeless}
    leads = {
        "the format has no place for these, so only echotank will find them in the file": hidden,
        "the format requires these, which are not known, so stand-ins are written": invented,
    }
    sentences = [
        f"{lead}: {'; '.join(what for what, applies in items.items() if applies)}"
        for lead, items in leads.items()
        if any(items.values())
    ]
    if info.setup.part is None:
        sentences.append("the file gets no sound speeds, wedge or water path; --layer gives them")
    if events - {NOTE}:
        sentences.append("the scan's log is left out; an export to .h5 keeps it")
    return sentences


def _hidden_in_both(info: ScanInfo) -> dict[str, object]:
    setup, coding = info.setup, info.coding
    job, part = setup.job, setup.part
    return {
        "the samples' scale and offset": coding.unit == "V" or abs(coding.offset) > abs(coding.scale),
        "the reference echo": info.reference is not None,
        "the gates": setup.gates,
        "the time gain": setup.time_gain is not None,
        "the imaging settings": setup.imaging.model_fields_set,
        "the part's shapes or map of speeds": part and (part.shapes or part.speeds),
        "the job's part, serial, date and notes": job.part or job.serial or job.date or job.notes,
        "the rig's settings": setup.rig is not None,
    }
