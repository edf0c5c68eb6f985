"""Each board's real clocks and pads, placed and routed around a hollow controller."""

import json
import re
from pathlib import Path

import pytest

from dmdctl.platforms import find_board
from dmdctl.platforms.timing.outside import Timing
from dmdctl.platforms.toolchain.flow import Flow
from tests.platforms.hollow import hollow

RELEASED = Path(__file__).parents[2] / "release" / "stored" / "boards"


def placed(folder, name, device, **options):
    board = find_board(name)
    target = board.target(device, **options)
    flow = Flow(board, target, board.features_for(target), folder, design=hollow)
    flow.synthesise()
    return flow, flow.place(1)


def by_rule(margins):
    return {f"{margin.interface} {margin.rule}": margin for margin in margins}


@pytest.fixture(scope="module")
def sugar(tmp_path_factory):
    return placed(tmp_path_factory.mktemp("sugar"), "icesugar-pro", "dlp2021")


def test_every_interface_has_margin(sugar):
    margins = by_rule(sugar[1].pin_timing)
    assert sugar[1].met
    for rule in (
        "DMD DATA",
        "flash command",
        "flash CS",
        "flash read",
        "SDRAM write",
        "SDRAM read",
    ):
        assert {f"{rule} setup", f"{rule} hold"} <= margins.keys()
    hold = margins["flash command hold"]
    # The cells have fixed places, but their routes differ from build to build.
    assert hold.margin_ns > 0.5
    assert [(t.ns, t.assumed) for t in hold.terms if t.name == "USRMCLK"] == [(-1, True)]


def test_a_block_ram_is_routed_where_it_was_first_placed(sugar, monkeypatch):
    work, commands = sugar[0].work, []
    monkeypatch.setattr(sugar[0], "_run", commands.append)
    sugar[0].place(1)
    first, second = commands
    assert "--no-route" in first and "--no-route" not in second
    netlist = json.loads((work / second[second.index("--json") + 1]).read_text())
    cells = netlist["modules"]["dmdctl"]["cells"]
    (ram,) = (cell for cell in cells.values() if cell["type"] == "DP16KD")
    column, row = re.match(r"X(\d+)/Y(\d+)/", ram["attributes"]["BEL"]).groups()
    groups = (work / "dmdctl.config").read_text().split(".tile_group")
    (used,) = (each for each in groups if re.search(r"EBR\d\.MODE", each))
    assert f"_R{row}C{column}:" in used


def test_the_bitstream_samples_the_flash_when_the_budget_says(sugar):
    flow, placement = sugar
    (sample,) = (
        term.ns
        for term in by_rule(placement.pin_timing)["flash read setup"].terms
        if term.name == "sample point"
    )
    config = (flow.work / "dmdctl.config").read_text()
    (pll,) = (each for each in config.split(".tile_group") if "CLKOS3_ENABLE ENABLED" in each)
    word = {name: int(bits, 2) for name, bits in re.findall(r"word: (\w+) ([01]+)\n", pll)}
    vco_cycles = word["CLKOS3_CPHASE"] + word["CLKOS3_FPHASE"] / 8 - word["CLKOS_CPHASE"]
    turns = 1 + vco_cycles / (word["CLKOS3_DIV"] + 1)
    assert sample == pytest.approx(turns * 1e3 / 79.6875, abs=1e-3)


@pytest.mark.parametrize(
    ("delays", "missed"),
    [
        ({"translator_ns": (2, 2.7)}, {"DMD RESET_STROBE setup", "DMD RESET_STROBE hold"}),
        ({"usrmclk_ns": (2.5, 3)}, {"flash command hold"}),
        ({"sdram_wire_ns": (0.5, 0.5)}, {"SDRAM read setup"}),
        ({"flash_wire_ns": (0.2, 0.8)}, {"flash read setup", "flash read hold"}),
        # The sample point follows.
        ({"flash_wire_ns": (1.5, 1.5)}, set()),
    ],
)
def test_the_board_s_delays_decide(sugar, tmp_path, delays, missed):
    flow, _ = sugar
    board = flow.ports.board.model_copy(update={"timing": Timing(**delays)})
    target = board.target("dlp2021")
    top = Flow(board, target, board.features_for(target), tmp_path).top
    (config := tmp_path / "config").write_text((flow.work / "dmdctl.config").read_text())
    top.tune(paths := flow.paths(), config)
    assert {rule for rule, each in by_rule(top.pin_timing(paths)).items() if not each.met} == missed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("board", "device", "options"),
    [
        ("hx8k", "dlp2021", {}),
        ("hx8k", "dlp2021", {"clock_mhz": 45}),
        ("hx8k", "dlp3020", {"flash_lanes": 8}),
        ("icebreaker", "dlp2021", {}),
        ("icesugar-pro", "dlp3021", {}),
        ("icesugar-pro", "dlp3021", {"clock_mhz": 60, "flash_lanes": 1}),
        ("icesugar-pro", "dlp2021", {"clock_mhz": 40}),
        ("ecp5-evn", "dlp391tp", {"flash_lanes": 8}),
    ],
)
def test_a_released_board_file_has_margin(tmp_path, board, device, options):
    _, placement = placed(tmp_path, RELEASED / f"{board}.toml", device, **options)
    assert placement.pin_timing
    assert [margin for margin in placement.pin_timing if not margin.met] == []
