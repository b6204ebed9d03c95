# SPDX-License-Identifier: MIT
"""Arrays and memoryviews on blocks. NumPy is imported only when it is needed."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from ._core import Block

if TYPE_CHECKING:
    from numpy import dtype as DType
    from numpy.typing import DTypeLike, NDArray

# A cache line, and the widest vector.
ALIGNMENT = 64


class Layout(NamedTuple):
    """The shape and type of an array in C order."""

    shape: tuple[int, ...]
    dtype: DType[Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def on(self, buffer: Any) -> NDArray[Any]:
        import numpy
        return numpy.ndarray(self.shape, self.dtype, buffer)


def layout(shape: int | Iterable[int], dtype: DTypeLike) -> Layout:
    """Check what a caller, or a sender, asks for."""
    import numpy
    sides = tuple(map(operator.index, shape if isinstance(shape, Iterable) else (shape,)))
    if min(sides, default=0) < 0:
        raise ValueError(f"the shape {sides} has a negative side")
    kind = numpy.dtype(dtype)
    if kind.hasobject:
        raise TypeError("an array in a pool cannot hold Python objects, which are one process's")
    if not kind.itemsize:
        raise TypeError(f"the type {kind} has no size; give one, such as 'S16'")
    return Layout(sides, kind)


def is_array(thing: object) -> bool:
    numpy = sys.modules.get("numpy")
    return isinstance(thing, getattr(numpy, "ndarray", ()))


def bytes_of(buffer: Any) -> memoryview:
    """A memoryview, for type checkers that know only the built-in buffers."""
    return memoryview(buffer)


def start_of(array: NDArray[Any]) -> int:
    return int(array.__array_interface__["data"][0])


def block_of(view: object) -> Block | None:
    """The block that `view` is, or keeps alive."""
    while view is not None and not isinstance(view, Block):
        view = view.obj if isinstance(view, memoryview) else getattr(view, "base", None)
    return view
