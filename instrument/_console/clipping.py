"""Which samples of an A-scan are clipped, by the digitizer or by the receiver before it."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

_FLAT = 3  # samples in a row that make a flat top
# A smooth peak that is flat to one code over three samples is reached in steps of a few codes. A rail is not.
_STEEP_CODES = 10
_STEEP_SHARE = 0.15  # of the top's height


def clipped(values: NDArray[np.float32], limits: tuple[float, float] | None) -> NDArray[np.bool_]:
    """True for each of ``values`` (time,) that is at one of the digitizer's ``limits``, or on a flat top."""
    found = np.zeros(values.shape, bool)
    if limits is not None:
        slack = 1e-6 * (limits[1] - limits[0])  # the values have been rounded to float32
        found |= (values <= limits[0] + slack) | (values >= limits[1] - slack)
    levels = np.unique(values[np.isfinite(values)])
    if levels.size > 1:
        code = float(np.diff(levels).min())
        centred = np.nan_to_num(values - np.nanmedian(values))
        found |= _flat_tops(centred, code) | _flat_tops(-centred, code)
    return found


def _flat_tops(values: NDArray[np.float32], code: float) -> NDArray[np.bool_]:
    """The samples at the highest level, if somewhere the trace runs steeply into it and stays there."""
    top = float(values.max())
    at_top = values >= top - 1.5 * code
    flat = ndimage.binary_opening(at_top, np.ones(_FLAT, bool))
    edges = np.abs(np.diff(values))[flat[1:] != flat[:-1]]
    steep = max(_STEEP_CODES * code, _STEEP_SHARE * top)
    is_rail = top > steep and bool((edges > steep).any())
    return at_top & is_rail
