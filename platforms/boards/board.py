"""Board files, and the `Target` that a board makes of a DMD. docs/boards.md describes the file."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    field_validator,
    model_validator,
)

from dmdctl.devices import Device, Flash, InputError, Target, find_device, load_profile
from dmdctl.devices.datasheets.dmd import SubLvdsLink
from dmdctl.devices.datasheets.flash import sck_cycles
from dmdctl.devices.datasheets.power_chips import find_power_chip
from dmdctl.devices.datasheets.supplies import CAUTIOUS, Supplies
from dmdctl.devices.datasheets.temperature import Temperature
from dmdctl.devices.registers.serial import usable_baud
from dmdctl.devices.store.settings import Store
from dmdctl.devices.sublvds import DCLK_RATIO
from dmdctl.devices.support.files import Table, read_toml, validate
from dmdctl.devices.target import check_clock, clock_limits
from dmdctl.devices.video_size import suited_video, with_video
from dmdctl.gateware.features import Features

from ..families.pll import MHZ, check_ecp5_dclk, ecp5, ecp5_geared, reachable_hz
from ..timing.outside import Timing
from .tables import (
    BoardFlash,
    BoardI2c,
    BoardPowerChip,
    BoardSerial,
    DeviceName,
    Fpga,
    Optics,
    pin_places,
)

VERSION = 1
DEFAULT_BOARD = "hx8k"
DEFAULT_SUBLVDS_BOARD = "ecp5-evn"
_SHIPPED = Path(__file__).parent
# Lets a user write 79.69 for 79.6875.
_CLOCK_TOLERANCE_HZ = 10_000


class Board(Table):
    """A validated board file."""

    version: Literal[1]
    name: str = Field(min_length=1)
    title: str
    devices: tuple[DeviceName, ...] = Field(min_length=1)
    #: Why the board drives no other device.
    limit: str = "its board file does not list that device"
    #: The command that writes a file, named after it, to the board.
    programmer: tuple[str, ...] = ()
    #: What to know before wiring it, for docs/wiring.md.
    notes: str = ""
    fpga: Fpga
    flash: BoardFlash
    store: Store | None = None
    serial: BoardSerial | None = None
    i2c: BoardI2c | None = None
    features: Features = Features()
    supplies: Supplies = CAUTIOUS
    power_chip: BoardPowerChip | None = None
    temperature: Temperature = Temperature()
    timing: Timing = Timing()
    optics: Optics = Optics()
    pins: dict[str, Annotated[str, BeforeValidator(pin_places)]] = Field(default_factory=dict)
    _file: Path | None = PrivateAttr(None)

    @field_validator("features", mode="before")
    @classmethod
    def _only_parts(cls, features: object) -> object:
        set_elsewhere = {"energize", "supplies", "power_chip", "serial_baud", "i2c_address"}
        if isinstance(features, dict) and (keys := features.keys() & set_elsewhere):
            raise ValueError(f"{min(keys)} is not the board's to set here; remove it")
        return features

    @model_validator(mode="after")
    def _can_gear_its_lanes(self) -> Self:
        geared = [name for name in self.devices if isinstance(find_device(name).link, SubLvdsLink)]
        if geared and self.fpga.family not in ("ecp5", "other"):
            raise ValueError(f"devices: {geared[0]} needs an ECP5; remove it")
        return self

    @field_validator("store")
    @classmethod
    def _names_devices(cls, store: Store | None) -> Store | None:
        names = tuple(find_device(name).name for name in store.not_with) if store else ()
        return store and replace(store, not_with=names)

    @model_validator(mode="after")
    def _can_clock_its_store(self) -> Self:
        if self.store is None or self.fpga.family == "other":
            return self
        if self.fpga.family != "ecp5":
            raise ValueError("store: needs an ECP5; remove it")
        if self.store.axi:
            raise ValueError('store.axi: dmdctl has no memory controller; use family = "other"')
        if self.store.video and self.store.video.pixels_per_clock > 1:
            raise ValueError('store.video.pixels_per_clock: pins take one; use family = "other"')
        if self.store.has_sdram and (hz := self.store.clock_hz) not in (made := ecp5(self.ref_hz)):
            nearest = min(made, key=lambda each: abs(each - hz))
            raise ValueError(f"store.clock_hz: the PLL cannot make it; use {nearest:_}")
        return self

    @model_validator(mode="after")
    def _leaves_temperatures_to_run_at(self) -> Self:
        for name in self.devices:
            self.temperature.readings(find_device(name))
        return self

    @property
    def ref_hz(self) -> int:
        return round(self.fpga.oscillator_mhz * MHZ)

    def drives(self, device: Device) -> bool:
        return device.name in self.devices

    def target(
        self,
        device: str,
        *,
        profile: Path | None = None,
        flash_lanes: int | None = None,
        clock_mhz: float | None = None,
        live: bool = False,
        video_size: tuple[int, int] | None = None,
        video_fps: float | None = None,
    ) -> Target:
        """This board driving `device`. What is left out takes the board's default.

        `live` asks for video, and so for a frame store that the board has only `on_request`.
        So does `video_size`. It and `video_fps` take the place of the board's own.
        """
        dmd = find_device(device)
        if not self.drives(dmd):
            raise InputError(
                f"--board {self.name}: cannot drive {dmd.title}, as {self.limit}; "
                f"use another board, or {_either(self.devices)}"
            )
        clock_hz = self._clock_hz(dmd, clock_mhz)
        if self.flash.delay_ns * clock_hz > 2e9 * sck_cycles(clock_hz):
            raise InputError(
                f"--board {self.name}: flash.delay_ns: over two periods of the clock; "
                "lower it, or --clock"
            )
        flash = self._flash(flash_lanes).sampled_for(clock_hz)
        target = Target(
            dmd,
            load_profile(dmd, profile),
            clock_hz,
            self.ref_hz,
            flash,
            self._store(dmd, live or video_size is not None),
            trigger_input=self.features.triggers,
            files=tuple(Path(file) for file in (self._file, profile) if file),
            temperature=self.temperature,
            actuator_us=self.optics.actuator_us,
        )
        if video_size or video_fps:
            return with_video(target, video_size, video_fps)
        return suited_video(target)

    def with_power_chip(self, name: str | None = None, device: str | None = None) -> Self:
        """This board with the chip `name`, or else its own, in `features`; one to suit `device`."""
        if name is None and self.power_chip:
            name = self.power_chip.name
        if name is None:
            return self
        if device:
            find_power_chip(name, 0).check(find_device(device))
        if self.power_chip is None:
            raise InputError(
                f"--power-chip: {self.name} sets no limit for the LEDs' current; "
                "add [power_chip] with led_limit to its board file"
            )
        chip = self.power_chip.chip(name)
        return self.model_copy(update={"features": replace(self.features, power_chip=chip)})

    def baud(self, device: Device, clock_hz: float) -> int:
        """The serial port's rate for logic on `clock_hz`, or 0 if `device` leaves it none."""
        if self.serial is None or device.name in self.serial.not_with:
            return 0
        return usable_baud(self.serial.baud, clock_hz)

    def features_for(self, target: Target, *, energize: bool = False) -> Features:
        """What goes on real hardware: a bench controller, unless verified or told to `energize`."""
        energize = energize or target.profile.status == "verified"
        return replace(
            self.features,
            energize=energize,
            supplies=self.supplies,
            serial_baud=self.baud(target.device, target.clock_hz),
            i2c_address=self.i2c.address if self.i2c else 0,
        )

    def summary(self) -> dict[str, Any]:
        """The board as `dmdctl boards --json` prints it."""
        usual = vars(Features())
        return {
            "name": self.name,
            "title": self.title,
            "family": self.fpga.family,
            "devices": self.devices,
            "clock_mhz": {name: self.target(name).clock_hz / MHZ for name in self.devices},
            "flash_lanes": sorted(self.flash.lanes),
            "frame_store": any(self.target(name).refreshes_clips for name in self.devices),
            "live_video": bool(self.store and self.store.video),
            "left_out": [
                "spi" if name == "host" and (self.serial or self.i2c) else name
                for name, on in vars(self.features).items()
                if on is False and usual[name]
            ],
            "serial_baud": self.serial and self.serial.baud,
            "i2c_address": self.i2c and self.i2c.address,
        }

    def _store(self, dmd: Device, live: bool) -> Store | None:
        store = self.store
        if store is None or dmd.name in store.not_with or (store.on_request and not live):
            return None
        return store

    def _flash(self, lanes: int | None) -> Flash:
        flash = Flash(
            self.flash.lanes[0] if lanes is None else lanes,
            size_bytes=self.flash.size_mib << 20,
            base=self.flash.bitstream_kib << 10,
            round_trip_cycles=self.flash.round_trip_cycles,
            delay_ns=self.flash.delay_ns,
            wake_ns=self.flash.wake_ns,
        )
        if flash.lanes not in self.flash.lanes:
            raise InputError(
                f"--flash-lanes {lanes}: not wired on {self.name}; "
                f"use {_either(sorted(self.flash.lanes))}"
            )
        return flash

    def _clock_hz(self, dmd: Device, mhz: float | None) -> int:
        bands, geared = clock_limits(dmd), isinstance(dmd.link, SubLvdsLink)
        limits, mhz = bands[0], self.fpga.clock_mhz if mhz is None else mhz
        if mhz is not None:
            check_clock(dmd, mhz)
            if geared and self.fpga.family == "ecp5":
                check_ecp5_dclk(mhz, DCLK_RATIO)
        usual_mhz = limits.high if geared else dmd.lvcmos.default_max_mhz.value
        ceiling_mhz = min(self.fpga.max_mhz, usual_mhz)
        if self.fpga.family == "other":
            made = [round((mhz or ceiling_mhz) * MHZ)]
        elif geared:
            made = sorted(ecp5_geared(self.ref_hz, DCLK_RATIO))
        else:
            made = reachable_hz(self.fpga.family, self.ref_hz)
        legal = [hz for hz in made if any(hz / MHZ in band for band in bands)]
        if mhz is None or not legal:
            if closing := [hz for hz in legal if hz / MHZ <= ceiling_mhz]:
                return closing[-1]
            raise InputError(
                f"--board {self.name}: makes no clock from the {limits.low:g} MHz that {dmd.title} "
                f"needs up to its own {self.fpga.max_mhz:g} MHz; use another board"
            )
        nearest = sorted(legal, key=lambda hz: abs(hz - mhz * MHZ))[:2]
        if abs(nearest[0] - mhz * MHZ) <= _CLOCK_TOLERANCE_HZ:
            return nearest[0]
        raise InputError(
            f"--clock {mhz:g}: the PLL on {self.name} cannot make it; "
            f"use {_either(f'{hz / MHZ:g}' for hz in sorted(nearest))}"
        )


def _either(choices: Iterable[object]) -> str:
    *others, last = map(str, choices)
    return f"{', '.join(others)} or {last}" if others else last


def board_names() -> list[str]:
    """The boards that come with dmdctl."""
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def find_board(name_or_path: str | Path | None = None, device: str | None = None) -> Board:
    """A board that comes with dmdctl, or the one in a board file.

    The default is `hx8k`, or `ecp5-evn` if `device` is a SubLVDS part.
    """
    geared = device is not None and isinstance(find_device(device).link, SubLvdsLink)
    usual = DEFAULT_SUBLVDS_BOARD if geared else DEFAULT_BOARD
    name = usual if name_or_path is None else str(name_or_path)
    if name.strip().lower() in board_names():
        path = _SHIPPED / f"{name.strip().lower()}.toml"
    elif not (path := Path(name)).suffix and not path.is_file():
        raise InputError(
            f"unknown board {name!r}; choose from {', '.join(board_names())}, or name a board file"
        )
    values = read_toml(path)
    if isinstance(version := values.get("version"), int) and version > VERSION:
        raise InputError(f"{path}: board version {version} is newer than this dmdctl; upgrade")
    board = validate(Board, values, path)
    board._file = path
    return board.with_power_chip()


def live_board(device: str) -> str:
    """The name of the board that comes with dmdctl and gives `device` a video input."""
    dmd = find_device(device)
    for board in map(find_board, board_names()):
        if board.drives(dmd) and (store := board.target(device, live=True).store) and store.video:
            return board.name
    raise InputError(f"--live: no board has a video input for {dmd.title}; name a board file")


def find_target(
    device: str,
    board: str | None = None,
    *,
    profile: Path | None = None,
    flash_lanes: int | None = None,
    clock_mhz: float | None = None,
    live: bool = False,
    video_size: tuple[int, int] | None = None,
) -> Target:
    """The `Target` for a DMD on a board, each named as on the command line."""
    return find_board(board, device).target(
        device,
        profile=profile,
        flash_lanes=flash_lanes,
        clock_mhz=clock_mhz,
        live=live,
        video_size=video_size,
    )
