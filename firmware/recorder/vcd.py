"""Writes a recording as a VCD, with each clock edge in the middle of its slot.

pyvcd costs a Python call for each change, and a recording has millions.
"""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import TextIO

import numpy as np

from dmdctl.devices.recorder import CLOCKS_HELD, MIRROR_PINS, ROW_PINS, Identity

from .splicing import Spliced
from .takes import Line, Moments, Numbers

_PASS_BITS = 16
#: Changes are turned into text this many at a time, which bounds memory.
_BLOCK = 1 << 18


def _clock(line: Line, period: float) -> tuple[Moments, Numbers]:
    """Rises a quarter of a period after each word starts."""
    moments = (line.clock[:, None] + period * np.array([0.25, 0.75])).ravel()
    return np.append(-1, moments), np.append(0, np.resize([1, 0], len(moments)))


def write_vcd(
    file: TextIO,
    spliced: Spliced,
    identity: Identity,
    dclk_hz: float,
    sac_clk_clocks: float,
    doubts: Sequence[str] = (),
) -> None:
    rows, mirrors, pins = spliced.rows, spliced.mirrors, identity.data_pins
    halves = (rows.clock[:, None] + [0, 0.5]).ravel()
    slots = (rows.words[:, None] >> [0, identity.slot_bits]).ravel()
    signals = {
        "DCLK": (1, *_clock(rows, 1)),
        "DATA": (pins, halves, slots % (1 << pins)),
        **{name: (1, halves, slots >> pins + n & 1) for n, name in enumerate(ROW_PINS)},
        "SAC_CLK": (1, *_clock(mirrors, sac_clk_clocks)),
        **{name: (1, mirrors.clock, mirrors.words >> n & 1) for n, name in enumerate(MIRROR_PINS)},
        "PASS": (_PASS_BITS, spliced.passes.clock, spliced.passes.words),
    }
    if len(spliced.held):
        order = np.argsort(edges := spliced.held.ravel(), kind="stable")
        inside = np.cumsum(np.resize([1, -1], len(edges))[order]) > 0
        signals[CLOCKS_HELD] = 1, np.append(-1, edges[order]), np.append(0, inside)
    header = ["$version dmdctl record $end"]
    header += [f"$comment\n  doubt: {text}\n$end" for text in doubts]
    header += ["$timescale 1 ps $end", "$scope module dmd $end"]
    times, numbers = [], []
    texts: list[str] = []
    for code, (name, (width, moments, values)) in zip(
        ascii_lowercase, signals.items(), strict=False
    ):
        bits = f" [{width - 1}:0]" if width > 1 else ""
        header.append(f"$var wire {width} {code} {name}{bits} $end")
        changes = np.flatnonzero(np.diff(values, prepend=-1))
        time_ps = np.rint((moments[changes] + 1) * 1e12 / dclk_hz).astype(np.int64)
        # A pin's first level is taken to have stood from the start.
        time_ps[:1] = 0
        levels, which = np.unique(values[changes], return_inverse=True)
        times.append(time_ps)
        numbers.append(which + len(texts))
        texts += [f"b{n:b} {code}\n" if width > 1 else f"{n}{code}\n" for n in levels.tolist()]
    header += ["$upscope $end", "$enddefinitions $end", ""]

    time_ps = np.concatenate(times)
    order = np.argsort(time_ps, kind="stable")
    time_ps, number = time_ps[order], np.concatenate(numbers)[order]
    stamped, lookup = np.diff(time_ps, prepend=-1) != 0, np.array(texts, object)
    file.write("\n".join(header))
    for start in range(0, len(number), _BLOCK):
        block = slice(start, start + _BLOCK)
        stamps = [f"#{each}\n" for each in time_ps[block][stamped[block]].tolist()]
        lines = lookup[number[block]]
        lines[stamped[block]] = np.array(stamps, object) + lines[stamped[block]]
        file.write("".join(lines))
    if (end_ps := round((spliced.end + 1) * 1e12 / dclk_hz)) > time_ps[-1]:
        file.write(f"#{end_ps}\n")
