"""`sim --live`, and the reference that live video is judged by."""

import re
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from dmdctl.content import ContentOptions
from dmdctl.content.planes.resample import degamma_table, resample
from dmdctl.devices import InputError, find_device
from dmdctl.devices.datasheets.catalog import DEVICES
from dmdctl.devices.store.sdram import Sdram
from dmdctl.devices.store.settings import Store, Video
from dmdctl.devices.store_plan import live_steps
from dmdctl.devices.viewing.greys import lightness
from dmdctl.platforms import find_target
from dmdctl.platforms.boards.board import live_board
from dmdctl.sim import simulate
from dmdctl.sim.live import live_feed, live_target
from dmdctl.sim.live_reference import expected_codes
from dmdctl.sim.models.board.video import Raster
from tests.store_support import FPS, TARGET, Rig, noise, raster, which
from tests.support import small_target


@pytest.mark.parametrize("name", ["dlp2021", "dlp3020"])
def test_the_reference_puts_a_picture_where_pack_does(name):
    array = find_device(name).array
    pixels = np.random.default_rng(0).integers(256, size=(*array.picture[::-1], 3), dtype=np.uint8)
    packed = 255 * resample(pixels, degamma_table(255, 2.2), array)
    # The filter of `pack` is 0.4% wider than bilinear: up to a code from each of four sides.
    errors = np.abs(expected_codes(pixels, array) - packed)
    assert errors.max() < 4 and errors.mean() < 0.25


def test_a_like_part_needs_no_more_cycles_than_the_default():
    like = Sdram(rc_ns=63, rcd_ns=21, rp_ns=21, ras_ns=42, mrd_ns=14, open_ns=120_000)
    assert all(np.less_equal(Store(like).facts, Store().facts))


@pytest.mark.parametrize(
    ("width", "height", "fps", "mhz", "first_line"),
    [
        (720, 480, 60 / 1.001, 27, 36),
        (1280, 720, 60, 74.25, 25),
        (3840, 2160, 60, 594, 82),
        # VESA DMT lists these two with CVT's reduced blanking.
        (1920, 1200, 59.95, 154, 32),
        (1280, 800, 119.909, 146.25, 44),
    ],
)
def test_sources_keep_to_the_standards(width, height, fps, mhz, first_line):
    raster = Raster.standard(np.empty((height, width, 3), np.uint8), fps)
    assert raster.pixel_hz == pytest.approx(mhz * 1e6, rel=1e-5)
    assert raster.first_pixel_seconds / raster.line_seconds == pytest.approx(first_line)


def test_an_animation_comes_in_on_the_pins(tmp_path):
    first, *others = pictures = [Image.fromarray(noise(seed)) for seed in range(2)]
    first.save(source := tmp_path / "in.png", save_all=True, append_images=others)
    waves = {"vcd": tmp_path / "live.vcd", "vcd_window_us": (6_000, 6_001)}
    options = ContentOptions(fps=400)
    result = simulate(source, TARGET, tmp_path, options, live=True, frames=3, **waves)
    assert re.search(r"wire 2 \S+ VIDEO_STATE", waves["vcd"].read_text())
    assert (result.frames, result.violations, result.faults, result.notes) == (3, [], [], [])
    # CVT gives it 36 lines, and its last pixel comes in the middle of the picture's 17th.
    assert 0 < result.summary()["latency_us"] - 2_500 * 16.5 / 36 < 100
    for number in range(3):
        shown = np.array(Image.open(tmp_path / f"mirrors-00{number}.png"))
        expected = expected_codes(np.array(pictures[number % 2]), TARGET.device.array)
        assert np.abs(shown - expected).max() < 1


@pytest.mark.parametrize(
    ("size", "dpi", "lit"),
    [
        ((640, 360), (72, 72), (720, 480)),
        ((300, 300), (72, 72), (405, 480)),
        # These are frames of such a source already, whether or not the file says so.
        ((720, 480), (27, 32), (720, 480)),
        ((720, 480), (72, 72), (720, 480)),
        ((720, 480), (72, 64), (540, 480)),
    ],
)
def test_a_picture_keeps_its_shape_in_video_of_wide_pixels(tmp_path, size, dpi, lit):
    target = find_target("dlp160ap", video_size=(720, 480))
    video = replace(target.store.video, pixel_aspect=1.185)
    target = replace(target, store=replace(target.store, video=video))
    Image.new("RGB", size, "white").save(source := tmp_path / "in.png", dpi=dpi)
    white = live_feed(source, target, ContentOptions())._leader.pixels[..., 0] > 127
    assert (white.any(0).sum(), white.any(1).sum()) == pytest.approx(lit, abs=1)


def test_a_leader_repeats_until_it_is_taken():
    pictures = [noise(seed) for seed in range(4)]
    leader, *others = map(raster, pictures)
    rig = Rig(others, leader=leader)
    rig.host.live(False)
    rig.sleep(3.3 / FPS)
    rig.host.live(True)
    rig.show(3)
    assert which(rig.finish(), pictures) == [0, 1]


def test_dark_greys_are_dithered_to_their_mean():
    codes, frames = (3, 8, 13, 23, 40), []
    video = np.array([np.full_like(noise(0), code) for code in codes])
    options = ContentOptions(fps=400)
    simulate(video, TARGET, None, options, live=True, frames=len(codes), on_frame=frames.append)
    means = [frame.levels[8:16, 8:40].mean() for frame in frames]
    assert lightness(means) == pytest.approx(lightness((np.array(codes) / 255) ** 2.2), abs=0.35)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (small_target(), {}, "--live: this board has no video input"),
        (replace(TARGET, store=Store()), {}, "--live: this board has no video input"),
        (TARGET, {"bits": 4}, "--bits: does not apply to --live"),
        (TARGET, {"actuator_us": 500}, "--actuator-us: this video has no subframes"),
        (TARGET, {"fps": 1}, "--fps 1: the video input cannot follow it; use 41 to"),
        (TARGET, {"fps": 20_000}, "--fps 20000: the video input cannot follow it"),
    ],
)
def test_impossible_live_runs_are_refused(target, options, message):
    with pytest.raises(InputError, match=message):
        simulate(noise(0), target, options=ContentOptions(**options), live=True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Store(clock_hz=150_000_000), "SDRAM clock of 150 MHz: out of range"),
        (lambda: Store(clock_hz=80_000_000, delay_ns=2), "no clock edge finds the data valid"),
        (lambda: Store(delay_ns=float("inf")), "delay of inf ns: out of range"),
        (lambda: Sdram(refresh_ms=0), "refresh_ms = 0: out of range"),
        (lambda: Sdram(column_bits=11), "column_bits = 11: out of range; use 8 to 10"),
        (lambda: Sdram(ras_ns=400), "ras_ns = 400: out of range"),
        (lambda: Video(gamma=0), "gamma = 0: out of range"),
        (lambda: live_steps(replace(TARGET, store=Store(video=Video(2_000)))), "cannot be given"),
    ],
)
def test_impossible_stores_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_every_dmd_has_a_board_for_live_video():
    boards = {name: live_board(name) for name in DEVICES}
    assert (boards.pop("dlp160ap"), boards.pop("dlp391tp")) == ("ecp5-evn", "export-4k")
    assert set(boards.values()) == {"icesugar-pro"}


def test_a_sublvds_part_is_built_for_the_rate_and_the_actuator_that_are_asked_for():
    target = find_target("dlp391tp", "export-4k", video_size=(1920, 1080))
    assert live_target(target, ContentOptions(fps=240)).store.video.max_fps == 242
    target = find_target("dlp391tp", "export-4k")
    assert live_target(target, ContentOptions(actuator_us=700)).actuator_us == 700
    with pytest.raises(InputError, match="--actuator-us 100: use the board's 600 or more"):
        live_target(target, ContentOptions(actuator_us=100))
