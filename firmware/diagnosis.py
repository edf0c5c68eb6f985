"""Tests a board through its host port, and says what to change."""

import random
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Literal

from dmdctl.devices import InputError
from dmdctl.devices.datasheets.flash import PAGE_BYTES
from dmdctl.devices.image.clip import whole_sectors
from dmdctl.devices.image.directory import ERASED
from dmdctl.devices.layout import SECTOR_BYTES
from dmdctl.devices.registers import table as regs
from dmdctl.devices.registers.status import Fault, Mode, Part, State
from dmdctl.devices.registers.table import Event
from dmdctl.devices.support.progress import Progress, no_progress

from .client import Client, Status
from .flash_access import FlashAccess, FlashError
from .register_access import ControllerError
from .update import free_space

Verdict = Literal["passed", "failed", "not tested", "not built"]
Outcome = tuple[Verdict, str]

#: Every lane changing on every clock, on each width; every byte; and noise.
_PATTERN = b"".join(unit * 32 for unit in (b"\x00\xff", b"\x0f\x0f", b"\x33\x33", b"\x55\x55"))
_PATTERN += bytes(range(256)) + random.Random(0).randbytes(2 * PAGE_BYTES)
_READINGS = 3
#: The lanes that carry each set of a byte's bits, on 8, 4 and 2 lanes.
_LANES = {
    unit << n: f"DQ{n}" for unit, lanes in ((1, 8), (0x11, 4), (0x55, 2)) for n in range(lanes)
}
_PATIENCE_S = 2.0
_NOT_BUILT: Outcome = "not built", "this bitstream has none"
_UNKNOWN_BUILD: Outcome = (
    "not tested",
    "give the --device and --board of the bitstream, and any --profile, --clock and --flash-lanes",
)
_RUNNING = (State.STANDBY, State.SHOWING)
_FLASH_FAULTS = Fault.FLASH_BLANK | Fault.FLASH_CORRUPT | Fault.IMAGE_MISMATCH | Fault.PLANE_LATE
_POWER_ADVICE = {
    Fault.BROWNOUT: "BROWNOUT has been high; on a bench, tie it to ground",
    Fault.RAIL_TIMEOUT: "a rail's power-good did not rise; check its regulator, or tie it high",
    Fault.RAIL_LOST: "a rail's power-good fell; check its regulator, or tie it high",
}
_WIRING_ADVICE = {
    Fault.LINK: "the lanes' training failed; mend the wire that `lanes` names",
    Fault.JTAG: "the wiring check failed; mend the line that `status` names",
}


@dataclass(frozen=True)
class Finding:
    """What was found of one part and, if it failed, what to change."""

    part: str
    verdict: Verdict
    detail: str


def _await(client: Client, condition: Callable[[Status], object]) -> Status:
    """The first status that meets `condition`, or the last if none does in good time."""
    waited_s, pause_s = 0.0, 200e-6
    while not condition(status := client.status()) and waited_s < _PATIENCE_S:
        client.sleep(pause_s)
        waited_s, pause_s = waited_s + pause_s, 1.3 * pause_s
    return status


def _clocks(status: Status) -> Outcome:
    if status.faults & (Fault.PLL_UNLOCK | Fault.WATCHDOG):
        return "failed", (
            "the main clock runs now, but has stopped or stalled before; check the oscillator and "
            "the FPGA's supply, and that the build met timing, then run `clear`"
        )
    if status.state == State.OFF and not status.faults and status.temperature_c is None:
        return "not tested", "the main clock runs; the supervisor's shows no sign while it is off"
    return "passed", "the PLL is locked, and the main clock and the supervisor's both run"


def _power(status: Status, mode: Mode) -> Outcome:
    if status.state in _RUNNING:
        return "passed", "PROJ_ON and the power-good lines are high, and the controller runs"
    if status.state == State.FAULT:
        causes = [advice for fault, advice in _POWER_ADVICE.items() if fault in status.faults]
        if causes and status.power_chip:
            causes = [
                f"stopped by {', '.join(status.faults.names)}; the power chip: {status.power_chip}"
            ]
        causes += [advice for fault, advice in _WIRING_ADVICE.items() if fault in status.faults]
        cause = causes[0] if causes else f"stopped by {', '.join(status.faults.names)}; mend that"
        return "failed", f"{cause}, then run `clear`"
    if mode in (Mode.PARK, Mode.OFF):
        return "not tested", f"the host has asked for {mode.name.lower()}; run `mode show` first"
    return "failed", (
        f"the controller stays {status.state.name.lower()}; it needs PROJ_ON, the logic rails' "
        "power-good and any PMIC_INTZ high, and BROWNOUT low"
    )


def _sensor(client: Client) -> Outcome:
    status = _await(client, lambda now: now.temperature_c is not None or Fault.SENSOR in now.faults)
    if status.temperature_c is None:
        return "failed", (
            "no reading from the TMP411; check its supply, SCL and SDA with their pull-ups, and "
            "the wires to the DMD's diode, or set sensor = false in the board file"
        )
    reading = f"the TMP411 reads {status.temperature_c:.1f} C"
    if status.temperature_warning:
        return "failed", f"{reading}, near a limit or past it; if that is wrong, check the diode"
    if Fault.SENSOR in status.faults:
        return "failed", f"{reading}, but has failed before; check its wires, then run `clear`"
    return "passed", reading


def _misreading(readings: list[bytes]) -> str:
    """Why `_PATTERN` came back as it did."""
    if all(reading == ERASED * len(reading) for reading in readings):
        return "it takes no writes; clear its block protection, and check WP# and DQ0"
    pairs = (pair for reading in readings for pair in zip(reading, _PATTERN, strict=True))
    if lane := _LANES.get(reduce(or_, (got ^ wanted for got, wanted in pairs))):
        return f"only {lane} reads wrong; check that wire"
    wanted, got = (f"{int.from_bytes(data):0{8 * len(data)}b}" for data in (_PATTERN, readings[0]))
    # Well inside the first page of noise, as each page is read by itself.
    inside = slice(16 * PAGE_BYTES + 64, 24 * PAGE_BYTES - 64)
    ecp5 = " (on an ECP5, timing.flash_wire_ns)"
    for bits in (1, 2, 4, 8, 16):
        for shift, change in ((bits, "early; raise"), (-bits, "late; lower")):
            if got[inside.start + shift : inside.stop + shift] == wanted[inside]:
                return f"its data is sampled too {change} flash.delay_ns in the board file{ecp5}"
    return (
        "its data is not steady when it is sampled; shorten the wires, move flash.delay_ns in the "
        f"board file by half a clock period{ecp5}, or lower --clock"
    )


def _room(flash: FlashAccess, size: int) -> int:
    """An address with `size` bytes that hold nothing. Raises `InputError` if there is none."""
    if (address := free_space(flash, size)) is not None:
        return address
    # With no directory to go by, only what reads as erased is taken for free.
    start = max(flash.capacity - whole_sectors(size), 0)
    seen = b"".join(flash.read(at, PAGE_BYTES) for at in range(start, flash.capacity, SECTOR_BYTES))
    if not seen.strip(ERASED):
        return start
    if not any(seen):
        raise FlashError("it reads as all zeros; check that one is fitted, and its power and wires")
    if lane := _LANES.get(0xFF ^ reduce(or_, seen)):
        raise FlashError(f"{lane} always reads low; check that wire")
    raise InputError("the flash holds something other than an image; run `write-image` first")


def _flash(client: Client) -> Outcome:
    with client.flash() as flash:
        flash.probe()
        address = _room(flash, len(_PATTERN))
        flash.erase(address, len(_PATTERN))
        # A write would stop at the first page that reads back wrong.
        for at in range(0, len(_PATTERN), PAGE_BYTES):
            with suppress(FlashError):
                flash.write(address + at, _PATTERN[at : at + PAGE_BYTES])
        readings = [flash.read(address, len(_PATTERN)) for _ in range(_READINGS)]
        flash.erase(address, len(_PATTERN))
    if set(readings) != {_PATTERN}:
        return "failed", f"the flash answers, but {_misreading(readings)}"
    return "passed", "it erases, programs, and reads back cleanly at the speed of playback"


def _play_once(client: Client, address: int) -> Status:
    client.clear_faults()
    client.take_events(Event.CLIP_ENDED)
    client.play(address=address, loops=1)

    def over(status: Status) -> bool:
        ended = client.get(regs.INTERRUPT_SET)["events"] & Event.CLIP_ENDED and not status.playing
        return bool(ended or status.faults & (Fault.STORE_CORRUPT | _FLASH_FAULTS))

    _await(client, over)
    return client.status()


def _sdram(client: Client, clip: bytes, progress: Progress) -> Outcome:
    with client.flash() as flash:
        address = _room(flash, len(clip))
        flash.erase(address, len(clip))
        for at in range(0, len(clip), SECTOR_BYTES):
            progress("Writing the SDRAM's test clip", at, len(clip))
            flash.write(address + at, clip[at : at + SECTOR_BYTES])
        progress("Writing the SDRAM's test clip", len(clip), len(clip))
    with ExitStack() as stack:
        if Part.VIDEO_INPUT in client.parts():
            stack.callback(client.set, regs.VIDEO, **client.get(regs.VIDEO))
            client.live(False)
        status = _play_once(client, address)
        ended = client.take_events(Event.CLIP_ENDED)
    with client.flash() as flash:
        flash.erase(address, len(clip))
    if Fault.STORE_CORRUPT in status.faults:
        return "failed", (
            "planes come back from it changed; check its supply and pins, and the part's figures "
            "under [store] in the board file, or lower store.clock_hz"
        )
    if faults := status.faults & _FLASH_FAULTS:
        return "not tested", f"its test clip met {', '.join(faults.names)}; mend that first"
    if not ended:
        return "failed", (
            "no frame came out of the store; check that its PLL locks and that the build met "
            "timing, or lower store.clock_hz"
        )
    return "passed", "two test frames went through it, and every plane's checksum held"


def _tried(test: Callable[[], Outcome]) -> Outcome:
    """Trouble with the flash, or a lack of room in it, is an outcome. A broken link is not."""
    try:
        return test()
    except FlashError as error:
        return "failed", str(error)
    except ControllerError:
        raise
    except InputError as error:
        return "not tested", str(error)


def selftest(
    client: Client, store_clip: bytes | None = None, progress: Progress = no_progress
) -> list[Finding]:
    """Test the clocks, the power-up, the flash, the SDRAM and the sensor. Playback stops.

    It writes only to sectors that no clip uses, and erases them again. The SDRAM's test needs a
    `store_clip` from `dmdctl.content.store_noise`; it clears the faults, and shows two frames.
    """
    parts, mode = client.parts(), Mode(client.get(regs.MODE)["mode"])
    resting = mode in (Mode.PARK, Mode.OFF)
    status = _await(client, lambda now: resting or now.state in (*_RUNNING, State.FAULT))
    found = {"clocks": _clocks(status), "power": _power(status, mode)}
    found["sensor"] = _sensor(client) if Part.SENSOR in parts else _NOT_BUILT
    found["flash"] = _tried(lambda: _flash(client))
    if Part.FRAME_STORE not in parts:
        found["sdram"] = _NOT_BUILT
    elif found["power"][0] != "passed" or found["flash"][0] != "passed" or mode != Mode.SHOW:
        found["sdram"] = "not tested", "it needs the power and the flash to pass, and `mode show`"
    elif store_clip is None:
        found["sdram"] = _UNKNOWN_BUILD
    else:
        found["sdram"] = _tried(lambda: _sdram(client, store_clip, progress))
    return [Finding(part, *outcome) for part, outcome in found.items()]
