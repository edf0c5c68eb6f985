"""The size and speed of the exported 4K system, as far as open tools can say: `make core`.

Yosys maps the Verilog to an UltraScale+, which no open tool can place. So the same Verilog is
placed on an ECP5, without the serialisers that the FPGA is too slow for.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path

from dmdctl.platforms import find_board
from dmdctl.platforms.export import MODULE, Export, export
from dmdctl.platforms.families.ecp5 import Ecp5
from dmdctl.platforms.toolchain.tools import run_tool, yosys

from .measuring import Figure

BOARD, DEVICE = "export-4k", "dlp391tp"
#: The prefixes of the ports on each clock but `clk`.
_CLOCKS = {"m_axi_aclk": "m_axi_", "pixel_clk": "video_", "ref_clk": "ref_"}
#: What each cell takes, by the start of its name.
_XILINX = {
    "LUTs as logic": {"LUT": 1, "INV": 1},
    "LUTs as memory": {"SRL": 1, "RAM32M16": 8, "RAM64M8": 8, "RAM32X16DR8": 8, "RAM64X8SW": 8}
    | {"RAM256X1S": 4},
    "flip-flops": {"FD": 1},
    "block RAMs of 36 Kb": {"RAMB36": 1, "RAMB18": 0.5},
    "DSP slices": {"DSP48": 1},
}
_ECP5 = {
    "TRELLIS_COMB": "logic cells",
    "TRELLIS_FF": "flip-flops",
    "DP16KD": "block RAMs",
    "MULT18X18D": "multipliers",
}


def xilinx(made: Export) -> Iterator[Figure]:
    folder = made.verilog.parent
    mapping = f"synth_xilinx -family xcup -flatten -noiopad -noclkbuf -top {MODULE}"
    read = f"read_verilog {made.verilog.name}; {Ecp5.overrides['script_after_read']}"
    yosys(f"{read}; {mapping}; tee -o xilinx.json stat -json", folder)
    cells = json.loads((folder / "xilinx.json").read_text())["design"]["num_cells_by_type"]
    for name, kinds in _XILINX.items():
        count = sum(
            share * cells.pop(cell)
            for kind, share in kinds.items()
            for cell in [*cells]
            if cell.startswith(kind)
        )
        yield Figure(f"UltraScale+, {name}", count, ",g")
    for cell, count in cells.items():
        yield Figure(f"  {cell}", count, ",")


def _on_few_pins(made: Export) -> str:
    """A module with three pins for each clock, and a register on each port of the export."""
    lines, joined = [], []
    for clock in ("clk", *_CLOCKS):
        ports = [
            port
            for port in made.ports
            if port.name not in ("clk", *_CLOCKS)
            and clock == next((c for c in _CLOCKS if port.name.startswith(_CLOCKS[c])), "clk")
        ]
        joined.append(f".{clock}({clock})")
        widths = {"input": 0, "output": 0}
        for port in ports:
            first = widths[port.direction]
            widths[port.direction] += port.width
            joined.append(f".{port.name}({clock}_{port.direction}[{first} +: {port.width}])")
        inputs, outputs = widths["input"], max(widths["output"], 1)
        lines += [
            f"input {clock}, {clock}_in; output {clock}_out;",
            f"reg [{inputs - 1}:0] {clock}_input; wire [{outputs - 1}:0] {clock}_output;",
            f"reg [{outputs - 1}:0] {clock}_taken, {clock}_sum;",
            f"always @(posedge {clock}) {clock}_input <= {{{clock}_input, {clock}_in}};",
            f"always @(posedge {clock}) {clock}_taken <= {clock}_output;",
            f"always @(posedge {clock}) {clock}_sum <= {clock}_sum >> 1 ^ {clock}_taken;",
            f"assign {clock}_out = {clock}_sum[0];",
        ]
    pins = ", ".join(clock + end for clock in ("clk", *_CLOCKS) for end in ("", "_in", "_out"))
    core = f"{MODULE} core ({', '.join(joined)});"
    return "\n".join([f"module top ({pins});", *lines, core, "endmodule", ""])


def ecp5(made: Export) -> Iterator[Figure]:
    folder = made.verilog.parent
    (folder / "top.v").write_text(_on_few_pins(made))
    read = f"read_verilog top.v {made.verilog.name}; {Ecp5.overrides['script_after_read']}"
    yosys(f"{read}; synth_ecp5 -top top -json top.json", folder)
    # The part on the ECP5-5G Evaluation Board.
    part = ["--um5g-85k", "--package", "CABGA381", "--speed", "8"]
    goal = ["--freq", f"{made.target.clock_hz / 1e6:g}", "--timing-allow-fail", "--seed", "1"]
    files = ["--json", "top.json", "--report", "ecp5.json", "--log", "ecp5.log"]
    tuning = Ecp5.overrides["nextpnr_opts"].split()
    run_tool("nextpnr-ecp5", [*part, *goal, *files, *tuning], folder)
    report = json.loads((folder / "ecp5.json").read_text())
    for cell, name in _ECP5.items():
        yield Figure(f"ECP5, {name}", report["utilization"][cell]["used"], ",")
    for net, clock in sorted(report["fmax"].items()):
        name = net.removeprefix("$glbnet$").partition("$")[0]
        yield Figure(f"  {name} reaches, MHz", clock["achieved"], ".1f")


def main() -> int:
    families = {"xilinx": xilinx, "ecp5": ecp5}
    parser = argparse.ArgumentParser(prog="python -m bench.core", description=__doc__)
    parser.add_argument("folder", type=Path, help="gets the Verilog and the tools' reports")
    parser.add_argument("--only", choices=families)
    args = parser.parse_args()
    board = find_board(BOARD)
    target = board.target(DEVICE)
    made = export(target, board.features_for(target, energize=True), args.folder / f"{MODULE}.v")
    for family in [args.only] if args.only else families:
        for figure in families[family](made):
            print(figure, flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
