"""Which passes make a recording; docs/recorder.md gives the reasons."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dmdctl.devices import Device, InputError
from dmdctl.devices.recorder import MIRROR_PINS, SETTINGS, Request, Trigger
from dmdctl.devices.support.files import replacing
from dmdctl.devices.support.progress import Progress, no_progress

from .client import RecorderClient, SerialPort, Status
from .splicing import Cut, Piece, meet, splice
from .takes import Take, decode
from .vcd import write_vcd

#: The triggers that a user can ask for, with the eighths of the memory kept from before each.
TRIGGERS = {
    "load": (Trigger.LOAD, 1),
    "reset": (Trigger.RESET, 1),
    "power-up": (Trigger.POWER_UP, 6),
    "power-down": (Trigger.POWER_DOWN, 6),
}
#: The longest that `after_ticks` lasts on any board.
MAX_AFTER_S = 2.0

#: An outline of a load has its first row, and its last. LOADB falls twice before the skip.
_OUTLINE_ROWS = 2
#: More than a frame at 25 Hz, so that each plane of a still picture comes by.
_FRAME_S = 0.05
#: The most loads that are kept of the projector running, and of its start or its end.
_RUNNING_LOADS, _EDGE_LOADS = 24, 8
#: How long to wait for a load to come again, and for the clocks to stop after the park.
_AGAIN_S, _OFF_S = 1.0, 5.0
#: If more planes than this never come again, and none does, the picture is not still.
_TRIES = 3
#: Enough for the word that set off the trigger to reach the memory.
_PIPELINE_TICKS = 8
_OEZ = MIRROR_PINS.index("RESET_OEZ")


@dataclass(frozen=True)
class Recorded:
    """What `record` wrote."""

    path: Path
    clock_mhz: float
    passes: int
    #: Of "power-up", "running" and "power-down"; or the one trigger that was asked for.
    scenes: tuple[str, ...]
    #: Whether the memory was too small: a single pass ended early, or a scene lacks its event.
    overflow: bool
    notes: tuple[str, ...]


class _Session:
    def __init__(
        self, client: RecorderClient, timeout_s: float, prompt: Callable[[str], None]
    ) -> None:
        self.client, self.timeout_s, self.prompt = client, timeout_s, prompt
        #: Of the row pins while they idle. Until it is known, only a steady level is repeated.
        self.period = 1
        self.passes, self.overflow = 0, False
        self.notes: list[str] = []
        #: The notes that go into the file, as nothing in its levels shows their cause.
        self.doubts: list[str] = []

    def wait(self, over: Callable[[Status], int], limit_s: float) -> Status:
        limit_s = min(limit_s, self.timeout_s)
        step_s, waited_s = min(0.01, limit_s / 16), 0.0
        while not over(status := self.client.status()) and waited_s < limit_s:
            self.client.sleep(step_s)
            waited_s += step_s
        return status

    def take(
        self, trigger: Trigger, after_s: float, limit_s: float, ask: str = "", **settings: int
    ) -> tuple[Take, Status]:
        """One pass. If the trigger does not come in `limit_s`, it holds the last that was seen."""
        client = self.client
        ticks = max(round(after_s * client.identity.tick_hz), _PIPELINE_TICKS)
        client.arm(trigger=trigger, period=self.period, after_ticks=ticks, **settings)
        if ask:
            self.prompt(ask)
        if self.wait(lambda status: status.triggered, limit_s).triggered:
            self.wait(lambda status: not status.recording, after_s + 0.01)
        status = client.status(Request.STOP)
        for clock, track in (("DCLK", status.rows), ("SAC_CLK", status.mirrors)):
            if not track.overrun:
                continue
            cause = f"{clock} rings, or runs faster than {client.identity.tick_hz / 1e6:g} MHz"
            if trigger not in (Trigger.POWER_UP, Trigger.POWER_DOWN):
                raise InputError(f"{cause}; shorten its wire, and check its ground")
            self.notes.append(f"{cause}, while the power changes; some clocks there are wrong")
        self.passes += 1
        return decode(self.passes, client.identity, client.read(status), self.period), status

    def find_period(self, limit_s: float) -> Take | None:
        """Look at the start of a load. Returns that pass if no load came."""
        take, status = self.take(Trigger.LOAD, _FRAME_S, limit_s, before_eighths=4)
        if not status.triggered:
            return take
        self.period = _period(take)
        return None

    def scene(self, name: str, after_s: float, kept_rows: int) -> tuple[Take, Status]:
        trigger, before_eighths = TRIGGERS[name]
        ask = {"power-up": "Switch the projector on.", "power-down": "Switch the projector off."}
        settings = {"before_eighths": before_eighths, "kept_rows": kept_rows}
        return self.take(trigger, after_s, self.timeout_s, ask.get(name, ""), **settings)

    def is_off(self, limit_s: float) -> bool:
        """Levels that fall with the supply could pass for an unpark, so wait for the clocks."""

        def still(status: Status) -> bool:
            return not (status.rows.running or status.mirrors.running)

        return still(self.wait(still, limit_s))

    def middle(self, signature: int) -> list[Piece]:
        """The rows that an outline of this load lacks, or nothing if it does not come again.

        A ring keeps what came last, so each pass stops at the first row of the one before.
        """
        pieces: list[Piece] = []
        kept = rows = self.client.identity.rows
        while kept > _OUTLINE_ROWS:
            take, status = self.take(
                Trigger.SIGNATURE,
                0,
                _AGAIN_S,
                before_eighths=7,
                kept_rows=kept,
                signature=signature,
            )
            if not status.triggered:
                return []
            falls = take.falls()
            if kept < rows:
                falls = falls[falls < take.loads[-1].end] if take.loads else falls[:0]
            falls = falls[-(kept - _OUTLINE_ROWS + 1) :]
            if len(falls) < 2:
                raise InputError(
                    "overflow: the row pins change so long between two rows that the recorder "
                    "cannot hold one; check the LOADB wire and that each DATA wire is driven"
                )
            pieces.insert(0, Piece(take, Cut.at(take, falls[0]), Cut.at(take, falls[-1])))
            kept -= len(falls) - 1
        return pieces


def _period(take: Take) -> int:
    """The row cycle in clocks, unless the idle pattern around the rows does not divide it."""
    words, longest = take.rows.words, (1 << SETTINGS["period"]) - 1

    def span(period: int) -> int:
        """The longest run of words that has this period, and shows it more than twice."""
        differing = np.flatnonzero(np.r_[True, words[period:] != words[:-period], True])
        run = int(np.diff(differing).max())
        return run + period if run > period else 0

    # Rows that are alike have a period too, but that is the row cycle.
    spans = [span(period) for period in range(1, min(longest, len(words) - 1) + 1)]
    idle = 1 + int(np.argmax(spans)) if any(spans) else 1
    cycle = int(np.diff(take.falls()).min(initial=longest + 1))
    return cycle if cycle <= longest and not cycle % idle else idle


def _skew(status: Status) -> list[str]:
    """A note if the mirror pins do not all change in the same half of SAC_CLK."""
    # RESET_OEZ has no clock in the data sheets.
    bits = {pin: 1 << n for n, pin in enumerate(MIRROR_PINS) if n != _OEZ}
    late = [pin for pin, bit in bits.items() if status.changed_high & bit]
    others = [pin for pin, bit in bits.items() if status.changed_low & ~status.changed_high & bit]
    note = (
        f"changes of {' and '.join(late)} come while SAC_CLK is high, unlike those of "
        f"{' and '.join(others)}; a late wire is recorded a clock late, which spoils every "
        "timeline, so compare them with an oscilloscope at the DMD and at the board"
    )
    return [note] if late and others else []


def _silence(take: Take, event: str, timeout_s: float) -> InputError:
    """Why `event` was not seen in `take`."""
    for clock, hz in (("DCLK", take.dclk_hz), ("SAC_CLK", take.sac_clk_hz)):
        if not hz:
            return InputError(f"{clock} does not run; check its wire, and that the projector is on")
    wires = "RESET_OEZ wire" if event.startswith("power") else "LOADB and RESET_STROBE wires"
    return InputError(f"no {event} came in {timeout_s:.3g} s; check --device and the {wires}")


def _one_pass(session: _Session, name: str, after_s: float) -> list[Piece]:
    session.find_period(_AGAIN_S)
    if name == "power-up" and not session.is_off(0):
        session.prompt("Switch the projector off.")
        session.is_off(session.timeout_s)
    take, status = session.scene(name, after_s, kept_rows=0)
    if not status.triggered:
        raise _silence(take, name, session.timeout_s)
    session.doubts += _skew(status)
    if status.rows.full or status.mirrors.full:
        session.overflow = True
        session.notes.append(
            f"overflow: the memory was full before {after_s * 1e3:g} ms had passed, so the "
            "recording ends there; without --trigger, whole loads are recorded"
        )
    return [Piece.whole(take)]


def _running(session: _Session, progress: Progress) -> tuple[Piece, dict[int, list[Piece]]]:
    """An outline of the projector running, and the middle of each of its loads by signature."""
    if not session.client.status().rows.running:
        session.prompt("Switch the projector on, and have it show the picture.")
    if silent := session.find_period(session.timeout_s):
        raise _silence(silent, "load after a reset", session.timeout_s)
    take, status = session.scene("reset", _FRAME_S, _OUTLINE_ROWS)
    session.doubts += _skew(status)
    if not take.loads:
        raise InputError(
            f"no load of {take.identity.rows} rows lies between two resets; check --device, the "
            "LOADB and RESET_STROBE wires, and that each DATA wire is driven"
        )
    running = Piece.whole(take)
    if len(take.loads) > _RUNNING_LOADS:
        running = replace(running, end=Cut.at(take, take.loads[_RUNNING_LOADS].end - 1))
    signatures = list(dict.fromkeys(load.signature for load in running.loads))
    middles = {}
    for done, signature in enumerate(signatures):
        progress("Recording each plane", done, len(signatures))
        if middle := session.middle(signature):
            middles[signature] = middle
        elif done >= _TRIES and not any(middles):
            break
    progress("Recording each plane", len(signatures), len(signatures))
    # A black plane has the signature 0.
    if not any(middles):
        raise InputError(
            "no plane with a picture comes twice; show a still picture, and if it is one, shorten "
            "the DATA, TRC and DCLK wires, which are then being read wrongly"
        )
    return running, middles


def _holds_park(piece: Piece) -> bool:
    """Whether RESET_OEZ rises after a load. Before one, it may rise with the supply."""
    take = piece.take
    first = min((take.rows.clock[load.end] for load in piece.loads), default=np.inf)
    within = (first <= take.mirrors.clock) & (take.mirrors.clock < piece.end.clock)
    return bool((np.diff(take.mirrors.words[within] >> _OEZ & 1) > 0).any())


def _power_cycle(session: _Session) -> dict[str, Piece]:
    """Outlines of power-down and then power-up. Each comes once, so each is a single pass."""
    scenes = {}
    for name, after_s, level in (("power-down", 0.001, 1), ("power-up", MAX_AFTER_S, 0)):
        take, status = session.scene(name, after_s, _OUTLINE_ROWS)
        if not status.triggered:
            session.notes.append(
                f"no {name} came in {session.timeout_s:.3g} s: RESET_OEZ did not "
                f"{('fall', 'rise')[level]} while SAC_CLK ran"
            )
        else:
            scenes[name] = Piece.whole(take)
            if not take.loads and (status.rows.full or status.mirrors.full):
                session.overflow = True
                session.notes.append(f"overflow: the memory was full within one load of {name}")
        if level and not session.is_off(_OFF_S) and not status.triggered:
            break
    return scenes


def _story(
    session: _Session, running: Piece, power: dict[str, Piece], middles: dict[int, list[Piece]]
) -> list[Piece]:
    """The scenes in the order of a power cycle, less any that the one before already holds."""
    pieces = [running]
    if up := power.get("power-up"):
        shown = {load.signature for load in up.loads}
        if _holds_park(up) and shown >= middles.keys():
            pieces = [up]
        else:
            # The join must leave most of the running scene.
            early = running.loads[: (len(running.loads) + 1) // 2]
            pieces = [*meet(up, up.loads[:_EDGE_LOADS], running, early, session.period)]
    if (down := power.get("power-down")) and not _holds_park(last := pieces[-1]):
        pieces[-1:] = meet(last, last.loads, down, down.loads[-_EDGE_LOADS:], session.period)
    if lacking := sum(load.signature not in middles for each in pieces for load in each.loads):
        session.notes.append(
            f"{lacking} loads hold only a row or two, as their planes did not come again"
        )
    return [part for piece in pieces for part in piece.filled(middles)]


def record(
    port: SerialPort,
    device: Device,
    path: Path | str,
    *,
    trigger: str | None = None,
    after_s: float = 0.001,
    power_cycle: bool = True,
    timeout_s: float = 60,
    prompt: Callable[[str], None] = print,
    sleep: Callable[[float], None] = time.sleep,
    progress: Progress = no_progress,
) -> Recorded:
    """Record the controller that the recorder on `port` listens to, as the VCD file `path`.

    The controller must show a still picture. The file holds its power-up, whole loads and
    power-down, for which `prompt` tells the user when to switch; without `power_cycle`, just the
    loads. With one of `TRIGGERS`, it is a single pass that ends `after_s` later or when the memory
    is full. No event is awaited for longer than `timeout_s`.
    """
    if trigger is not None and trigger not in TRIGGERS:
        raise InputError(f"--trigger {trigger}: unknown; use one of {', '.join(TRIGGERS)}")
    if not 0 < after_s <= MAX_AFTER_S:
        raise InputError(f"--after {after_s * 1e3:g}: out of range; use up to 2000 ms")
    if not 0 < timeout_s < np.inf:
        raise InputError(f"--timeout {timeout_s:g}: out of range; give a number of seconds")
    session = _Session(RecorderClient(port, sleep), timeout_s, prompt)
    identity = session.client.identity
    if (identity.data_pins, identity.rows) != (device.link.width, device.array.rows):
        raise InputError(
            f"--device {device.name}: the recorder was built for {identity.data_pins} DATA pins "
            f"and {identity.rows} rows; run `build --recorder` for this device"
        )

    # The file is opened first, so that nobody switches a projector off and on in vain.
    with replacing(Path(path)) as scratch, scratch.open("w", encoding="ascii", newline="") as file:
        if trigger:
            pieces, scenes = _one_pass(session, trigger, after_s), [trigger]
            timed = pieces[0].take
        else:
            running, middles = _running(session, progress)
            power = _power_cycle(session) if power_cycle else {}
            pieces, timed = _story(session, running, power, middles), running.take
            scenes = [n for n in ("power-up", "running", "power-down") if n in {*power, "running"}]
        if not (timed.dclk_hz and timed.sac_clk_hz):
            raise _silence(timed, scenes[0], timeout_s)
        ratio = timed.dclk_hz / timed.sac_clk_hz
        # More digits would be noise, which at 80 MHz would break the DMD's limit.
        clock_mhz = round(timed.dclk_hz / 1e6, 2)
        write_vcd(file, splice(pieces, ratio), identity, clock_mhz * 1e6, ratio, session.doubts)
    notes = (*session.doubts, *session.notes)
    return Recorded(Path(path), clock_mhz, session.passes, tuple(scenes), session.overflow, notes)
