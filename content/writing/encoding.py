"""Turning a source's pictures into coded planes, on several cores."""

import os
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from statistics import fmean

from dmdctl.devices import Target

from ..options import ContentOptions
from ..planes.coding import CodedPlane, encode_frame
from ..planes.codings import Coding
from ..planes.frames import level_codes, mirror_levels, timed_shots, why_black
from ..planning.refreshing import sink_row_cycles
from ..planning.window import loaded_rows
from ..reading.source import Shot, Source

#: Threads need no `__main__` guard in a user's script, as processes would. Part of the work holds
#: the interpreter's lock, so more than this many only cost memory.
_MAX_THREADS = 4


@dataclass(frozen=True)
class CodedFrame:
    """A picture that is shown for `count` frames. Its planes come subframe by subframe."""

    planes: list[CodedPlane]
    bits: int
    count: int
    origin: str
    notes: list[str]
    #: With a tolerance: the mean squared error, in the codes of an 8-bit source.
    squared_error: float
    #: Why no mirror is on; empty if one is.
    black: str = ""
    #: Whether it has 16 bits a sample, and uses at most the low 12.
    faint: bool = False


def coded_frames(
    source: Source, target: Target, options: ContentOptions, coding: Coding
) -> Generator[CodedFrame, None, None]:
    """The pictures of `source` in order. Only a few are in memory at a time."""
    bits, _ = coding.depth(options)
    rows, order = loaded_rows(options, target), -1 if target.rows_from_bottom else 1

    def encode(shot: Shot, count: int) -> CodedFrame:
        picture = shot.load()
        planes, errors, subframes, lit = [], [], options.subframes or 1, False
        for subframe in range(subframes) if subframes > 1 else [None]:
            levels, notes = mirror_levels(picture, target.device.array, options, subframe)
            codes, error = level_codes(levels, target.device.array, options, coding, order)
            codes = codes[rows.start : rows.stop]
            row_cycles = sink_row_cycles(options, target)
            planes += encode_frame(codes, bits, target, row_cycles, options.preload)
            errors.append(error)
            lit |= bool(codes.any())
        black = "" if lit else why_black(picture)
        if black and options.rows:
            black = "no mirror within --rows is on"
        # With one bit, low values may be a mask.
        faint = bits > 1 and picture.pixels.itemsize == 2 and bool(picture.pixels.max() < 1 << 12)
        return CodedFrame(planes, bits, count, picture.origin, notes, fmean(errors), black, faint)

    threads = min(os.cpu_count() or 1, _MAX_THREADS)
    pending: deque[Future[CodedFrame]] = deque()
    with ThreadPoolExecutor(threads) as pool, closing(timed_shots(source, options)) as shots:
        for shot, count in shots:
            pending.append(pool.submit(encode, shot, count))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
