"""A block cut into cells, with the coefficients that `stepping.march` takes."""

import math

import numpy as np
from numpy.typing import NDArray

from .block import Block

Floats = NDArray[np.float64]

EDGE = 3  # empty cells around everything
LAYER = 24  # cells in an absorbing layer
GAP = 6  # cells between it and the block
MOST_CELLS = 6_000_000


class Mesh:
    """Cells (x, z). A wall lies where something is zero: on a face for SH stress, on a cell for pressure."""

    def __init__(self, block: Block) -> None:
        self.block, sh = block, block.wave == "sh"
        speeds = [block.speed, *(each.speed for each in block.regions if each.speed)]
        wanted = min(speeds) / block.frequency / block.resolution
        spans = block.extent, (0.0, block.thickness)
        counts = [max(math.ceil((high - low) / wanted), 8) for low, high in spans]
        if math.prod(counts) > MOST_CELLS:
            raise ValueError(
                f"the block needs {counts[0]} x {counts[1]} cells, and the limit is {MOST_CELLS:,}; "
                "make it smaller, or lower its frequency or resolution"
            )
        self.steps = [(high - low) / count for (low, high), count in zip(spans, counts, strict=True)]
        axes, outside = [], []
        for (low, _), count, step, sides in zip(
            spans, counts, self.steps, (("left", "right"), ("top", "bottom")), strict=True
        ):
            before, after = (0 if side in block.free else LAYER + GAP for side in sides)
            index = np.arange(-before - EDGE, count + after + EDGE + (not sh)) + (0.5 if sh else 0.0)
            axes.append(low + index * step)
            outside.append((index <= -before) | (index >= count + after))
        self.x, self.z = axes

        speed, density, void = self._materials()
        void |= outside[0][:, None] | outside[1]
        modulus = density * speed**2
        # Properties are averaged over four points in a cell, as those of layers in series.
        mass, compliance = density.mean(axis=0), (1 / modulus).mean(axis=0)
        a, per_b = (mass, compliance) if sh else (compliance, mass)
        self.speed = 1 / np.sqrt(a * per_b)
        self.cell = (~void).astype(np.float32)
        faces = [~(void | np.roll(void, -1, k)) if sh else ~(void & np.roll(void, -1, k)) for k in (0, 1)]
        b = [2 / (per_b + np.roll(per_b, -1, k)) for k in (0, 1)]
        stiffness = sum(np.maximum(b[k], np.roll(b[k], 1, k)) / self.steps[k] ** 2 for k in (0, 1)) / a
        self.time_step = 0.8 / math.sqrt(np.max(stiffness))  # the limit is 6/7 where the block is uniform

        # The flux is held in units of the block's own impedance, to be about as large as p.
        unit = block.density * block.speed if sh else 1 / (block.density * block.speed)
        self.terms = np.zeros((2, 5, *void.shape), np.float32)
        for k, (axis, step, (low, high)) in enumerate(zip(axes, self.steps, spans, strict=True)):
            self.terms[k, 0] = faces[k]
            for slot, shift, gain in ((1, step / 2, faces[k] * b[k] / unit), (3, 0.0, ~void * unit / a)):
                into = np.maximum(np.maximum(low - axis - shift, axis + shift - high) / step - GAP, 0) / LAYER
                loss = np.expand_dims(20 * max(speeds) * self.time_step / (LAYER * step) * into**3, 1 - k)
                self.terms[k, slot] = (1 - loss) / (1 + loss)
                self.terms[k, slot + 1] = gain * self.time_step / step / (1 + loss)

    def _materials(self) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Speed and density (4, x, z) at four points of each cell, and the cells whose centre is void."""
        block, shape = self.block, (5, self.x.size, self.z.size)
        speed, density, void = (
            np.full(shape, block.speed, float),
            np.full(shape, block.density, float),
            np.zeros(shape, bool),
        )
        hair = 1e-6 * self.steps[0]
        for point, (dx, dz) in enumerate(((0, 0), (-3, 1), (-1, -3), (1, 3), (3, -1))):
            x = np.clip(self.x + dx / 8 * self.steps[0], block.extent[0] + hair, block.extent[1] - hair)
            z = np.clip(self.z + dz / 8 * self.steps[1], hair, block.thickness - hair)
            for each in block.regions:
                inside = each.covers(x, z)
                void[point][inside] = each.speed is None and each.density is None
                speed[point][inside] = each.speed or block.speed
                density[point][inside] = each.density or block.density
        return speed[1:], density[1:], void[0]

    def surface(self) -> tuple[NDArray[np.int64], Floats]:
        """The columns and weights that give what a contact on z = 0 senses.

        That is p, except on a surface where p is zero: there it is dp/dz, times the wavelength over 2 pi.
        """
        block, first = self.block, int(np.searchsorted(self.z, 0.25 * self.steps[1]))
        if "top" in block.free and block.wave == "acoustic":
            scale = block.speed / (2 * math.pi * block.frequency * self.steps[1])
            return first + np.arange(2), np.array([4 / 3, -1 / 6]) * scale
        if "top" in block.free:
            return first + np.arange(2), np.array([9, -1]) / 8
        if block.wave == "sh":
            return first + np.arange(-2, 2), np.array([-1, 9, 9, -1]) / 16
        return np.array([first - 1]), np.ones(1)

    def along(self, x: Floats) -> tuple[NDArray[np.int64], Floats]:
        """The rows and weights, each (n, 4), that interpolate cubically at ``x``, mirrored in a free end."""
        step, (low, high) = self.steps[0], self.block.extent
        place = (x - self.x[0]) / step
        rows, u = np.floor(place)[:, None] + np.arange(-1, 3), place % 1
        weights = np.stack(
            [
                u * (u - 1) * (2 - u) / 6,
                (u * u - 1) * (u - 2) / 2,
                u * (u + 1) * (2 - u) / 2,
                u * (u * u - 1) / 6,
            ],
            axis=1,
        )
        for side, end, outwards in (("left", low, -1), ("right", high, 1)):
            wall = (end - self.x[0]) / step
            beyond = ((rows - wall) * outwards > 0.25) & (side in self.block.free)
            rows[beyond] = 2 * wall - rows[beyond]
            weights[beyond] *= 1 if self.block.wave == "sh" else -1
        return rows.round().astype(np.int64), weights
