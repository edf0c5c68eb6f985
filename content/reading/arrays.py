"""Arrays as pictures: which axis is which, and which of a file's arrays are shown."""

import math
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmdctl.devices import InputError

from .colour import Look
from .source import Purpose, Raw, Source, check_size, listed
from .values import check_type, scaled_source

_COLOURS = (1, 3, 4)
#: A picture that is longer than this for its width may have been read along the wrong axes.
_ODD_ASPECT = 4


@dataclass(frozen=True)
class Stored:
    """An array that is read a frame at a time."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    #: Its slices along an axis; for `None`, the whole of it.
    along: Callable[[int | None], Iterable[NDArray]]


def slices(values: NDArray, axis: int | None) -> Iterable[NDArray]:
    return [values] if axis is None else np.moveaxis(values, axis, 0)


def in_memory(values: Any, name: str = "") -> Stored:
    values = np.asarray(values)
    return Stored(name, values.shape, values.dtype, lambda axis: slices(values, axis))


@dataclass(frozen=True)
class _Layout:
    """Which axis counts the frames, if any. The others are rows, columns and perhaps colours."""

    array: Stored
    axis: int | None
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return 1 if self.axis is None else self.array.shape[self.axis]

    @property
    def frame(self) -> tuple[int, ...]:
        return tuple(side for axis, side in enumerate(self.array.shape) if axis != self.axis)

    @property
    def possible(self) -> bool:
        return len(self.frame) == 2 or (len(self.frame) == 3 and self.frame[2] in _COLOURS)


def _layout(array: Stored, purpose: Purpose, matlab: bool) -> _Layout | None:
    """Frames come first in NumPy and last in MATLAB, unless only the other way fits the DMD."""
    last = len(array.shape) - 1
    ends = (last, 0) if matlab else (0, last)
    axes = (None, *ends) if last >= 2 else (None,)
    layouts = [layout for axis in axes if (layout := _Layout(array, axis)).possible]
    fitting = [layout for layout in layouts if layout.frame[:2] == purpose.array_shape]
    if not (chosen := next(iter(fitting or layouts), None)):
        return None
    height, width, *colours = chosen.frame
    if matlab and chosen.axis is None and colours == [4]:
        return _Layout(array, last)  # MATLAB keeps alpha apart.
    if matlab and chosen.axis is None and colours == [3]:
        if purpose.patterns:
            return _Layout(array, last, ("is read as 3 patterns, not as one colour picture",))
        return _Layout(array, None, ("is read as one colour picture; in pattern mode it is 3",))
    # A window of rows is as wide as the array, however low it is.
    window = purpose.native and purpose.array_shape and width == purpose.array_shape[1]
    odd = max(height, width) > _ODD_ASPECT * min(height, width) and not window
    if len(layouts) > 1 and not fitting and odd:
        note = (
            f"its shape {array.shape} is read as {chosen.count} of {width} x {height}; "
            f"frames go on the {'last' if matlab else 'first'} axis"
        )
        return _Layout(array, chosen.axis, (note,))
    return chosen


def _source(origin: str, layouts: Sequence[_Layout], notes: Sequence[str]) -> Source:
    for layout in layouts:
        check_type(layout.array.dtype, origin)
        check_size(origin, layout.frame[1] * bool(layout.count), layout.frame[0])

    def raws() -> Generator[Raw, None, None]:
        for layout in layouts:
            for values in layout.array.along(layout.axis):
                yield np.atleast_3d(values), Look(origin).picture

    own = dict.fromkeys(note for layout in layouts for note in layout.notes)
    return scaled_source(origin, raws, sum(layout.count for layout in layouts), [*notes, *own])


def open_arrays(
    origin: str, arrays: Sequence[Stored], purpose: Purpose, matlab: bool = False
) -> Source:
    """The frames of each of `arrays` in turn."""
    layouts = []
    for array in arrays:
        check_type(array.dtype, origin)
        if not (layout := _layout(array, purpose, matlab)):
            raise InputError(
                f"{origin}: an array of shape {array.shape} is not a picture; give [height, width] "
                "or [height, width, 3], or for a stack [frames, height, width] and so on"
            )
        layouts.append(layout)
    return _source(origin, layouts, ())


def open_variables(
    origin: str, arrays: Sequence[Stored], purpose: Purpose, matlab: bool = False
) -> Source:
    """The pictures among a file's named arrays: those of the DMD's size, or else the largest."""
    if len(arrays) == 1:
        return open_arrays(origin, arrays, purpose, matlab)
    layouts = [
        layout
        for array in arrays
        if array.dtype.kind in "buif" and (layout := _layout(array, purpose, matlab))
        if layout.count and min(layout.frame[:2]) > 1
    ]
    if not layouts:
        raise InputError(f"{origin}: holds no picture; save a real array of 2 to 4 dimensions")
    sizes = [layout.frame[:2] for layout in layouts]
    size = purpose.array_shape if purpose.array_shape in sizes else max(sizes, key=math.prod)
    shown = [layout for layout in layouts if layout.frame[:2] == size]
    names = dict.fromkeys(layout.array.name for layout in shown)
    others = dict.fromkeys(array.name for array in arrays if array.name not in names)
    left_out = f"; left out {listed(others)}" if others else ""
    notes = [f"shows {listed(names)}{left_out}"] if others or len(names) > 1 else []
    return _source(origin, shown, notes)
