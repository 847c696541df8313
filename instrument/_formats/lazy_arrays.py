"""Arrays for xarray that read from a scan or an image only what is indexed."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray
from numpy.typing import DTypeLike, NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from .._scan.recording import Line, Recording

Indices = tuple[NDArray[np.intp], ...]  # the wanted places along each dimension
Reader = Callable[[Indices], NDArray[Any]]


class _Lazy(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, read: Reader) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._read = read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray[Any]:
        support = indexing.IndexingSupport.OUTER
        return np.asarray(indexing.explicit_indexing_adapter(key, self.shape, support, self._outer))

    def __deepcopy__(self, memo: dict[int, object]) -> "_Lazy":
        return self  # it never changes, and an open file cannot be copied

    def _outer(self, key: tuple[Any, ...]) -> NDArray[Any]:
        places = [np.arange(size)[each] for size, each in zip(self.shape, key, strict=True)]
        shape = tuple(each.size for each in places if each.ndim)
        if 0 in shape:
            return np.empty(shape, self.dtype)
        return self._read(tuple(np.atleast_1d(each) for each in places)).reshape(shape)


def lazy_variable(
    sizes: dict[str, int], dtype: DTypeLike, read: Reader, **attributes: Any
) -> xarray.Variable:
    """``read`` gives the values at every combination of its indices, which never fall."""
    array = indexing.LazilyIndexedArray(_Lazy(tuple(sizes.values()), dtype, read))
    writable = indexing.CopyOnWriteArray(array)  # type: ignore[arg-type]
    return xarray.Variable(tuple(sizes), writable, attributes)


def from_lines(
    scan: Recording,
    lines: xarray.Variable,
    traces: xarray.Variable,
    dimensions: tuple[str, ...],
    dtype: DTypeLike,
    take: Callable[[Line, NDArray[np.intp], Indices], NDArray[Any]],
) -> Reader:
    """A reader that needs each wanted line once. What is not stored is NaN.

    The ``dimensions`` are shared out between the numbers of the ``lines`` and those of the ``traces`` in each
    (-1 for none). ``take`` gives the values of some traces of a line, at the indices of any later dimensions.
    """

    def read(indices: Indices) -> NDArray[Any]:
        wanted = dict(zip(dimensions, indices, strict=False))
        later = indices[len(dimensions) :]
        numbers = lines.isel(wanted, missing_dims="ignore").values
        within = traces.isel(wanted, missing_dims="ignore").values
        recorded = within >= 0
        shape = (*numbers.shape, *within.shape, *(each.size for each in later))
        values = np.full(shape, np.nan, dtype)
        for place in np.argwhere(numbers < scan.lines_stored):
            line = scan.line(int(numbers[tuple(place)]))
            values[(*place, ...)][recorded] = take(line, within[recorded], later)
        order = [(*lines.dims, *traces.dims).index(name) for name in dimensions]
        return values.transpose([*order, *range(len(order), len(shape))])

    return read
