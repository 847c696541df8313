"""What the walls and the flaws return to an array.

Each kind is made for one pose and one span of times. It keeps the echoes that reach into the span, says
from when to when they last, and turns the spectra that the elements send, (frequencies, firings, elements),
into those that they hear.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..layers import reverberations
from .flaws import Scatterers, scatterers
from .rays import Aperture, Legs, Pose

_BLOCK = 1 << 17  # values worked on at once, to stay in the processor's cache
_BATCH = 256  # scatterers
_ONE_THREAD = 1 << 18  # the most multiplications that OpenBLAS does without threads


class WallEchoes:
    """Each pair of elements sees the other's mirror image. Pairs placed alike are worked out once."""

    def __init__(self, aperture: Aperture, pose: Pose, start: float, end: float) -> None:
        self._aperture, self._on_part = aperture, pose.on_part.astype(np.float32)
        stack, count = aperture.stack, len(pose.heights)
        first, second = np.triu_indices(count)
        halves = [*(pose.feet[:, second] - pose.feet[:, first]), pose.heights[first] + pose.heights[second]]
        distinct, which = np.unique(np.round(np.array(halves) / 2, 9) + 0.0, axis=1, return_inverse=True)
        self._pairs = np.empty((count, count), np.intp)
        self._pairs[first, second] = self._pairs[second, first] = which.ravel()
        self._count = distinct.shape[1]
        self._echoes: list[tuple[Legs, Legs, NDArray]] = []
        self.spans: list[tuple[float, float]] = []
        all_trips, amplitudes = reverberations(stack, aperture.transducer)
        for trips, amplitude in zip(all_trips.T, amplitudes, strict=True):
            lengths = np.tile((trips * stack.thickness)[:, None], self._count)
            lengths[0] = trips[0] * distinct[2]
            if not amplitude or 2 * (1 / stack.speed @ lengths).min() > end:
                continue
            layer = int(np.flatnonzero(trips)[-1])
            there, back = (
                aperture.legs(lengths[..., None], sign * distinct[:2, :, None], layer) for sign in (1, -1)
            )
            if 2 * there.time.max() >= start:
                # The amplitude holds the transmission at normal incidence, which the legs hold too. A flat
                # wall doubles the distance of spreading, where a point would square it.
                passed = np.prod(1 - stack.reflection[:layer] ** 2)
                self._echoes.append((there, back, amplitude / passed / (2 * there.spreading)))
                self.spans.append((2 * there.time.min(), 2 * there.time.max()))

    def heard(self, frequency: NDArray, sent: NDArray) -> NDArray[np.complex64]:
        heard, spectra = np.empty_like(sent), self._aperture.spectra
        for band in _slices(len(frequency), 8 * _BLOCK // self._pairs.size):
            total = np.zeros((len(frequency[band]), self._count, 1), np.complex64)
            for there, back, weight in self._echoes:
                out, home = (spectra(legs, frequency[band], mirrored=True) for legs in (there, back))
                total += out * home * weight.astype(np.float32)
            heard[band] = _product(sent[band] * self._on_part, total[..., 0].take(self._pairs, axis=1))
        return heard * self._on_part


class FlawEchoes:
    """Every scatterer gathers what all elements send, and scatters it once."""

    def __init__(self, aperture: Aperture, pose: Pose, start: float, end: float) -> None:
        self._aperture = aperture
        self._groups: list[tuple[Scatterers, list[Legs]]] = []
        self.spans: list[tuple[float, float]] = []
        for flaw in aperture.specimen.flaws:
            for group in scatterers(flaw, aperture.stack, pose, aperture.transducer.frequency):
                routes = list(self._routes(group, pose))
                times = np.concatenate([legs.time for legs in routes])
                first, last = 2 * times.min(axis=0), 2 * times.max(axis=0)
                lit = np.any([legs.amplitude.any(axis=0) for legs in routes], axis=0)
                (kept,) = np.nonzero(lit & (first <= end) & (last >= start))
                for batch in _slices(len(kept), _BATCH):
                    self._groups.append((group, [legs.select(kept[batch]) for legs in routes]))
                    self.spans.append((first[kept].min(), last[kept].max()))

    def _routes(self, group: Scatterers, pose: Pose) -> Iterator[Legs]:
        """The direct legs, and for a notch those that bounce off the floor of its layer."""
        stack, layer = self._aperture.stack, group.layer
        towards = group.points[:2, None] - pose.feet[..., None]
        direct = stack.crossed(group.points[2])
        for bounce in range(1 + group.bounces):
            below = direct.copy()
            below[layer] += 2 * bounce * (stack.bottom[layer] - group.points[2])
            lengths = np.repeat(below[:, None], len(pose.heights), axis=1)
            lengths[0] += pose.heights[:, None]
            weight = np.sqrt(group.sizes) * (pose.on_part[:, None] if layer else lengths[0] > 0)
            if not layer:
                lengths[0] = np.maximum(lengths[0], 1e-6)  # a wire behind the probe has no weight
            legs = self._aperture.legs(lengths, towards, layer)
            if group.normal is not None:  # Kirchhoff's obliquity, shared between the two legs
                facing = -np.einsum("i,ies", group.normal * (1, 1, 1 - 2 * bounce), legs.heading)
                weight = weight * np.sqrt(facing.clip(0)) * stack.reflection[layer] ** bounce
            if group.endless:
                weight = weight * legs.distance**0.25
            early = group.radius / stack.speed[layer]
            yield legs._replace(time=legs.time - early, amplitude=legs.amplitude * weight)

    def heard(self, frequency: NDArray, sent: NDArray) -> NDArray[np.complex64]:
        heard, stack = np.zeros_like(sent), self._aperture.stack
        for batch in self._batches():
            roots = []
            for group, _ in batch:
                strength = group.strength(2 * np.pi * frequency / stack.speed[group.layer])
                if group.endless:  # the length that counts, by stationary phase, is sqrt(pi distance / j k)
                    strength = strength * np.sqrt(stack.speed[0] / (2j * frequency))
                roots.append(np.sqrt(strength + 0j).astype(np.complex64)[:, None, None])
            for band in _slices(len(frequency), _BLOCK // max(routes[0].time.size for _, routes in batch)):
                fields = np.concatenate(
                    [
                        self._field(group, routes, frequency[band]) * root[band]
                        for (group, routes), root in zip(batch, roots, strict=True)
                    ],
                    axis=2,
                )
                heard[band] += _product(_product(sent[band], fields), fields.swapaxes(1, 2))
        return heard

    def _field(self, group: Scatterers, routes: list[Legs], frequency: NDArray) -> NDArray[np.complex64]:
        direct, *others = (self._aperture.spectra(legs, frequency, mirrored=group.endless) for legs in routes)
        return sum(others, direct)

    def _batches(self) -> Iterator[list[tuple[Scatterers, list[Legs]]]]:
        """Small flaws go together, so that the products of matrices stay efficient."""
        sizes = [routes[0].time.shape[1] for _, routes in self._groups]
        small = [group for group, size in zip(self._groups, sizes, strict=True) if size < 8]
        yield from (small[batch] for batch in _slices(len(small), 32))
        yield from ([group] for group, size in zip(self._groups, sizes, strict=True) if size >= 8)


def _product(left: NDArray[np.complex64], right: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """``left @ right``, in real pieces so small that BLAS starts no threads: on a busy machine, waiting for
    them at each frequency takes a hundred times as long as the sums."""
    rows, columns = (
        np.concatenate([left.real, left.imag], axis=1),
        np.ascontiguousarray(right).view(np.float32),
    )
    result = np.empty((*rows.shape[:2], columns.shape[2]), np.float32)
    for piece in _slices(columns.shape[2], max(_ONE_THREAD // rows[0].size // 8 * 8, 8)):
        np.matmul(rows, columns[..., piece], out=result[..., piece])
    real, imaginary = np.split(result.view(np.complex64), 2, axis=1)
    return real + np.complex64(1j) * imaginary


def _slices(count: int, step: int) -> Iterator[slice]:
    step = max(step, 1)
    return (slice(first, first + step) for first in range(0, count, step))
