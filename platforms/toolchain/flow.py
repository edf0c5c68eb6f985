"""Synthesis, placement and packing in a work folder, and what nextpnr reports of them."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dmdctl.devices import Target
from dmdctl.devices.support.progress import Progress, no_progress
from dmdctl.gateware.features import Features

from ..boards.board import Board
from ..chip.ports import Ports
from ..chip.top import Design, Top
from ..families.pll import MHZ
from ..timing.figures import figures_for
from ..timing.margins import Margin
from ..timing.paths import Paths, pad_cells
from ..timing.routed import Routed
from .tools import run_tool

#: The stem of every file in the work folder.
TOP = "dmdctl"
# From a rising edge of `sync` to the falling edge of `quarter`, less room for skew.
_QUARTER_SETUP_TURNS = 0.65


@dataclass(frozen=True)
class Clock:
    """How fast a domain must run, and how fast it can."""

    name: str
    required_mhz: float
    achieved_mhz: float

    @property
    def met(self) -> bool:
        return self.achieved_mhz >= self.required_mhz


@dataclass(frozen=True)
class Placement:
    """One run of nextpnr."""

    seed: int
    clocks: list[Clock]
    logic_cells: int
    logic_cells_available: int
    block_rams: int
    block_rams_available: int
    pin_timing: list[Margin] = field(default_factory=list)

    @property
    def clocks_met(self) -> bool:
        return all(clock.met for clock in self.clocks)

    @property
    def met(self) -> bool:
        return self.clocks_met and all(margin.met for margin in self.pin_timing)

    @property
    def tightest_pin(self) -> Margin | None:
        return min(self.pin_timing, key=lambda margin: margin.margin_ns, default=None)

    @property
    def margin(self) -> float:
        """The least ratio of achieved to required frequency."""
        return min(clock.achieved_mhz / clock.required_mhz for clock in self.clocks)


class Flow:
    """The steps of a build, which runs Amaranth's own build plan under the YoWASP tools."""

    def __init__(
        self,
        board: Board,
        target: Target,
        features: Features,
        work: Path,
        progress: Progress = no_progress,
        *,
        design: Callable[[Ports, Target, Features], Design] = Top,
    ) -> None:
        self.work, self._progress = work, progress
        self.ports = Ports(board)
        self.family = self.ports.family
        self.top = design(self.ports, target, features)
        self._place: list[str] = []
        self._pack: list[str] = []
        self._domains: dict[str, str] = {}
        self._pads: dict[str, list[str]] = {}

    def synthesise(self) -> None:
        self._progress("Synthesising", 0, 1)
        # Without source locations the result does not depend on where dmdctl is installed.
        plan = self.ports.platform.prepare(self.top, TOP, emit_src=False, **self.family.overrides)
        plan.extract(self.work)
        commands = json.loads(plan.files[f"build_{TOP}.json"])["commands"]
        synthesise, self._place, self._pack = commands
        self._run(synthesise)
        netlist = self._read(f"{TOP}.json")
        nets = netlist["modules"][TOP]["netnames"]
        self._pads = pad_cells(netlist["modules"][TOP])
        # nextpnr reports a clock under any one of its names.
        self._domains = {
            alias: domain
            for domain in self.top.clocks_hz
            for alias, net in nets.items()
            if net["bits"] == nets["clk" if domain == "sync" else f"{domain}_clk"]["bits"]
        }
        self._progress("Synthesising", 1, 1)

    def place(self, seed: int) -> Placement:
        task = f"Placing and routing with seed {seed}"
        self._progress(task, 0, 1)
        command = [*self._place, f"--seed={seed}", "--timing-allow-fail"]
        if "memory" in self.top.clocks_hz:
            command = self._hold_block_rams(command)
        self._run([*command, "--report=report.json", f"--sdf={TOP}.sdf"])
        paths = self.paths()
        self.top.tune(paths, self.work / f"{TOP}.config")
        self._progress(task, 1, 1)
        report = self._read("report.json")
        cells, rams = (
            report["utilization"][name] for name in (self.family.logic_cell, self.family.block_ram)
        )
        return Placement(
            seed,
            read_clocks(report, self._domains, self.top.clocks_hz),
            cells["used"],
            cells["available"],
            rams["used"],
            rams["available"],
            self.top.pin_timing(paths),
        )

    def _hold_block_rams(self, command: list[str]) -> list[str]:
        """Place once. Returns `command` for a netlist that keeps each block RAM at that site.

        nextpnr draws a RAM and its registers towards the pins together, and then moves the RAM
        alone to a row of RAMs. An SDRAM's clock leaves no time for that distance.
        """
        self._run([*command, "--no-route", "--write=placed.json"])
        (placed,) = self._read("placed.json")["modules"].values()
        netlist = self._read(f"{TOP}.json")
        cells = netlist["modules"][TOP]["cells"]
        for name, cell in placed["cells"].items():
            if cell["type"] == self.family.block_ram:
                cells[name]["attributes"]["BEL"] = cell["attributes"]["NEXTPNR_BEL"]
        (self.work / "held.json").write_text(json.dumps(netlist), "utf-8")
        return ["held.json" if word == f"{TOP}.json" else word for word in command]

    def paths(self) -> Paths:
        """The routed delays of the last placement."""
        routed = Routed((self.work / f"{TOP}.sdf").read_text("utf-8"))
        return Paths(routed, self._pads, figures_for(self.ports.platform.device))

    def pack(self) -> bytes:
        """The bitstream of the last placement."""
        self._run(self._pack)
        return (self.work / TOP).with_suffix(self.family.bitstream_suffix).read_bytes()

    def logs(self) -> str:
        """What Yosys and the last run of nextpnr have logged."""
        paths = (self.work / f"{TOP}.{suffix}" for suffix in ("rpt", "tim"))
        return "".join(path.read_text("utf-8", "replace") for path in paths if path.exists())

    def _read(self, name: str) -> Any:
        return json.loads((self.work / name).read_text("utf-8"))

    def _run(self, command: list[str]) -> None:
        run_tool(command[0], command[1:], self.work, self._progress)


def read_clocks(
    report: dict[str, Any], domains: dict[str, str], clocks_hz: dict[str, int]
) -> list[Clock]:
    """How fast each of `clocks_hz` can run. `domains` gives the domain of each clock net."""

    def domain(net: str) -> str | None:
        return domains.get(net.rpartition(" ")[2].removeprefix("$glbnet$"))

    achieved = {domain(net): fmax["achieved"] for net, fmax in report["fmax"].items()}
    # nextpnr does not know how `sync` and `quarter` are related, and only lists the delay.
    for path in report["critical_paths"]:
        if (domain(path["from"]), domain(path["to"])) == ("sync", "quarter"):
            delay_ns = sum(step["delay"] for step in path["path"])
            achieved["quarter"] = min(achieved["quarter"], _QUARTER_SETUP_TURNS * 1e3 / delay_ns)
    return [Clock(name, hz / MHZ, round(achieved[name], 2)) for name, hz in clocks_hz.items()]
