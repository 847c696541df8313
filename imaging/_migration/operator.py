"""Layered migration as three linear steps, which batch and live imaging share.

    `transform`   traces (y, x, t)     ->  spectra (y, kx, f), a line at a time
    `focus`       spectra (y, kx, f)   ->  planes (y, kx, z), any range of kx at a time
    `envelope`    planes (y, kx, z)    ->  envelope (y, x, z), a line at a time

Only the frequencies in the band and the wavenumbers in the beam are kept in between.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._compute.buffers import LANES
from .._compute.tiles import WEIGHTS, Grid, scratch
from .._signal.filters import fast_size
from .._signal.passband import Spectra, Window
from . import phase_shift_kernels as _kernels
from .edges import continue_walls
from .focus import FLAT, Plan
from .phase_shift_kernels import GROUP


@dataclass(frozen=True)
class _Slab:
    """The planes of the image in one layer, and the place of their sums in the kernel's output."""

    planes: slice
    start: int
    size: int
    grid: Grid | None  # omega-k only


class Operator:
    """The migration of one `Plan`. It keeps no state between calls, so threads can share it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        earliest, latest = float(plan.medium.echo_time(plan.z[0])) - plan.shift, plan.latest + plan.shift
        self._window = window = Window(plan.timebase, plan.band, plan.focus.reference, earliest, latest)
        self._gain = window.gain * self._advance(plan.drops[0]) if plan.slopes[0] else window.gain
        self._choose_wavenumbers()
        counts = np.bincount(plan.layer_of)
        in_beam = self._k.size / 2 if plan.y.size > 1 else self._k.size  # frequencies of a typical column
        self.method = plan.focus.method or _faster_method(in_beam, counts)
        self._lay_out(counts)
        per_step = [1 / step if step else 0.0 for step in plan.steps]
        secant = math.hypot(1, plan.slope)
        water_path = plan.water_path if plan.slope else 0.0
        scan = [
            *plan.slopes,
            *plan.steps,
            *per_step,
            water_path * secant,
            water_path,
            secant**-2,
            1 / (1 - FLAT),
        ]
        self._scan = np.array(scan, np.float32)
        self.line_shape = self._kx.size, self._k.size

    def transform(self, lines: NDArray[np.number], first: int, out: Spectra) -> None:
        """Filter lines (y, x, t), of which the first has index ``first``, into ``out`` (y, kx, f)."""
        count, positions, _ = lines.shape
        spectra = np.zeros((count, self._columns, self._k.size), np.complex64)
        used = spectra[:, :positions, : self._gain.shape[-1]]
        np.multiply(self._window.transform(lines), self._gain, out=used)
        if self.plan.slopes[1]:
            used *= self._advance(self.plan.drops[1][first : first + count])[:, None]
        self.continue_walls(spectra.swapaxes(0, 1), positions, axis=0, ends=(True, True))
        np.take(fft.fft(spectra, axis=1, overwrite_x=True), self._kept, axis=1, out=out, mode="clip")

    def continue_walls(self, spectra: Spectra, count: int, *, axis: int, ends: tuple[bool, bool]) -> None:
        """Pad spectra (position, n, f) along x (0) or y (1) with the walls at those ``ends`` of the scan."""
        continue_walls(spectra, count, self._window.frequencies, self.plan.margin(axis), ends)

    def focus(self, spectra: Spectra, columns: slice, *, across: bool) -> Spectra:
        """The planes (y, kx, z) of spectra (y, kx, f), which are padded in y and get overwritten.

        With ``across`` false each line is focused along itself only.
        """
        lines, scan, ky = len(spectra), self._scan, np.zeros(len(spectra), np.float32)
        if across:
            spectra = fft.fft(spectra, axis=0, overwrite_x=True)
            ky = np.fft.fftfreq(lines, self.plan.steps[1]).astype(np.float32)
        else:
            scan = scan.copy()
            scan[[3, 5]] = 0
        sums = np.zeros((*spectra.shape[:2], self.width), np.complex64)
        _kernels.extrapolate(
            np.ascontiguousarray(spectra).reshape(-1).view(np.float32),
            self._kx[columns],
            ky,
            self._k,
            self._per_reach,
            scan,
            self._layers,
            self._slots,
            np.float32(self.plan.z_step),
            self._table,
            scratch(),
            sums.reshape(-1).view(np.float32),
        )
        planes = np.empty((*spectra.shape[:2], self.plan.z.size), np.complex64)
        for slab in self._slabs:
            cells, out = sums[..., slab.start : slab.start + slab.size], planes[..., slab.planes]
            if slab.grid is None:
                out[...] = cells[..., : out.shape[-1]]
            else:
                slab.grid.read(cells, out)
        return np.asarray(fft.ifft(planes, axis=0, overwrite_x=True)) if across else planes

    def envelope(self, planes: Spectra, out: NDArray[np.float32]) -> None:
        """Write the envelope (y, x, z) of planes (y, kx, z) to ``out``."""
        full = np.zeros((len(planes), self._columns, planes.shape[-1]), np.complex64)
        full[:, self._kept] = planes
        np.abs(fft.ifft(full, axis=1, overwrite_x=True)[:, : out.shape[1]], out=out)

    def _advance(self, drops: NDArray[np.float64]) -> Spectra:
        """The factors (drop, f) that take the time spent in ``drops`` of extra water out of a trace."""
        times = 2 * drops / self.plan.medium.speeds[0]
        return np.asarray(np.exp(2j * np.pi * np.outer(times, self._window.frequencies)), np.complex64)

    def _choose_wavenumbers(self) -> None:
        plan, step = self.plan, self.plan.steps[0]
        k = 2 * self._window.frequencies / plan.medium.speeds[0]
        k = np.pad(k, (0, -k.size % LANES), mode="edge")
        self._k, self._per_reach = k.astype(np.float32), (1 / plan.reach(k)).astype(np.float32)
        self._columns = fast_size(plan.x.size + plan.margin(0))
        kx = np.fft.fftfreq(self._columns, step or 1.0)
        k = k[LANES - 1 :: LANES]  # the beam moves so slowly with frequency that these cover it
        off_axis = (kx[:, None] - k * plan.slopes[0]) * step
        self._kept = np.flatnonzero(
            (np.abs(off_axis - off_axis.round()) <= plan.reach(k) * abs(step)).any(axis=1)
        )
        self._kx = kx[self._kept].astype(np.float32)

    def _lay_out(self, counts: NDArray[np.intp]) -> None:
        """Give each layer its place in the kernel's output, and the plane its phases count from."""
        plan, medium, gridded = self.plan, self.plan.medium, self.method == "mulok"
        self._layers = np.zeros((counts.size, 4), np.float32)
        self._slots = np.zeros((counts.size, 2), np.int64)
        self._slabs: list[_Slab] = []
        self.width = first = 0
        for layer, count in enumerate(counts.tolist()):
            anchor = (
                plan.z[first] + plan.z_step * (count // 2 if gridded else GROUP // 2) - medium.tops[layer]
            )
            ratio, thickness = medium.speeds[0] / medium.speeds[layer], medium.layers[layer].thickness or 0.0
            self._layers[layer] = ratio, thickness, anchor, 1 / plan.layer_sines[layer]
            if count:
                grid = Grid(count) if gridded else None
                size = grid.width if grid else count + -count % GROUP
                self._slabs.append(_Slab(slice(first, first + count), self.width, size, grid))
                self._slots[layer] = self.width, grid.cells if grid else size
                self.width += size
                first += count
        self._table = WEIGHTS if gridded else WEIGHTS[:0]


def _faster_method(frequencies: float, counts: NDArray[np.intp]) -> str:
    """Compare the cost per column, in terms of the phase shift sum; the factors are fitted to timings."""
    planes, layers = int(counts.sum()), np.count_nonzero(counts)
    return "psm" if frequencies * planes < 115 * frequencies * layers + 160 * planes else "mulok"
