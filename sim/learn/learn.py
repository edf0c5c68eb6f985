"""Learning a wire profile from captures of a working controller; see docs/learn.md."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dmdctl.content.reading.inputs import Input
from dmdctl.devices import Device, InputError, Profile, Target
from dmdctl.devices.profiles.loading import load_lvcmos_profile
from dmdctl.devices.profiles.lvcmos import MAX_PAUSE_NS, OPERATIONS, VERSION, spare_positions
from dmdctl.devices.support.files import replacing, validate
from dmdctl.devices.support.progress import Progress, no_progress

from ..capture.capture import Capture
from ..capture.pins import fast_pins
from ..models.dmd.lvcmos.operations import CONTROL_PINS
from .columns import Plane
from .loads import Loads, find_loads, usable
from .mirrors import LearnedMirrors, learn_mirrors
from .picture import read_shown
from .rows import LearnedRows, learn_rows
from .sampling import Controls, row_pins, sample
from .skew import stated_ps
from .text import profile_text

ROW_PINS = frozenset({"DCLK", "DATA", "LOADB", "SCTRL", "TRC"})
#: LOADB may be left out. It shows which bursts of activity belong together, and how long mirrors
#: get to settle.
MIRROR_PINS = frozenset({"SAC_CLK", "LOADB", *CONTROL_PINS})
_MIRROR_NEEDS = MIRROR_PINS - {"LOADB"}

#: A rest that is this much longer than `settle_ns` is a pause, and not a wait for a row.
_LEAST_PAUSE_NS = 2_000

_OBSERVED, _PLACEHOLDER = "observed", "PLACEHOLDER"


@dataclass(frozen=True)
class Learned:
    """A profile with status `learned`, and how much of it the captures bear out."""

    profile: Profile
    #: The profile as a TOML file, with each key marked as observed or placeholder.
    text: str
    #: DCLK in the capture. Timelines count clocks, so they last as long only at this rate.
    clock_mhz: float
    #: How many whole loads of the picture, and how many of each operation, were seen.
    seen: dict[str, int]
    #: What the captures hold that the profile does not explain, and what needs a second look.
    notes: tuple[str, ...]
    #: By capture and pin, how much later the pin changes than most pins of its clock.
    skew_ns: dict[str, dict[str, float]] = field(default_factory=dict)

    def write(self, path: Path | str) -> None:
        with replacing(Path(path)) as scratch:
            scratch.write_text(self.text, encoding="utf-8")


def learn_profile(
    captures: Sequence[Capture],
    device: Device,
    shown: Input | None,
    progress: Progress = no_progress,
    *,
    skew_ns: Mapping[str, float] | None = None,
) -> Learned:
    """The wire profile of the controller in `captures`, which shows the one-bit picture `shown`.

    The row pins may be split over several captures, or be left out along with `shown`. Mirror
    operations come from all, so power-up and power-down may be captured apart. `skew_ns` gives the
    known delay of a pin's probe, in place of the one that is measured. If no profile fits, or
    several do, an `InputError` says what is unexplained or what to capture next.
    """
    skew_ns = {pin.upper(): ns for pin, ns in (skew_ns or {}).items()}
    if unknown := skew_ns.keys() - {"DATA", *fast_pins(device)}:
        raise InputError(f"--skew {min(unknown)}: this DMD has no such pin; name one like SAC_BUS")
    picture = None
    if _require_pins(captures, device):
        if shown is None:
            raise InputError("--shown is missing; give the picture that the rows carry")
        picture = read_shown(shown, device)
    rows, loads, controls, notes = _read(captures, device, picture, progress, skew_ns)
    clock_ps = 2 * loads[0].slots.timing.period_ps if loads else controls[0].period_ps
    clock_mhz = round(1e6 / clock_ps, 2)
    mirrors = learn_mirrors(controls, device)
    measured: dict[str, dict[str, float]] = {}
    skews = [(each.slots.path, each.skew) for each in loads] + [(c.path, c.skew) for c in controls]
    for path, skew in skews:
        measured.setdefault(str(path), {}).update(skew.late_ns)
        notes += skew.notes
    notes += (rows.notes if rows else []) + mirrors.notes
    notes += [
        f"SAC_CLK runs at {1e6 / source.period_ps:.2f} MHz in {source.path.name}, not with DCLK; "
        "dmdctl runs them together, which changes how long each timeline lasts"
        for source in controls
        if not math.isclose(source.period_ps, clock_ps, rel_tol=0.01)
    ]
    if rows and rows.loads == 1:
        notes.append("only one load is whole, so no second one confirms sctrl_first")
    if mirrors.counts["reset"] == 1:
        notes.append("only one reset is whole, so nothing shows whether others take turns with it")

    marks = _marks(device, rows, mirrors)
    for finding, keys in _still_pins(rows, mirrors).items():
        marks |= dict.fromkeys(keys, f"{_PLACEHOLDER}: {finding}")
        notes.append(f"{finding}; check its probe and capture again")
    if doubts := _recorded_doubts(captures, skew_ns):
        keys = [f"mirrors.{name}" for name in mirrors.timelines]
        marks |= dict.fromkeys(keys, f"{_PLACEHOLDER}: a pin may have been recorded a clock late")
        notes += doubts
    profile = _profile(device, rows, mirrors, captures[0].path)
    # A row cycle starts some slots before its LOADB falls, and an edge can be seen a sample late.
    lead_ps = rows.row.loadb.index("0") * clock_ps / 2 if rows else 0
    late_ps = max(each.sample_ps for each in captures)
    rest_ns = (_rest_ps(mirrors, lead_ps, profile.row.cycles * clock_ps, notes) - late_ps) / 1e3
    profile, marks["mirrors.settle_ns"] = _settled(device, profile, clock_mhz, rest_ns, notes)
    for kind in MAX_PAUSE_NS.keys() & mirrors.timelines:
        rest_ps = min(mirrors.pauses_ps[kind], mirrors.rests_ps[kind][1] - lead_ps) - late_ps
        profile = _paused(profile, kind, rest_ps / 1e3, marks)
    guessed = tuple(sorted(key for key, mark in marks.items() if mark.startswith(_PLACEHOLDER)))
    newer = profile.newer_keys or any(key.endswith("pause_ns") for key in guessed)
    # The first release can open a profile that needs no more than it had.
    profile = profile.model_copy(update={"placeholders": guessed, "version": 2 if newer else 1})
    if cause := _unbuildable(device, profile, clock_mhz):
        notes.append(f"`build` refuses this profile at the captured clock ({cause})")

    preface = [
        f"Learned from {', '.join(capture.path.name for capture in captures)}, with DCLK at "
        f"{clock_mhz:g} MHz. A key marked {_PLACEHOLDER} was not in the capture and is a guess: do "
        "not drive a DMD until none is left. There is no [jtag] table, as that is not learned. "
        "docs/wire-profile.md explains each key.",
        *(f"Note: {note}." for note in notes),
    ]
    seen = {name: mirrors.counts.get(name, 0) for name in OPERATIONS}
    return Learned(
        profile,
        profile_text(profile, marks, preface),
        clock_mhz,
        seen={"load": rows.loads if rows else 0} | seen,
        notes=tuple(notes),
        skew_ns=measured,
    )


def _usable(capture: Capture, device: Device) -> frozenset[str]:
    return usable(frozenset(row_pins(device)).difference(capture.missing))


def _require_pins(captures: Sequence[Capture], device: Device) -> bool:
    """Refuse captures whose pins cannot give a profile. Returns whether they can give its rows."""
    wanted = row_pins(device).keys()
    for capture in captures:
        if not (_usable(capture, device) or capture.present >= _MIRROR_NEEDS):
            capture.require(min(ROW_PINS, _MIRROR_NEEDS, key=lambda p: len(p - capture.present)))
    probed = {pin for capture in captures for pin in wanted if pin not in capture.missing}
    if has_rows := any(pin.startswith("DATA") for pin in probed):
        min(captures, key=lambda capture: len(wanted & capture.missing)).require(wanted - probed)
        each = [_usable(capture, device) for capture in captures]
        lacking = [pin for pin in wanted if not any(pin in pins for pins in each)]
        if lacking or not any("LOADB" in pins and pins - ROW_PINS for pins in each):
            raise InputError(
                f"{captures[0].path}: no capture has {', '.join(lacking) or 'LOADB'} with the pins "
                "that place it; each needs DCLK, SCTRL needs LOADB, TRC needs a DATA pin, a DATA "
                "pin needs TRC or another, and one capture must have both LOADB and DATA"
            )
    max(captures, key=lambda capture: len(_MIRROR_NEEDS & capture.present)).require(_MIRROR_NEEDS)
    return has_rows


def _read(
    captures: Sequence[Capture],
    device: Device,
    picture: Plane | None,
    progress: Progress,
    skew_ns: Mapping[str, float],
) -> tuple[LearnedRows | None, list[Loads], list[Controls], list[str]]:
    """The rows and the captures that gave them, each capture's mirror control pins, and notes."""
    rows, loads, controls, failures = None, list[Loads](), [], []
    for capture in sorted(captures, key=lambda capture: -len(_usable(capture, device))):
        pins = _usable(capture, device) if picture is not None and rows is None else frozenset()
        has_mirrors = capture.present >= _MIRROR_NEEDS
        if not (pins or has_mirrors):
            continue
        known_mhz = 5e5 / loads[0].slots.timing.period_ps if loads else 0
        slots, control = sample(
            capture, device, progress, skew_ns, known_mhz, rows=bool(pins), mirrors=has_mirrors
        )
        controls += [control] if control else []
        if slots is None or picture is None:
            continue
        try:
            more = [*loads, find_loads(slots, device, picture)]
            known = frozenset().union(*(each.pins for each in more))
            if known >= row_pins(device).keys() and any(each.matches for each in more):
                rows = learn_rows(more, picture)
            loads = more
        except InputError as error:
            failures.append((-len(pins), -len(slots.pins), str(error)))
    if picture is not None and rows is None:
        raise InputError(min(failures)[-1])
    return rows, loads, controls, [f"no rows were learned from {cause}" for *_, cause in failures]


def _recorded_doubts(captures: Sequence[Capture], skew_ns: Mapping[str, float]) -> list[str]:
    """The recorder's warnings of late mirror pins, unless the user vouches for those wires."""
    if stated_ps(skew_ns, "SAC_CLK", [*CONTROL_PINS]) is not None:
        return []
    return [
        f"the recorder found in {capture.path.name} that {doubt}; if the wires are even, "
        "give --skew RESET_OEZ=0"
        for capture in captures
        for doubt in capture.doubts
    ]


def _still_pins(rows: LearnedRows | None, mirrors: LearnedMirrors) -> dict[str, list[str]]:
    """Each pin that stands still, as with a loose probe, and the keys that rest on it."""
    patterns = ("sctrl_first", "sctrl_next", "sctrl_idle")
    still = {}
    if rows and len({level for key in patterns for level in getattr(rows.row, key)}) == 1:
        still["SCTRL never changes"] = [f"row.{key}" for key in patterns]
    for pin, line in zip(CONTROL_PINS, ("sac", "dad", "strobe"), strict=False):
        lacking = [name for name, each in mirrors.timelines.items() if not getattr(each, line)]
        # The probe may have come off after power-up, or between two captures.
        if "reset" in lacking and not any(getattr(each, line) for each in mirrors.next_resets):
            when = "" if len(lacking) == len(mirrors.timelines) else " in a reset"
            still[f"{pin} never changes{when}"] = [f"mirrors.{name}.{line}" for name in lacking]
    return still


def _marks(device: Device, rows: LearnedRows | None, mirrors: LearnedMirrors) -> dict[str, str]:
    """The comment for each table, and for each key that has its own."""
    marks = dict.fromkeys(("row", "columns", "trc"), _OBSERVED if rows else _PLACEHOLDER)
    marks["mirrors"] = _OBSERVED
    if rows and not rows.row.address_slots:
        marks["row.address_order"] = f"{_OBSERVED} not to matter: there is no address"
    if rows and not spare_positions(device):
        marks["columns.padding"] = f"{_OBSERVED} not to matter: there is none"
    for name in OPERATIONS:
        marks[f"mirrors.{name}"] = _OBSERVED if name in mirrors.timelines else _PLACEHOLDER
    marks["mirrors.next_resets"] = (
        _OBSERVED
        if mirrors.first_known
        else f"{_PLACEHOLDER}: observed, but not which reset is the first after unpark"
    )
    return marks


def _profile(
    device: Device, rows: LearnedRows | None, mirrors: LearnedMirrors, origin: Path
) -> Profile:
    idle = {
        f"{bus}_idle": mirrors.idle >> bit & 1 for bit, bus in enumerate(("sac", "dad", "strobe"))
    }
    placeholder, turns = load_lvcmos_profile(device), {"next_resets": mirrors.next_resets}
    values = {
        "version": VERSION,
        "status": "learned",
        "devices": [device.name],
        **{table: getattr(rows or placeholder, table) for table in ("row", "columns", "trc")},
        "mirrors": dict(placeholder.mirrors) | idle | mirrors.timelines | turns,
    }
    return validate(Profile, values, f"{origin}: fits no profile")


def _rest_ps(mirrors: LearnedMirrors, lead_ps: float, cycle_ps: float, notes: list[str]) -> float:
    """The shortest rest after a reset. What is enough after another operation may not be there."""
    rests_ps = {kind: min(rest, row - lead_ps) for kind, (rest, row) in mirrors.rests_ps.items()}
    # Rows wait for the start of a cycle, so one settling time gives rests that differ by as much.
    floor_ps = rests_ps["reset"] - cycle_ps
    notes += [
        f"the controller goes on {rest_ps / 1e3:.0f} ns after {kind}, sooner than after a reset; "
        "a profile has one settling time, so `check` may report rows or light there"
        for kind, rest_ps in rests_ps.items()
        if rest_ps < floor_ps < math.inf
    ]
    return min(rest_ps for rest_ps in rests_ps.values() if rest_ps >= floor_ps)


def _paused(profile: Profile, kind: str, rest_ns: float, marks: dict[str, str]) -> Profile:
    """`profile` with the pause after `kind`, if the controller made one. Adds the key's mark."""
    key, most_ns = f"{kind}_pause_ns", MAX_PAUSE_NS[kind]
    if rest_ns < profile.mirrors.settle_ns + _LEAST_PAUSE_NS:
        return profile
    pause_ns, mark = min(rest_ns, most_ns), f"{_OBSERVED}: the shortest pause; less may do"
    if math.isinf(rest_ns):
        pause_ns, mark = 0, f"{_PLACEHOLDER}: no capture shows what follows {kind}"
    elif rest_ns > most_ns:
        mark = f"{_PLACEHOLDER}: the most allowed; the controller waits {rest_ns:.0f}"
    marks[f"mirrors.{key}"] = mark
    mirrors = profile.mirrors.model_copy(update={key: int(pause_ns)})
    return profile.model_copy(update={"mirrors": mirrors})


def _settled(
    device: Device, profile: Profile, clock_mhz: float, rest_ns: float, notes: list[str]
) -> tuple[Profile, str]:
    """`profile` with the settling time that the controller was seen to allow, and its mark."""
    if math.isinf(rest_ns):
        return profile, f"{_PLACEHOLDER}: nothing follows a reset in the capture"
    least_ns = math.ceil(device.crossover_ns.value)
    mirrors = profile.mirrors.model_copy(update={"settle_ns": max(int(rest_ns), least_ns)})
    observed = profile.model_copy(update={"mirrors": mirrors})
    if rest_ns < least_ns:
        notes.append(
            f"the controller goes on {rest_ns:.0f} ns after a reset, sooner than a profile "
            "may, so `check` will report rows or light while mirrors move"
        )
        return observed, f"{_OBSERVED} to be less; this is the least allowed"
    if rest_ns > profile.mirrors.settle_ns and _unbuildable(device, observed, clock_mhz):
        return profile, f"{_PLACEHOLDER}: the capture shows only that {rest_ns:.0f} is enough"
    return observed, f"{_OBSERVED}: the shortest rest after a reset; less may do"


def _unbuildable(device: Device, profile: Profile, clock_mhz: float) -> str | None:
    legal = device.lvcmos.clock_mhz
    try:
        Target(device, profile, round(min(max(clock_mhz, legal.low), legal.high) * 1e6))
    except InputError as error:
        return str(error)
    return None
