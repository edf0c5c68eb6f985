"""Making one clip: encode its pictures, plan their sequence, and see that it fits the flash."""

import array
import math
import operator
from collections import defaultdict
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import cache, partial
from itertools import accumulate
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dmdctl.devices import InputError, Target
from dmdctl.devices.datasheets.flash import PART_DIE_BYTES
from dmdctl.devices.image.clip import MAX_FRAMES
from dmdctl.devices.layout import Hold, Trigger
from dmdctl.devices.store_plan import store_of
from dmdctl.devices.support.progress import Progress, no_progress

from ..options import ContentOptions
from ..planes.codings import Coding, codings
from ..planes.frames import conversion_rate, frame_count, open_source, too_long
from ..planning.exposures import Exposure, plan_patterns
from ..planning.planner import TOLERANCE_GAIN, Plan
from ..planning.refreshing import check_refresh, spare_refreshed
from ..planning.subframes import subframe_count
from ..planning.video import VideoPlanner
from ..planning.window import check_window, window_record
from ..project import Recipe
from .choosing import Judge, Outcome, first_that_holds
from .describing import describe, shortcomings
from .encoding import CodedFrame, coded_frames
from .writer import ClipWriter

#: A pass that gets no further than this has cost little.
_FEW_PICTURES = 4


class FlashFullError(InputError):
    """A clip does not fit beside the clips before it."""


class _PassedOverError(InputError):
    """A coding would leave too little light, or could not hold its rate."""


class ClipJob:
    """A clip whose inputs have passed the checks that need no decoding."""

    def __init__(self, recipe: Recipe, target: Target) -> None:
        self._name, self._options, self._target = recipe.name, recipe.options, target
        check_window(recipe.options, target)
        check_refresh(recipe.options, target)
        if recipe.options.trigger != "none" and not target.trigger_input:
            raise InputError(
                f"--trigger {recipe.options.trigger}: this board has no trigger input; "
                "leave it out, or use another board"
            )
        self._parts = [
            (open_source(item, options, target.device.array), options)
            for item, options in recipe.parts
        ]
        self._source = self._parts[0][0]
        self._origin = self._source.origin if len(self._parts) == 1 else f"clip {recipe.name!r}"
        counts = [frame_count(*part) for part in self._parts]
        self._expected = None if None in counts else sum(filter(None, counts))
        if (self._expected or 0) > MAX_FRAMES:
            raise too_long(self._origin)
        self._subframes = subframe_count(self._source, recipe.options, target)
        self._parts = [
            (source, options.model_copy(update={"subframes": self._subframes}))
            for source, options in self._parts
        ]
        self._options = recipe.options.model_copy(update={"subframes": self._subframes})
        self._rate = conversion_rate(self._source, recipe.options)
        rate = float(self._rate) if self._rate else None
        self._planner = VideoPlanner(self._options, target, rate, self._subframes)
        self._codings = codings(self._options, target.wide)
        self._judge = Judge(self._planner, self._codings, self._first_loads)
        #: The first coding to try, and the one that was written.
        self._first = self._chosen = 0
        self._shortcomings: list[str] = []
        self._noted: dict[str, dict[str, None]] = defaultdict(dict)
        for source, _ in self._parts:
            self._note(source.origin, source.notes)
        if recipe.options.actuator_us and self._subframes == 1:
            self._note(self._origin, ["has no subframes, so --actuator-us has no effect"])

    def _note(self, origin: str, notes: Sequence[str]) -> None:
        for note in notes:
            self._noted[note][origin] = None

    @property
    def notes(self) -> list[str]:
        """Each thing worth saying, once, however many of the pictures it is true of."""
        return [
            f"{first}{f' (and {len(others)} more)' if others else ''}: {note}"
            for note, (first, *others) in self._noted.items()
        ] + [f"{self._origin}: {note}" for note in self._shortcomings]

    def _frames(
        self, coding: Coding, progress: Progress
    ) -> Generator[tuple[CodedFrame, ContentOptions], None, None]:
        task, done = f"Packing {self._name}", 0
        task += f" within {coding.tolerance}" if coding.tolerance else ""
        progress(task, done, self._expected)
        for source, options in self._parts:
            with closing(coded_frames(source, self._target, options, coding)) as frames:
                for frame in frames:
                    done += frame.count
                    if done > MAX_FRAMES:
                        raise too_long(self._origin)
                    self._note(frame.origin, frame.notes)
                    progress(task, done, self._expected and max(self._expected, done))
                    yield frame, options
                    if done == self._options.max_frames:
                        return
        progress(task, done, done)

    def economise(self) -> bool:
        """Have the next `write` take less flash than the last, if it can."""
        last = len(self._codings) - 1
        self._first = min(max(self._chosen + 1, self._chosen * 3 // 2), last)
        return self._chosen < last

    def write(self, file: BinaryIO, room: int, progress: Progress) -> None:
        """Append the clip to `file`, in at most `room` bytes, with the best coding that holds."""
        if self._options.preload:
            room = min(room, store_of(self._target).capacity)
        start, choices = file.tell(), range(self._first, len(self._codings))
        auto = self._options.tolerance == "auto"
        patient = sum(not (auto and each.tolerance) for each in self._codings)
        refusals: list[InputError] = []
        too_large: set[int] = set()

        def attempt(choice: int, demand: float) -> Outcome:
            coding, last = self._codings[choice], choice == choices[-1] and not demand
            if not last and (choice in too_large or self._judge.hopeless(coding, demand)):
                return Outcome.FAILS_EARLY
            file.seek(start)
            file.truncate()
            writer = ClipWriter(file, window_record(self._options, self._target))
            try:
                self._pass(writer, coding, room, progress, demand=demand, last=last)
            except (FlashFullError, _PassedOverError) as error:
                refusals[:] = [error.with_traceback(None)]
                if isinstance(error, FlashFullError) and not auto:
                    too_large.add(choice)
                early = len(writer.frames) <= _FEW_PICTURES
                return Outcome.FAILS_EARLY if early else Outcome.FAILS_LATE
            self._chosen = choice
            return Outcome.HOLDS

        for demand in self._judge.demands:
            if first_that_holds(choices, partial(attempt, demand=demand), patient) is not None:
                return
        raise refusals[0]

    def _first_loads(self, coding: Coding) -> NDArray:
        with closing(self._frames(coding, no_progress)) as frames:
            return np.array([[plane.load_cycles for plane in next(frames)[0].planes]])

    def _pass(
        self,
        writer: ClipWriter,
        coding: Coding,
        room: int,
        progress: Progress,
        *,
        demand: float,
        last: bool,
    ) -> None:
        """Write the clip with `coding`. Unless it is the `last`, give up as soon as it fails."""
        loads, exposures, worst, judged = [], [], np.zeros((1, 1), int), 0
        black, faint, exposure, judge = set(), True, cache(Exposure), self._judge
        with closing(self._frames(coding, progress)) as frames:
            for frame, options in frames:
                writer.add(frame)
                black.add(frame.black)
                faint &= frame.faint
                loads.append(array.array("q", (plane.load_cycles for plane in frame.planes)))
                times = options.exposure_us, options.dark_us
                exposures.append(exposure(*times, options.led_mask, options.hold))
                if writer.size > room:
                    break
                if last or options.patterns:
                    continue
                worst = np.maximum(worst, loads[-1])
                if worst.sum() > 1.02 * judged:
                    # The store's deadline goes by whole frames; the others by each plane's worst.
                    judged, shown = worst.sum(), np.array(loads[-1:]) if options.refresh else worst
                    if not judge.promising(coding, shown, demand):
                        raise _PassedOverError(self._origin)
        if writer.size > room and not last:
            raise FlashFullError(self._origin)
        try:
            if self._options.patterns:
                plans = plan_patterns(loads, exposures, self._target, self._options.rise_ns)
            else:
                plans = [self._planner.plan(np.array(loads), coding.smooth)] * len(loads)
        except InputError as error:
            raise _PassedOverError(f"{self._origin}: {error}") from None
        if not (last or self._options.patterns or judge.accepts(coding, worst, demand, plans[0])):
            raise _PassedOverError(self._origin)
        self._finish(writer, plans, coding, room, self._spare_cycles(writer, plans, loads))
        if all(black):
            self._shortcomings.append(f"the clip is all black: {max(black)}")
        elif faint:
            self._shortcomings.append(
                "the clip is nearly black: no value is over 1/16 of full scale; "
                "if it is 8 to 12-bit data stored in 16 bits, scale it up to 65,535"
            )

    def _spare_cycles(
        self, writer: ClipWriter, plans: list[Plan], loads: Sequence[Sequence[int]]
    ) -> int:
        """By how much every plane's load could be longer, and still be in time."""
        spares, before = [], plans[-1]
        for frame, plan, by_plane in zip(writer.frames, plans, loads, strict=True):
            shown = [by_plane[index] for index in frame.order(plan, self._subframes)]
            if plan.advance:
                spares.append(spare_refreshed(shown, plan, self._target))
            else:
                # A plane loads during the step before its own.
                leading = min(p.steps[-1].cycles for p in (before, plan)[: frame.count])
                times = [leading, *(step.cycles for step in plan.steps[:-1])]
                spares.append(min(map(operator.sub, times, shown)))
            before = plan
        return max(0, int(min(spares)))

    def _finish(
        self, writer: ClipWriter, plans: list[Plan], coding: Coding, room: int, spare_cycles: int
    ) -> None:
        options, target = self._options, self._target
        description = describe(self._name, writer.frames, plans, options, coding, target)
        # None of a preloaded clip's deadlines depends on the flash.
        if not options.preload:
            overhead = target.flash.plane_overhead_cycles + spare_cycles
            description = description.model_copy(update={"flash_overhead": overhead})
        stored = options.preload or plans[0].advance
        fingerprint = (stored and target.store_fingerprint) or target.fingerprint
        fingerprint ^= description.marks
        tables_start = writer.size
        trigger = Trigger[options.trigger.upper()]
        if trigger not in (Trigger.START, Trigger.ADVANCE) and any(
            plan.steps[0].hold == Hold.OPEN for plan in plans[:-1]
        ):
            raise InputError(
                f"{self._origin}: with --hold only a trigger brings the next pattern; "
                "add --trigger advance"
            )
        writer.finish(plans, description, trigger, options.loops, fingerprint)
        if writer.size > room:
            raise self._overflow(writer, writer.frames_within(room, plans, description), room)
        # The deadlines take it that a frame's entry and its step do not both lie across two dies.
        if writer.size - tables_start > PART_DIE_BYTES:
            raise _PassedOverError(
                f"{self._origin}: its steps take over the limit of {PART_DIE_BYTES >> 20} MiB; "
                "split it into several clips"
            )
        self._shortcomings = shortcomings(description, options, coding)

    def _overflow(self, writer: ClipWriter, fitting: int, room: int) -> InputError:
        """The refusal. Rate and depth are estimated from the frames seen, with a tenth to spare."""
        if self._options.preload and fitting:
            place = "SDRAM" if room == store_of(self._target).capacity else "flash that are left"
            return FlashFullError(
                f"{self._origin}: only {fitting:,} patterns fit the {room:,} bytes of {place}; "
                f"use --max-frames {fitting}, or fewer --bits or --rows"
            )
        seen = sum(frame.count for frame in writer.frames)
        share = 0.9 * room / writer.size * seen / max(self._expected or 0, seen)
        tolerable = self._options.could_tolerate and share * TOLERANCE_GAIN >= 1
        fixes = ["--tolerance auto"] * tolerable
        fixes += [f"--max-frames {fitting}"] if fitting else []
        sizes = list(accumulate(writer.bytes_by_bit()))
        if bits := sum(size <= share * sizes[-1] for size in sizes):
            fixes.append(f"about --bits {bits}")
        # Repeated frames take no room, so a rate saves only once it is below the input's.
        fps = math.floor(share * min(self._rate or 0, self._source.rate or 0))
        if fps and fitting:
            fixes.append(f"about --fps {fps}")
        return FlashFullError(
            f"{self._origin}: does not fit the {max(room, 0):,} bytes of flash that are left; "
            + (f"use {', or '.join(fixes)}" if fixes else "pack fewer clips, or use a larger flash")
        )
