"""By how many whole periods each pin lags in a capture, or why that cannot be told.

A pin that is late by 3.5 ns looks just like one that is early by the rest of a period. The picture
tells which for DATA and TRC. For the others, the controller is taken to launch the pins of one
clock together, with DCLK in the middle of a slot, and the leads to differ by `MAX_SKEW_PS` at most.
If that leaves two readings, the capture is refused. docs/learn.md gives the rules.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmdctl.devices import Device, InputError

from .phases import Phase

MAX_SKEW_PS = 4_000
#: Allowed for beyond the errors that are measured.
_MARGIN_PS = 100
#: A pin further than this from the rest gets a note.
_NOTED_PS = 1_000

#: For each pin, by how many edges its levels must be taken later.
Lags = dict[str, int]


@dataclass(frozen=True)
class Timing:
    """The phases of the pins that one clock takes in one capture."""

    path: Path
    clock: str
    #: From each edge that takes the pins to the next.
    period_ps: float
    phases: Mapping[str, Phase]
    #: How much later than the clock's each pin's probe is, if the user has said.
    stated_ps: Mapping[str, float] | None

    def delay_ps(self, pin: str, lag: int) -> float:
        """How much later `pin` changes than midway between two edges."""
        after_ps = self.period_ps / 2 if pin == self.clock else self.phases[pin].after_ps
        return after_ps + (lag - 0.5) * self.period_ps

    def nearest(self, pin: str, delay_ps: float) -> int:
        """The lag that brings `pin` nearest to `delay_ps`."""
        return round((delay_ps - self.delay_ps(pin, 0)) / self.period_ps)

    def as_clocked(self) -> Lags:
        """The lags with which the clock's own edges take the pins, less any stated skew."""
        return {pin: self.nearest(pin, (self.stated_ps or {}).get(pin, 0)) for pin in self.phases}

    def doubt(self, causes: list[str], pin: str) -> InputError:
        return InputError(
            f"{self.path}: skew leaves the timing in doubt: {'; '.join(causes)}. Use leads of one "
            f"length, or measure the delay and give it as --skew {pin}=NS"
        )


@dataclass(frozen=True)
class Skew:
    """What was found of the pins of one clock."""

    lags: Lags
    #: How much later each pin is than most.
    late_ns: dict[str, float]
    notes: list[str]


def _outliers(timing: Timing, late_ps: Mapping[str, float]) -> dict[str, float]:
    errors_ps = {pin: phase.error_ps for pin, phase in timing.phases.items()}
    return {pin: ps for pin, ps in late_ps.items() if abs(ps) - errors_ps.get(pin, 0) > _NOTED_PS}


def _misstated(timing: Timing, stated_ps: Mapping[str, float]) -> list[str]:
    """A note of the pins that are still apart from the rest once the user's delays are taken."""
    clocked = timing.as_clocked()
    left_ps = {pin: timing.delay_ps(pin, lag) - stated_ps[pin] for pin, lag in clocked.items()}
    usual_ps = float(np.median([*left_ps.values()]))
    pins = ", ".join(_outliers(timing, {pin: ps - usual_ps for pin, ps in left_ps.items()}))
    note = (
        f"--skew was followed, but {timing.path.name} shows another delay for {pins}; "
        "check each figure, which is positive for a late pin"
    )
    return [note] if pins else []


def _skew(timing: Timing, lags: Lags, usual_ps: float) -> Skew:
    late_ps = {pin: timing.delay_ps(pin, lag) - usual_ps for pin, lag in lags.items()}
    if timing.stated_ps is None:
        noted = ", ".join(f"{pin} {_late(ps)}" for pin, ps in _outliers(timing, late_ps).items())
        notes = [f"skew was corrected in {timing.path.name}: {noted}"] if noted else []
    else:
        notes = _misstated(timing, timing.stated_ps)
    return Skew(lags, {pin: round(ps / 1e3, 1) + 0.0 for pin, ps in late_ps.items()}, notes)


def _late(ps: float) -> str:
    return f"{abs(ps) / 1e3:.1f} ns {'late' if ps > 0 else 'early'}"


def gathered(timing: Timing) -> Lags:
    """The lags that put the pins closest together: a first guess."""
    if timing.stated_ps is not None or not timing.phases:
        return timing.as_clocked()
    turns = np.array([timing.delay_ps(pin, 0) for pin in timing.phases]) / timing.period_ps
    middle_ps = np.angle(np.exp(2j * np.pi * turns).sum()) / (2 * np.pi) * timing.period_ps
    return {pin: timing.nearest(pin, middle_ps) for pin in timing.phases}


def row_skew(timing: Timing, known: Lags) -> Skew:
    """The lags of all the row pins and DCLK, given those of some relative to each other."""
    delays_ps = [timing.delay_ps(pin, lag) for pin, lag in known.items()]
    usual_ps = float(np.median(delays_ps))
    if timing.stated_ps is not None:
        return _skew(timing, timing.as_clocked() | known | {timing.clock: 0}, usual_ps)
    low_ps, high_ps = usual_ps - MAX_SKEW_PS, usual_ps + MAX_SKEW_PS
    usual_error_ps = float(np.median([timing.phases[pin].error_ps for pin in known]))
    if np.ptp(delays_ps) > MAX_SKEW_PS + 2 * usual_error_ps + _MARGIN_PS:
        # These leads are worse than the limit, so allow for each being that far from its place.
        low_ps = min(low_ps, max(delays_ps) - 2 * MAX_SKEW_PS)
        high_ps = max(high_ps, min(delays_ps) + 2 * MAX_SKEW_PS)

    lags, doubts = dict(known), {}
    beside = "DATA" if any(pin.startswith("DATA") for pin in known) else next(iter(known))
    for pin in (timing.clock, *(pin for pin in timing.phases if pin not in known)):
        own_error_ps = usual_error_ps if pin == timing.clock else timing.phases[pin].error_ps
        error_ps = own_error_ps + usual_error_ps + _MARGIN_PS
        nearest = timing.nearest(pin, usual_ps)
        options = {lag: timing.delay_ps(pin, lag) for lag in range(nearest - 1, nearest + 2)}
        fitting = [n for n, ps in options.items() if low_ps - error_ps <= ps <= high_ps + error_ps]
        if not fitting:
            # With a slow clock the controller's own timing shows, and an edge must be out of reach.
            reach_ps = timing.period_ps / 2 + MAX_SKEW_PS
            fitting = [n for n, ps in options.items() if abs(ps - usual_ps) <= reach_ps]
        lags[pin] = fitting[0]
        if len(fitting) > 1:
            ways = " or ".join(_late(options[lag] - usual_ps) for lag in fitting)
            doubts[pin] = f"{pin} is {ways} beside {beside}"
    if doubts:
        raise timing.doubt([*doubts.values()], next(iter(doubts)))
    return _skew(timing, lags, usual_ps)


def mirror_skew(timing: Timing, device: Device) -> Skew:
    """The lags of the mirror control pins. Only their differences matter to a timeline."""
    phases, period_ps, clocked = timing.phases, timing.period_ps, timing.as_clocked()
    if not phases:
        return Skew({}, {}, [])
    windows = {window.pin: window for window in device.lvcmos.windows}
    if ragged := [pin for pin in phases if phases[pin].ragged and pin in windows]:
        raise InputError(
            f"{timing.path}: {ragged[0]} changes at no steady time after {timing.clock} rises, so "
            "its bits are in doubt; check both probes and their grounds"
        )

    def delays_ps(lags: Lags) -> dict[str, float]:
        return {pin: timing.delay_ps(pin, lag) for pin, lag in lags.items()}

    def spread_ps(lags: Lags) -> float:
        ps = delays_ps(lags)
        latest = max(ps[pin] - phases[pin].error_ps for pin in ps)
        return latest - min(ps[pin] + phases[pin].error_ps for pin in ps)

    # Each pin in turn is the earliest. The first of these is how the clock itself takes them.
    after_ps = {pin: ps + period_ps / 2 for pin, ps in delays_ps(clocked).items()}
    order = sorted(phases, key=after_ps.__getitem__)
    readings = [{p: clocked[p] + (p in order[:n]) for p in phases} for n in range(len(order))]
    fitting = [lags for lags in readings if spread_ps(lags) <= 2 * MAX_SKEW_PS + _MARGIN_PS]
    legal = all(
        windows[pin].hold_ns * 1e3 - phases[pin].error_ps
        <= after_ps[pin]
        <= period_ps - windows[pin].setup_ns * 1e3 + phases[pin].error_ps
        for pin in phases.keys() & windows
    )
    if not fitting:
        clear = all(MAX_SKEW_PS < ps < period_ps - MAX_SKEW_PS for ps in after_ps.values())
        fitting = readings[:1] if clear else readings
    elif legal and clocked not in fitting:
        # The data sheet allows a controller to do just what the capture shows.
        fitting.append(clocked)
    if timing.stated_ps is not None:
        fitting = [clocked]

    lags, *others = sorted(fitting, key=spread_ps)
    ps = delays_ps(lags)
    usual = sorted(phases, key=ps.__getitem__)[(len(phases) - 1) // 2]
    if others:
        moved = [pin for pin in phases if others[0][pin] != lags[pin]]
        moved, kept = sorted([moved, [pin for pin in phases if pin not in moved]], key=len)
        gaps_ps = [
            [each[pin] - each[kept[0]] for each in (ps, delays_ps(others[0]))] for pin in moved
        ]
        causes = [
            f"{pin} is {' or '.join(map(_late, gaps))} beside {kept[0]}"
            for pin, gaps in zip(moved, gaps_ps, strict=True)
        ]
        raise timing.doubt(causes, moved[0])
    lags = {pin: lag - lags[usual] + clocked[usual] for pin, lag in lags.items()}
    return _skew(timing, lags, float(np.median([*delays_ps(lags).values()])))


def stated_ps(skew_ns: Mapping[str, float], clock: str, pins: list[str]) -> dict[str, float] | None:
    """The user's delays for `pins` beside `clock`, or `None` if they name none of these."""
    for pin, ns in skew_ns.items():
        if not (math.isfinite(ns) and abs(ns) <= 100):
            raise InputError(f"--skew {pin}={ns:g}: no lead is that slow; give nanoseconds")
    names = {pin: pin if pin in skew_ns else pin.rstrip("0123456789") for pin in pins}
    if not skew_ns.keys() & {clock, *names.values()}:
        return None
    return {pin: 1e3 * (skew_ns.get(names[pin], 0) - skew_ns.get(clock, 0)) for pin in pins}
