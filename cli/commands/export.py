"""`dmdctl export`."""

from dataclasses import replace
from typing import Annotated

import typer

from dmdctl.platforms import find_board

from .. import options
from ..printing import print_json, progress_bars
from .build import Energize, describe_rails, warn_of_eager_chips, warn_of_guesses


def register(app: typer.Typer) -> None:
    app.command("export")(run)


def run(
    device: options.DeviceName,
    output: options.OutputFile,
    board: options.BoardName = None,
    energize: Energize = False,
    profile: options.ProfileFile = None,
    flash_lanes: options.FlashLanes = None,
    clock: options.ClockMhz = None,
    video_size: options.VideoSize = None,
    power_chip: options.PowerChipName = None,
    video_fps: Annotated[
        float | None, typer.Option(min=24, max=1_000, help="The frame rate of live video.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write the controller as Verilog for any FPGA, with its clock constraints."""
    from dmdctl.devices.video_size import with_video
    from dmdctl.platforms.export import export

    chosen = find_board(board, device).with_power_chip(power_chip, device)
    target = chosen.target(
        device,
        profile=profile,
        flash_lanes=flash_lanes,
        clock_mhz=clock,
        video_size=options.read_size(video_size),
        video_fps=video_fps,
    )
    # Released scripts may export a board with an SDRAM at a clock too slow for the standard timing.
    if target.store and target.store.video and not target.store.has_sdram:
        target = with_video(target)
    features = chosen.features_for(target, energize=energize)
    if chosen.fpga.family != "other":
        # These ports are that board's, and a design that lacks them must not get open inputs.
        features = replace(features, serial_baud=0, i2c_address=0)
    warn_of_guesses(target, energize)
    warn_of_eager_chips(target, features)
    with progress_bars() as progress:
        made = export(target, features, output, progress)
    if as_json:
        print_json(made.summary())
    else:
        print(describe_rails(target.profile.status, features.energize))
        print(f"Wrote {made.verilog}\nWrote {made.constraints}")
