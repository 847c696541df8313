"""The A-scans of a line as one probe that looks straight down would have them."""

from typing import Any

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import NDArray

from echotank import imaging

from .recording import ScanInfo


def upright_volts(info: ScanInfo, samples: NDArray[Any]) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """The upright A-scans in volts, each timed from the firing of its own element, and their x, y."""
    traces, centres = info.layout.upright(samples)
    volts = np.nan_to_num(info.coding.volts(samples[traces]))
    if isinstance(info.firing, imaging.PlaneWaves):
        late = info.firing.delays.ravel()[traces] * info.timebase.rate
        if late.any():
            count = volts.shape[1]
            spectra = scipy.fft.rfft(volts - np.median(volts, axis=1, keepdims=True), 2 * count)
            spectra *= np.exp(2j * np.pi * np.outer(late, np.fft.rfftfreq(2 * count)))
            volts = scipy.fft.irfft(spectra)[:, :count]
    return volts, centres
