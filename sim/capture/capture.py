"""Recordings of a DMD's pins, from a logic analyser or a simulator, as `Trace` chunks."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dmdctl.devices import Device, InputError
from dmdctl.devices.support.progress import Progress, no_progress

from ..models.trace import Changes, Trace
from .clocked import DOUBLE_RATE, check_mode, with_edges
from .csv import CsvSource
from .dsview import DsviewSource, is_dsview
from .fst import FstSource, is_fst
from .grid import infer_sample_ps
from .pins import LINES, Tap, channel_list, fast_pins, find_taps, share_out
from .sigrok import SigrokSource, is_sigrok
from .source import Block, Samples, Source, text_blocks
from .vcd import VcdSource, is_vcd


class Capture:
    """A capture file whose channels have been matched to a device's pins; see `open_capture`."""

    #: The names of the fast pins, slow lines and rails that it has. DATA counts only if whole.
    present: frozenset[str]
    #: The fast pins that it lacks, with DATA as DATA0 and up. They read as low.
    missing: tuple[str, ...]
    #: The sample period. No time in the capture is known more finely.
    sample_ps: int
    #: Whether the file or the user gave that, and it was not worked out from the times.
    sample_stated: bool
    #: How the DMD's own clock took the samples, if it did: one of `clocked.MODES`.
    clocked: str | None = None

    def __init__(
        self,
        path: Path,
        source: Source,
        device: Device,
        taps: Mapping[str, Tap],
        sample_ps: float | None,
        progress: Progress,
        clocked: str | None = None,
    ) -> None:
        self.path = path
        self.format = source.format
        self.doubts = source.doubts if isinstance(source, VcdSource) else ()
        self._source, self._taps, self._bits = source, taps, fast_pins(device)
        names = set(taps)
        if clocked == "rising":
            names = {name for name in names if not name.startswith(DOUBLE_RATE)} | {"SAC_CLK"}
        elif clocked:
            if not names & {"DCLK", "SAC_CLK"}:
                raise self._lacks("DCLK, which tells its rises from its falls", "DCLK")
            names |= {"DCLK", "SAC_CLK"}
        self.missing = tuple(name for name in self._bits if name not in names)
        present = {name for name in names if not name.startswith("DATA")}
        partial = any(name.startswith("DATA") for name in self.missing)
        self.present = frozenset(present if partial else present | {"DATA"})
        if not taps.keys() & self._bits:
            raise self._lacks("any pin of the DMD", "DCLK")
        self._slowest_mhz = device.lvcmos.clock_mhz.low
        self.sample_stated = bool(sample_ps)
        if not sample_ps:
            task = f"Finding the sample rate of {path.name}"
            sample_ps = infer_sample_ps(self.traces(lambda _, *share: progress(task, *share)))
            progress(task, 1, 1)
        self.clocked, self._period_ps = clocked, sample_ps
        self.sample_ps = 1 if clocked else math.ceil(sample_ps)
        legal = device.lvcmos.clock_mhz
        mhz = (1e6 if clocked == "rising" else 5e5) / sample_ps
        if clocked and not 0.98 * legal.low <= mhz <= 1.02 * legal.high:
            raise InputError(
                f"{path}: with --clocked {clocked} its sample rate means a clock of {mhz:.4g} MHz; "
                "give --sample-rate as the clock's rate, or as twice that for both edges"
            )

    def require(self, pins: Iterable[str]) -> None:
        """Raise an `InputError` that names whichever of the fast `pins` are missing."""
        wanted = set(pins)
        if lacking := [name for name in self.missing if {name, name.rstrip("0123456789")} & wanted]:
            raise self._lacks(", ".join(lacking), lacking[0])

    def require_rate(self, clock: str, mhz: float) -> None:
        """Raise an `InputError` unless the sample before an edge of `clock` shows what it takes.

        That sample must fall within the quarter period of setup. A clock that is sampled far too
        slowly seems slow itself, so `mhz` counts as no less than the DMD allows.
        """
        if round(5e5 / max(mhz, self._slowest_mhz) / self.sample_ps, 1) < 2:
            speed = f"{mhz:.4g} MHz" if mhz >= self._slowest_mhz else "any legal rate"
            raise InputError(
                f"{self.path}: {1e6 / self.sample_ps:.4g} MS/s is too slow for {clock} at "
                f"{speed}; sample at four times the clock or more, or give --clocked if the clock "
                "took the samples"
            )

    def _lacks(self, what: str, example: str) -> InputError:
        used = {tap.channel.key for tap in self._taps.values()}
        spare = [channel for channel in self._source.channels if channel.key not in used]
        return InputError(
            f"{self.path}: no channel for {what}; probe what is missing, or name its channel with "
            f"--pin {example}=CHANNEL (unused channels: {channel_list(spare)})"
        )

    def traces(self, progress: Progress = no_progress) -> Iterator[Trace]:
        """The recording from its start, in chunks of bounded size. Times may be negative."""
        if not self.clocked:
            return self._recorded(progress)
        clock = "DCLK" if "DCLK" in self._taps else "SAC_CLK"
        return with_edges(self._recorded(progress), self.clocked, self._period_ps, clock)

    def _recorded(self, progress: Progress) -> Iterator[Trace]:
        widths: dict[int, int] = {}
        for tap in self._taps.values():
            width = 0 if tap.bit is None else len(tap.channel.bits or ()) or tap.bit + 1
            widths[tap.channel.key] = max(width, widths.get(tap.channel.key, 0))
        task, joiner = f"Reading {self.path.name}", _Joiner(self._taps, self._bits)
        for block in self._source.blocks(widths):
            progress(task, block.done or 0, None if block.done is None else 1)
            if joiner.started or block.samples:
                yield joiner.trace(block)
        if not joiner.started:
            raise InputError(f"{self.path}: holds no samples; export the capture again")


def open_capture(
    path: Path | str,
    device: Device,
    mapping: Mapping[str, str] | None = None,
    *,
    sample_hz: float | None = None,
    clocked: str | None = None,
    progress: Progress = no_progress,
) -> Capture:
    """Open a VCD, FST, sigrok .sr, DSView .dsl or CSV file, whatever its extension.

    Channels are matched to pins by their names. `mapping` gives the channel for any other pin,
    as in `{"DCLK": "Channel 15", "DATA": "Channel 0..14", "TRC": "top.control[2]"}`. `sample_hz`
    replaces the sample rate that the file states or that its times imply. Working that out can
    take a pass over the whole file, which goes to `progress`. `clocked` says that the DMD's clock
    took the samples: "rising", "both-high" or "both-low", as docs/learn.md explains.
    """
    return open_captures(
        [path], device, mapping, sample_hz=sample_hz, clocked=clocked, progress=progress
    )[0]


def open_captures(
    paths: Iterable[Path | str],
    device: Device,
    mapping: Mapping[str, str] | None = None,
    *,
    sample_hz: float | None = None,
    clocked: str | None = None,
    progress: Progress = no_progress,
) -> list[Capture]:
    """As `open_capture`. An entry of `mapping` applies to the files that have its channel."""
    check_mode(clocked)
    sources = []
    for path in map(Path, paths):
        try:
            sources.append((path, _source(path, sample_hz)))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; check the path") from None
    shares = share_out([(path, source.channels) for path, source in sources], device, mapping or {})
    captures = []
    for (path, source), share in zip(sources, shares, strict=True):
        taps = find_taps(path, source.channels, device, share)
        sample_ps = 1e12 / sample_hz if sample_hz else source.sample_ps
        captures.append(Capture(path, source, device, taps, sample_ps, progress, clocked))
    return captures


def _source(path: Path, sample_hz: float | None) -> Source:
    with path.open("rb") as file:
        head = file.read(64)
    if is_sigrok(head):
        return (DsviewSource if is_dsview(path) else SigrokSource)(path, sample_hz)
    if is_fst(head):
        return FstSource(path)
    text = next(text_blocks(path), (b"",))[0][:4096]
    if not text.strip():
        raise InputError(f"{path}: is empty; export the capture again")
    if b"\0" in text:
        raise InputError(f"{path}: not a known capture format; export it as VCD or CSV")
    return VcdSource(path) if is_vcd(text) else CsvSource(path, sample_hz)


class _Joiner:
    """Makes traces from blocks, and carries the levels from each to the next."""

    def __init__(self, taps: Mapping[str, Tap], bits: Mapping[str, int]) -> None:
        self.started = False
        self._word = 0
        self._lines = {name: tap for name, tap in taps.items() if name in LINES}
        self._rails = {name: tap.channel.key for name, tap in taps.items() if tap.bit is None}
        self._latest: dict[str, float] = {}
        # By channel, then by how far its bits move on their way to `Trace.pins`: their mask there.
        self._moves: dict[int, dict[int, int]] = {}
        for name, tap in taps.items():
            if name in bits and tap.bit is not None:
                moves = self._moves.setdefault(tap.channel.key, {})
                moves[bits[name] - tap.bit] = moves.get(bits[name] - tap.bit, 0) | 1 << bits[name]

    def trace(self, block: Block) -> Trace:
        by_key = {
            key: Changes(samples.time_ps, values)
            for samples in block.samples
            for key, values in samples.values.items()
        }
        lines = {}
        for name, tap in self._lines.items():
            if line := by_key.get(tap.channel.key):
                levels = (line.values >> (tap.bit or 0) & 1).astype(np.uint8)
                lines[name] = _changes(line.time_ps, levels, self._latest.get(name))
                self._latest[name] = levels[-1]
        trace = Trace(block.end_ps, self._pins(block.samples), lines, self._volts(by_key))
        self.started = True
        return trace

    def _pins(self, groups: list[Samples]) -> Changes:
        """Each group toggles its own bits of the word, so the groups merge by exclusive or."""
        times, toggles = [np.empty(0, np.int64)], [np.empty(0, np.uint32)]
        for samples in groups:
            word, owned = np.zeros(len(samples.time_ps), np.uint32), 0
            for key, values in samples.values.items():
                for shift, mask in self._moves.get(key, {}).items():
                    moved = values.astype(np.uint32) << shift if shift >= 0 else values >> -shift
                    word |= moved.astype(np.uint32, copy=False) & mask
                    owned |= mask
            if owned:
                if not self.started:
                    self._word |= int(word[0])
                times.append(samples.time_ps)
                toggles.append(word ^ np.insert(word[:-1], 0, self._word & owned))
        time_ps = np.concatenate(times)
        order = np.argsort(time_ps, kind="stable")
        words = np.bitwise_xor.accumulate(np.concatenate(toggles)[order]) ^ np.uint32(self._word)
        pins = _changes(time_ps[order], words, self._word if self.started else None)
        if len(words):
            self._word = int(words[-1])
        return pins

    def _volts(self, by_key: Mapping[int, Changes]) -> dict[str, Changes]:
        """All rails at each time that any of them changes."""
        changed = {}
        for name, key in self._rails.items():
            if rail := by_key.get(key):
                changed[name] = _changes(rail.time_ps, rail.values, self._latest.get(name))
                self._latest.setdefault(name, rail.values[0])
        if not any(len(rail.time_ps) for rail in changed.values()):
            return {}
        time_ps = np.unique(np.concatenate([rail.time_ps for rail in changed.values()]))
        rails = {}
        for name in self._rails:
            rail = changed.get(name, Changes(time_ps[:0], np.empty(0)))
            volts = np.concatenate([[self._latest.get(name, 0.0)], rail.values], dtype=float)
            rails[name] = Changes(time_ps, volts[np.searchsorted(rail.time_ps, time_ps, "right")])
            self._latest[name] = volts[-1]
        return rails


def _changes(time_ps: NDArray[np.int64], values: NDArray, before: float | None) -> Changes:
    """The last value at each time, where it differs from the one before."""
    if not len(values):
        return Changes(time_ps, values)
    last = np.append(time_ps[1:] != time_ps[:-1], True)
    time_ps, values = time_ps[last], values[last]
    new = np.insert(values[1:] != values[:-1], 0, before is None or values[0] != before)
    return Changes(time_ps[new], values[new])
