"""What the A-scans alone can show: no signal, rectification, the spectrum, clipping and offsets."""

from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use
from numpy.typing import NDArray

from .._scan.recording import ScanInfo
from .channels import is_imaged, is_one_way, record_key
from .finding import Finding, hertz, transmitter, us
from .sample import Sample

RECTIFIED = "rectification"

_CREST = 4.5  # the highest of a million samples of noise is under this many times their 86th percentile
_ONE_SIDED = 4  # rectified echoes reach at least this many times further one way than the other
_NOISE_REACH = 8  # median deviations
_DEFAULT_BAND = (0.4, 1.75)  # of the probe's frequency, as in focusing
_LEAST_SHARE, _LEAST_SHARE_CHOSEN = 0.5, 0.15  # of the echoes' energy, in the default band and in a given one
_LARGE_OFFSET = 0.25  # of the way from the middle of the range to its end


def check_silence(sample: Sample) -> Finding | None:
    info, sizes = sample.info, np.abs(sample.echoes)
    peak = float(sizes.max())
    live = sizes[sizes.any(axis=1)] if peak else sizes
    pieces = np.array_split(live, min(4, live.shape[1]), axis=1)
    noise = min(float(np.quantile(piece[:, :: 1 + piece.size // 20_000], 0.86)) for piece in pieces)
    if peak > max(_CREST * noise, 2 * sample.quantum):  # noise under one level leaves lone blips
        return None
    seen = "every A-scan is flat"
    if peak:
        seen = f"no echo stands out of the noise, which peaks at {_volts(info, peak)}"
    remedy = "check that data.variable and data.axes name the A-scans"
    if info.setup.rig is not None:
        aim = "the receiver faces the probe" if is_one_way(info) else "the probe is over the part"
        remedy = f"check the cable, that {aim}, {transmitter(info)}.gain and {record_key(info, 'delay')}"
    record = f"{us(info.timebase.delay)} to {us(info.timebase.end)}"
    return Finding("lack of signal", f"there is no signal from {record}: {seen}; {remedy}", tentative=True)


def check_rectified(sample: Sample) -> Finding | None:
    """Full-wave, half-wave and envelope records all have echoes on one side of the baseline only."""
    echoes = sample.echoes[sample.echoes.any(axis=1)]
    if not echoes.size:
        return None
    short, far = sorted((float(echoes.max()), -float(echoes.min())))
    noise = float(np.median(np.abs(echoes), axis=1).max())
    rounding = min(sample.quantum, 0.02 * far)
    if far < _ONE_SIDED * short or short > _NOISE_REACH * noise + rounding + 1e-3 * far:
        return None
    harm = "but they have no phase"
    if is_imaged(sample.info):
        harm = "but they cannot be focused, so no indications are listed"
    remedy = "set the receiver to RF" if sample.info.setup.rig else "record RF, or name it in data.variable"
    return Finding(
        RECTIFIED,
        f"the A-scans are rectified (they swing {max(short, 0) / far:.0%} as far one way as the other): "
        f"their gate maps hold, {harm}; {remedy}",
    )


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The ``power`` of the echoes above the noise, at ``frequencies``, and the ``centre`` of their peak."""

    frequencies: NDArray[np.float64]
    power: NDArray[np.float64]
    centre: float

    def share(self, low: float, high: float) -> float:
        """Of the energy, the part in a band. A slow drift under the echoes does not count against it."""
        inside = (self.frequencies >= low) & (self.frequencies <= high)
        weighted = self.power * self.frequencies**2
        return float(
            max(self.power[inside].sum() / self.power.sum(), weighted[inside].sum() / weighted.sum())
        )


def measure_spectrum(sample: Sample) -> Spectrum | None:
    """None if nothing stands above the noise."""
    count = sample.echoes.shape[1]
    size = scipy.fft.next_fast_len(max(count, 256), real=True)
    edges = np.minimum(np.arange(count), np.arange(count)[::-1]) / max(count / 50, 1)
    taper = (np.sin(np.pi / 2 * np.minimum(edges, 1)) ** 2).astype(np.float32)
    power = np.mean(np.abs(scipy.fft.rfft(sample.echoes * taper, size)).astype(np.float64) ** 2, axis=0)
    # Repeated echoes cut notches into the spectrum, so each bin is averaged over 10% either side.
    bins = np.arange(power.size)
    first = np.floor(bins * 0.9).astype(int)
    last = np.minimum(np.ceil(bins * 1.1).astype(int), bins[-1])
    total = np.concatenate([[0], np.cumsum(power)])
    smooth = (total[last + 1] - total[first]) / (last + 1 - first)
    noise = np.quantile(smooth, 0.15)
    power = np.where(smooth > 3 * noise, np.maximum(power - noise, 0), 0)
    power[0] = 0
    if not power.any():
        return None
    frequencies = bins * sample.info.timebase.rate / size
    peak = int(np.argmax(np.where(power > 0, smooth, 0) * bins))
    near = (bins >= peak / 2) & (bins <= 1.5 * peak)
    return Spectrum(frequencies, power, float(np.average(frequencies[near], weights=power[near])))


def check_spectrum(info: ScanInfo, spectrum: Spectrum) -> Finding | None:
    if is_one_way(info) and info.setup.rig is not None:
        return None  # the spectrum is also the receiver's and the part's, and nothing is focused
    stated = info.setup.probe.frequency
    band = info.setup.imaging.band if is_imaged(info) else None
    found = f"the echoes are centred on a frequency of {hertz(spectrum.centre, 2)}"
    rate = ", or else data.rate" if info.setup.rig is None else ""
    if band is not None and (share := spectrum.share(*band)) < _LEAST_SHARE_CHOSEN:
        return Finding(
            "spectrum",
            f"{found}, and only {share:.0%} of their energy is in the band of {hertz(band[0])} to "
            f"{hertz(band[1])}, so flaws may be missed; correct imaging.band{rate}",
            spectrum.centre,
        )
    if stated is None or (info.setup.rig is not None and info.timebase.rate <= 2 * stated):
        return None  # aliased echoes say nothing of the probe, and the sampling rate has its own warning
    share = spectrum.share(_DEFAULT_BAND[0] * stated, _DEFAULT_BAND[1] * stated)
    if share >= _LEAST_SHARE:
        return None
    harm = ""
    if band is None and is_imaged(info):
        harm = f", so only {share:.0%} of their energy is focused and flaws may be missed"
    message = f"{found}, not the {hertz(stated)} given{harm}; correct probe.frequency{rate}"
    return Finding("spectrum", message, spectrum.centre)


def clipped_samples(sample: Sample) -> NDArray[np.bool_]:
    """Which samples (n, t) are at the stated limits, or piled up at the highest or lowest value."""
    codes, limits = sample.codes, sample.info.coding.clip
    clipped = np.zeros(codes.shape, bool)
    if limits is not None:
        clipped = (codes <= limits[0]) | (codes >= limits[1])
    baseline = float(np.median(sample.baselines))
    for rail in (float(codes.min()), float(codes.max())):
        reach = abs(rail - baseline)
        at_rail = codes == rail
        if reach < 0.1 * np.ptp(codes) or reach <= 8 * sample.quantum or at_rail.sum(axis=1).max() < 3:
            continue
        # The round top of a whole echo spends about as long just under its peak as at it.
        close = np.count_nonzero(np.abs(codes - rail) <= max(2.5 * sample.quantum, 0.01 * reach))
        if at_rail.sum() > 2 * (close - at_rail.sum()) and (at_rail[:, 1:] & at_rail[:, :-1]).any():
            clipped |= at_rail
    return clipped


def check_clipping(
    sample: Sample, clipped: NDArray[np.bool_], expected: NDArray[np.bool_], frequency: float
) -> Finding | None:
    """An echo may clip if it begins to where that is ``expected`` (n, t): walls are often overdriven."""
    info = sample.info
    rows, columns = np.nonzero(clipped)
    begins = np.ones(rows.size, bool)
    begins[1:] = (np.diff(rows) > 0) | (np.diff(columns) > 2 * info.timebase.rate / frequency)
    harmful = begins & ~expected[rows, columns]
    if not harmful.any():
        return None
    rows, columns = rows[harmful], columns[harmful]
    share = np.unique(rows).size / len(clipped)
    level = float(np.median(np.abs(sample.codes[rows, columns] - sample.baselines[rows, 0])))
    remedy = f"lower {transmitter(info)}.gain" if info.setup.rig else "record them at a lower gain"
    if info.setup.rig and info.setup.rig.digitizer:
        remedy += f", or raise {record_key(info, 'range')}"
    what = "the pulses received" if is_one_way(info) else "echoes from the part"
    return Finding(
        "clipping",
        f"{what} are clipped at {_volts(info, level)} in {max(share, 0.01):.0%} of the "
        f"A-scans sampled, from {us(info.timebase.times[columns.min()])} on, so their amplitudes read low; "
        f"{remedy}",
    )


def check_offset(sample: Sample, clipped: NDArray[np.bool_]) -> Finding | None:
    """Gates and focusing remove an offset. It matters only if it pushes the echoes out of the range."""
    info, limits = sample.info, sample.info.coding.clip
    if limits is None:
        return None
    offset = float(np.median(sample.baselines)) - (limits[0] + limits[1]) / 2
    share = abs(offset) / ((limits[1] - limits[0]) / 2)
    if share < _LARGE_OFFSET or not clipped.any():
        return None
    remedy = "remove it at the receiver"
    if info.setup.rig and info.setup.rig.digitizer:
        remedy += f", or raise {record_key(info, 'range')}"
    return Finding(
        "offset",
        f"an offset of {_volts(info, offset)} takes {share:.0%} of the range on one side, "
        f"where echoes clip; {remedy}",
        share,
    )


def _volts(info: ScanInfo, codes: float) -> str:
    return f"{abs(codes * info.coding.scale):.3g} {info.coding.unit}"
