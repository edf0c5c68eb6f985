"""Value change dumps, parsed a block at a time with array operations.

pyvcd and pywellen both cost a Python call for each change, and a large capture has 10^8 of them.
"""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dmdctl.devices import InputError

from .source import (
    MAX_BITS,
    UNIT_PS,
    Block,
    Channel,
    Samples,
    is_simulated,
    parse_rate_hz,
    ranged,
    text_blocks,
    to_ps,
)

MAX_HEADER_BYTES = 64 << 20
_CODE_BYTES = 8
_TIME_DIGITS = 18

_OTHER, _TIME, _SCALAR, _VALUE, _KEYWORD, _CODE = range(6)
_KINDS = np.zeros(256, np.uint8)
_KINDS[list(b"#")] = _TIME
_KINDS[list(b"01xXzZuUwWlLhH-")] = _SCALAR
_KINDS[list(b"bBrRsS")] = _VALUE
_KINDS[list(b"$")] = _KEYWORD
#: Unknown and undriven levels read as low.
_HIGH = np.zeros(256, np.uint8)
_HIGH[list(b"1hH")] = 1


def is_vcd(head: bytes) -> bool:
    return bool(re.search(rb"^\s*\$(date|version|timescale|comment|scope|var)\s", head, re.M))


class VcdSource:
    """A `Source` for a VCD file."""

    format = "VCD"

    def __init__(self, path: Path) -> None:
        self._path = path
        self.channels: list[Channel] = []
        scope: list[str] = []
        notes: dict[str, str] = {}
        header = self._split()[0].decode()
        for keyword, text in re.findall(r"\$(\w+)\s(.*?)(?<!\S)\$end\b", header, re.S):
            words = text.split()
            if keyword == "scope":
                scope.append(" ".join(words[1:]))
            elif keyword == "upscope":
                del scope[-1:]
            elif keyword == "var":
                self._declare(words, tuple(scope))
            else:
                notes[keyword] = notes.get(keyword, "") + text
        scale = re.fullmatch(r"\s*(\d+\.?\d*)\s*([munpf]?s)\s*", notes.get("timescale", ""))
        if not scale or not float(scale[1]):
            raise InputError(f"{path}: has no usable $timescale; add one, such as 1 ns")
        self._tick_ps = float(scale[1]) * UNIT_PS[scale[2]]
        #: What `dmdctl record` saw on the wires, and the levels do not show.
        self.doubts: tuple[str, ...] = ()
        if notes.get("version", "").split() == ["dmdctl", "record"]:
            self.doubts = tuple(re.findall(r"doubt: (.*)", notes.get("comment", "")))
        self.sample_ps: float | None = None
        stated = re.search(r"channels at (\S+ \S*Hz)", notes.get("comment", ""))
        if stated and (rate_hz := parse_rate_hz(stated[1])):
            self.sample_ps = max(1e12 / rate_hz, self._tick_ps)
        elif is_simulated(notes.get("version", ""), self.channels):
            self.sample_ps = self._tick_ps

    def _declare(self, words: list[str], scope: tuple[str, ...]) -> None:
        if len(words) < 4 or not words[1].isdecimal():
            raise InputError(f"{self._path}: cannot read '$var {' '.join(words)}'; export again")
        kind, width, code, name = words[0], int(words[1]), words[2].encode(), " ".join(words[3:])
        real = kind.startswith("real")
        if kind == "string" or not (real or 0 < width <= MAX_BITS) or len(code) > _CODE_BYTES:
            return
        name, bits = ranged(name, 0 if real else width)
        name = name.replace(" [", "[").removeprefix("\\")
        self.channels.append(Channel(name, int.from_bytes(code, "little"), scope, bits))

    def _split(self) -> tuple[bytes, Iterator[tuple[bytes, float]]]:
        """The header, and the text that follows it."""
        blocks, header = text_blocks(self._path), b""
        for text, done in blocks:
            header += text
            if end := re.search(rb"\$enddefinitions\s+\$end", header):
                return header[: end.start()], chain([(header[end.end() :], done)], blocks)
            if len(header) > MAX_HEADER_BYTES:
                break
        raise InputError(f"{self._path}: the VCD header never ends; export the capture again")

    def _steps(self) -> Iterator[tuple[bytes, float]]:
        """The body without comments, cut only where a time step starts."""
        rest = b""
        for text, done in self._split()[1]:
            rest += text
            if b"$comment" in rest:
                rest = re.sub(rb"\$comment\s.*?\$end", b"", rest, flags=re.S)
            if b"$comment" not in rest and (cut := rest.rfind(b"\n#")) > 0:
                yield rest[:cut], done
                rest = rest[cut:]
            elif len(rest) > MAX_HEADER_BYTES:
                raise InputError(f"{self._path}: no time stamp starts a line; export it again")
        yield rest, 1.0

    def blocks(self, widths: Mapping[int, int]) -> Iterator[Block]:
        now, untimed = None, b""
        for text, done in self._steps():
            try:
                tokens = _Tokens(untimed + text)
                ticks = tokens.ticks()
                if now is None and not len(ticks):
                    # Starting levels may come before the first time stamp.
                    untimed += text
                    continue
                untimed = b""
                ticks = np.concatenate([ticks[:1] if now is None else [now], ticks])
                if len(back := np.flatnonzero(np.diff(ticks) < 0)):
                    raise ValueError(f"time runs backwards after #{ticks[back[0]]}")
                now = ticks[-1]
                time_ps = to_ps(self._path, ticks, self._tick_ps)
                samples = list(tokens.changes(time_ps, widths))
            except ValueError as error:
                raise InputError(
                    f"{self._path}: {error}; the file is damaged or cut short, so export it again "
                    "or remove an unfinished last line"
                ) from None
            yield Block(int(time_ps[-1]), samples, done)


class _Tokens:
    """The words of a piece of a VCD body. What is malformed raises `ValueError`."""

    def __init__(self, text: bytes) -> None:
        # The padding lets a window reach back from the first word and on from the last.
        self._text = b" " * MAX_BITS + text + b" " * _CODE_BYTES
        self._bytes = np.frombuffer(self._text, np.uint8)
        blank = self._bytes <= ord(" ")
        edges = np.flatnonzero(blank[1:] != blank[:-1]) + 1
        self._starts, self._ends = edges[::2].copy(), edges[1::2].copy()
        self._kinds = _KINDS[self._bytes[self._starts]]
        # A value is followed by its code, which may itself look like a value. So in a run of
        # words that look like values, every second one is.
        alike = np.flatnonzero(self._kinds == _VALUE)
        run_start = np.maximum.accumulate(np.where(np.diff(alike, prepend=-2) > 1, alike, 0))
        values = alike[(alike - run_start) & 1 == 0]
        self._refuse(values[values + 1 == len(self._kinds)])
        self._kinds[values + 1] = _CODE
        self._refuse(np.flatnonzero(self._kinds == _OTHER))
        if len(self._kinds) and self._kinds[-1] == _SCALAR and len(self._word(-1)) == 1:
            self._refuse(np.array([-1]))

    def _word(self, token: int) -> bytes:
        return self._text[self._starts[token] : self._ends[token]]

    def _refuse(self, tokens: NDArray[np.intp]) -> None:
        if len(tokens):
            raise ValueError(f"cannot read {self._word(tokens[0])[:40].decode(errors='replace')!r}")

    def _digits(self, tokens: NDArray[np.intp], most: int) -> NDArray[np.uint8]:
        """A row for each word: its last characters after the first, padded with "0" before."""
        ends = self._ends[tokens]
        lengths = ends - self._starts[tokens] - 1
        width = int(np.clip(lengths.max(initial=1), 1, most))
        rows = sliding_window_view(self._bytes, width)[ends - width]
        if lengths.min(initial=width) < width:
            rows[np.arange(width, 0, -1) > lengths[:, None]] = ord("0")
        return rows

    def ticks(self) -> NDArray[np.int64]:
        """Each time stamp."""
        tokens = np.flatnonzero(self._kinds == _TIME)
        digits = self._digits(tokens, _TIME_DIGITS) - np.uint8(ord("0"))
        if digits.max(initial=0) > 9:
            self._refuse(tokens[(digits > 9).any(axis=1)])
        return _number(digits, 10)

    def changes(self, time_ps: NDArray[np.int64], widths: Mapping[int, int]) -> Iterator[Samples]:
        """The changes of each wanted code. `time_ps` starts with the time before any stamp."""
        tokens = np.flatnonzero((self._kinds == _SCALAR) | (self._kinds == _CODE))
        scalar = self._kinds[tokens] == _SCALAR
        starts = self._starts[tokens] + scalar
        spare = np.maximum(_CODE_BYTES - (self._ends[tokens] - starts), 0).astype(np.uint64) << 3
        unaligned = np.ndarray(len(self._text) - _CODE_BYTES + 1, "<u8", self._text, strides=1)
        codes = unaligned[starts] << spare >> spare
        step = np.cumsum(self._kinds == _TIME, dtype=np.int32)
        for key, width in widths.items():
            if not len(found := np.flatnonzero(codes == key)):
                continue
            at = tokens[found]
            values: NDArray
            if not width:
                values = np.array([float(self._word(token - 1)[1:]) for token in at])
            elif width == 1:
                values = _HIGH[self._bytes[np.where(scalar[found], starts[found] - 1, 0)]]
                if len(vectors := np.flatnonzero(~scalar[found])):
                    values[vectors] = _HIGH[self._bytes[self._ends[at[vectors] - 1] - 1]]
            else:
                values = _number(_HIGH[self._digits(at - 1, width)], 2)
                values[scalar[found]] = _HIGH[self._bytes[self._starts[at[scalar[found]]]]]
            yield Samples(time_ps[step[at]], {key: values})


def _number(digits: NDArray[np.uint8], base: int) -> NDArray[np.int64]:
    return np.einsum("ij,j->i", digits, base ** np.arange(digits.shape[1], dtype=np.int64)[::-1])
