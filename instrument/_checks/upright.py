"""The A-scans of an array's frame that stand in for those of one probe looking straight down."""

from typing import Any

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import NDArray

from echotank import imaging

from .._recording import ScanInfo


def straight_down(
    info: ScanInfo, frame: NDArray[Any] | None = None
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The A-scans of a frame that look most nearly straight down, one per live element, and their x, y.

    Given the ``frame``, the nearest pair that holds anything stands in for one that is blank.
    """
    probe, firing = info.setup.probe.probe(), info.firing
    centres = np.array(probe.elements)
    if isinstance(firing, imaging.Pairs):
        gaps = np.linalg.norm(centres[firing.transmit] - centres[firing.receive], axis=1)
        traces, elements = _nearest(firing, gaps)
        if frame is not None and not np.ptp(frame[traces], axis=1).all():
            traces, elements = _nearest(firing, np.where(np.ptp(frame, axis=1) == 0, gaps + 1e3, gaps))
    else:
        assert firing is not None
        elements = np.arange(len(centres))
        traces = int(np.abs(firing.polar).argmin()) * elements.size + elements
    live = ~np.isin(elements, probe.dead)
    return traces[live], centres[elements[live]]


def _nearest(pairs: imaging.Pairs, gaps: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """For each element that receives, its A-scan with the smallest gap; and those elements."""
    order = np.argsort(gaps, kind="stable")
    elements, first = np.unique(pairs.receive[order], return_index=True)
    return order[first], elements


def upright_volts(info: ScanInfo, frame: NDArray[Any]) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Those A-scans in volts, each timed from the firing of its own element, and their x, y."""
    traces, centres = straight_down(info, frame)
    volts = np.nan_to_num(info.coding.volts(frame[traces]))
    if isinstance(info.firing, imaging.PlaneWaves):
        late = info.firing.delays.ravel()[traces] * info.timebase.rate
        if late.any():
            count = volts.shape[1]
            spectra = scipy.fft.rfft(volts - np.median(volts, axis=1, keepdims=True), 2 * count)
            spectra *= np.exp(2j * np.pi * np.outer(late, np.fft.rfftfreq(2 * count)))
            volts = scipy.fft.irfft(spectra)[:, :count]
    return volts, centres
