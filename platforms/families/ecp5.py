"""Clocks and I/O cells of the ECP5."""

import re
from typing import Any, ClassVar

from amaranth import ClockSignal, Instance, Module, Signal, Value
from amaranth.lib import cdc, io, wiring
from amaranth.lib.wiring import Out
from amaranth.vendor import LatticePlatform

from dmdctl.devices import Target

from .ecp5_flash import flash_cells
from .family import Clocks, Family, FlashPorts, add_domain, constrain
from .pll import MHZ, Ecp5Dividers, ecp5, ecp5_internal

#: The PLL's output for `capture`.
_CAPTURE = "CLKOS3"


def pll_output(name: str, divider: int, clock: Value, *, lag_turns: float = 0) -> dict[str, Any]:
    """The connections of an EHXPLLL for its output `name`, `lag_turns` of a period behind."""
    # CPHASE counts VCO cycles, with `divider` - 1 meaning no lag. FPHASE counts eighths of one.
    coarse, fine = divmod(round(8 * divider * lag_turns), 8)
    return {
        f"p_{name}_ENABLE": "ENABLED",
        f"p_{name}_DIV": divider,
        f"p_{name}_CPHASE": divider - 1 + coarse,
        f"p_{name}_FPHASE": fine,
        f"o_{name}": clock,
    }


def pll(
    ref: Value, ref_hz: int, dividers: Ecp5Dividers, lock: Value, outputs: dict[str, Any]
) -> Instance:
    """An EHXPLLL that spends CLKOP on feedback. `outputs` come from `pll_output`."""
    feedback = Signal()
    return Instance(
        "EHXPLLL",
        # The loop filter that Project Trellis's `ecppll` chooses.
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        a_FREQUENCY_PIN_CLKI=f"{ref_hz / MHZ:g}",
        p_CLKI_DIV=dividers.clki,
        p_CLKFB_DIV=1,
        p_FEEDBK_PATH="CLKOP",
        p_INT_LOCK_STICKY="DISABLED",
        i_CLKI=ref,
        i_CLKFB=feedback,
        i_RST=0,
        i_STDBY=0,
        o_LOCK=lock,
        **pll_output("CLKOP", dividers.clkop, feedback),
        # nextpnr enables it by default, and `with_capture_lag` finds its PLL by it.
        **({f"p_{_CAPTURE}_ENABLE": "DISABLED"} | outputs),
    )


def with_capture_lag(config: str, divider: int, lag_turns: float) -> str:
    """nextpnr's text configuration, with another phase for `capture`. No route depends on it."""
    settings = pll_output(_CAPTURE, divider, Signal(), lag_turns=lag_turns)
    groups = config.split("\n.tile_group ")
    (index,) = (n for n, group in enumerate(groups) if f"{_CAPTURE}_ENABLE ENABLED" in group)
    for word, bits in ((f"{_CAPTURE}_CPHASE", 7), (f"{_CAPTURE}_FPHASE", 3)):
        line = f"word: {word} {settings[f'p_{word}']:0{bits}b}"
        groups[index], count = re.subn(rf"word: {word} [01]{{{bits}}}", line, groups[index])
        assert count == 1
    return "\n.tile_group ".join(groups)


class OscillatorWatch(wiring.Component):
    """Says in the domain `watching` whether the domain `watched` runs, at 1 to 2 times its rate.

    `running` falls within 20 cycles of a stop.
    """

    running: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        count, seen, before, quiet = Signal(4), Signal(), Signal(), Signal(5, init=16)
        m.d.watched += count.eq(count + 1)
        m.submodules.seen = cdc.FFSynchronizer(count[-1], seen, o_domain="watching")
        m.d.watching += before.eq(seen)
        with m.If(seen != before):
            m.d.watching += quiet.eq(0)
        with m.Elif(~quiet[-1]):
            m.d.watching += quiet.eq(quiet + 1)
        m.d.comb += self.running.eq(~quiet[-1])
        return m


class Ecp5Clocks(Clocks):
    """One PLL: CLKOP is its feedback, CLKOS is `sync`, CLKOS2 `quarter` and CLKOS3 `capture`."""

    def __init__(
        self, port: io.SingleEndedPort, target: Target, *, internal_ref: bool = False
    ) -> None:
        super().__init__(port, target, internal_ref=internal_ref)
        if target.flash.sample_half_cycles > 2:
            self.capture = Signal(name="capture")

    @property
    def divider(self) -> int:
        """From the VCO to `sync`."""
        return ecp5(self.target.ref_hz)[self.target.clock_hz].output

    def make_ref(self, m: Module, platform: Any, oscillator: Value) -> Value:
        """Returns whether `ref` has started and the oscillator runs."""
        source, running = oscillator, Value.cast(1)
        if self.internal_ref:
            source = Signal(name="internal")
            divider, _ = ecp5_internal(self.target.ref_hz)
            m.submodules.internal = Instance("OSCG", p_DIV=divider, o_OSC=source)
            # A PLL that has lost its input is not certain to lower LOCK.
            constrain(platform, add_domain(m, "watched", oscillator), self.target.ref_hz)
            add_domain(m, "watching", self.ref)
            m.submodules.watch = watch = OscillatorWatch()
            running = watch.running
        started = self.started(m, platform, source)
        m.submodules.ref = Instance("DCCA", i_CLKI=source, i_CE=started, o_CLKO=self.ref)
        return started & running

    def make_capture(self, m: Module, running: Value) -> dict[str, Any]:
        """Returns the PLL's connections for it. The build sets its phase after routing."""
        if self.capture is None:
            return {}
        free = Signal(name="free_capture")
        m.submodules.capture = Instance("DCCA", i_CLKI=free, i_CE=running, o_CLKO=self.capture)
        return pll_output(_CAPTURE, self.divider, free, lag_turns=0.25)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.pad = pad = io.Buffer("i", self.port)
        ready = self.make_ref(m, platform, pad.i)

        dividers = ecp5(self.target.ref_hz)[self.target.clock_hz]
        free_sync, free_quarter, lock = Signal(), Signal(), Signal()
        running = self.running(m, platform, free_sync, self.target.clock_hz)
        outputs = pll_output("CLKOS", dividers.output, free_sync) | self.make_capture(m, running)
        outputs |= pll_output("CLKOS2", dividers.output, free_quarter, lag_turns=0.25)
        m.submodules.pll = pll(pad.i, self.target.ref_hz, dividers, lock, outputs)
        m.d.comb += self.locked.eq(ready & lock)

        m.submodules.sync = Instance("DCCA", i_CLKI=free_sync, i_CE=running, o_CLKO=self.sync)
        m.submodules.quarter = Instance(
            "DCCA", i_CLKI=free_quarter, i_CE=running, o_CLKO=self.quarter
        )
        return m


class Ecp5(Family):
    """ECP5. Outputs take three cycles; those to the flash are made in the fabric, and take one."""

    platform = LatticePlatform
    parts = (
        "LFE5U-12F",
        *(f"LFE5{kind}-{size}F" for kind in ("U", "UM", "UM5G") for size in (25, 45, 85)),
    )
    packages = ("BG256", "MG285", "BG381", "BG554", "BG756")
    clocks = Ecp5Clocks
    io_attributes: ClassVar = {"IO_TYPE": "LVCMOS33", "SLEWRATE": "FAST", "PULLMODE": "DOWN"}
    pull_up_attributes: ClassVar = {"PULLMODE": "UP"}
    overrides: ClassVar = {
        # Hands the bitstream's flash over to the design.
        "add_preferences": "SYSCONFIG MASTER_SPI_PORT=DISABLE;",
        # Amaranth names an array's element x[1], and so does Yosys 0.71 a bit of x as it maps
        # logic. It stops on an assertion if it meets both.
        "script_after_read": "rename -hide w:*]",
        # A block RAM's output takes 5.8 ns, so the register behind it has to be drawn close.
        "nextpnr_opts": "--placer-heap-timingweight 30 --placer-heap-critexp 4",
        "ecppack_opts": "--compress",
    }
    bitstream_suffix = ".bit"
    logic_cell = "TRELLIS_COMB"
    block_ram = "DP16KD"
    dedicated_flash_clock = True
    flash_select_lead_turns = 0.5

    def output(
        self, port: io.SingleEndedPort, first: Value, second: Value, *, enable: Value, domain: str
    ) -> Module:
        # `io.DDRBuffer` would register the enable.
        m = Module()
        m.submodules.pad = pad = io.Buffer("o", port)
        m.d.comb += pad.oe.eq(enable)
        for bit in range(len(port)):
            m.submodules[f"cell_{bit}"] = Instance(
                "ODDRX1F",
                i_SCLK=ClockSignal(domain),
                i_RST=0,
                i_D0=first[bit],
                i_D1=second[bit],
                o_Q=pad.o[bit],
            )
        return m

    def flash(self, platform: Any, ports: FlashPorts, pins: Any, sample_half_cycles: int) -> Module:
        return flash_cells(platform, ports, pins, sample_half_cycles)

    def plain_clock(
        self, port: io.SingleEndedPort, ref_hz: int, hz: int, clock: Value, locked: Value
    ) -> Module:
        m = Module()
        m.submodules.pad = pad = io.Buffer("i", port)
        dividers = ecp5(ref_hz)[hz]
        outputs = pll_output("CLKOS", dividers.output, clock)
        m.submodules.pll = pll(pad.i, ref_hz, dividers, locked, outputs)
        return m

    def clock_input(self, port: io.SingleEndedPort, clock: Value) -> Module:
        m = Module()
        m.submodules.pad = pad = io.Buffer("i", port)
        m.d.comb += clock.eq(pad.i)
        return m

    def input(
        self, port: io.SingleEndedPort, rising: Value, falling: Value, *, domain: str
    ) -> Module:
        m = Module()
        m.submodules.pad = pad = io.Buffer("i", port)
        for bit in range(len(port)):
            # Makes up for the clock tree, so that the pin is sampled as the clock's edge arrives.
            late = Signal(name=f"late_{bit}")
            m.submodules[f"delay_{bit}"] = Instance(
                "DELAYG", p_DEL_MODE="SCLK_CENTERED", i_A=pad.i[bit], o_Z=late
            )
            m.submodules[f"cell_{bit}"] = Instance(
                "IDDRX1F",
                i_SCLK=ClockSignal(domain),
                i_RST=0,
                i_D=late,
                o_Q0=rising[bit],
                o_Q1=falling[bit],
            )
        return m
