"""Video on the input pins, through the SDRAM model, onto the DMD model."""

from dataclasses import replace
from itertools import count, groupby, repeat

import numpy as np
import pytest

from dmdctl.content import ContentOptions, pack
from dmdctl.devices import InputError
from dmdctl.devices.registers import table as regs
from dmdctl.devices.registers.status import Fault, Mode, State
from dmdctl.devices.store.settings import VideoState
from dmdctl.devices.store_plan import min_line_cycles
from dmdctl.devices.viewing.greys import DARK
from dmdctl.firmware import write_frame
from dmdctl.sim.faults import Injection
from dmdctl.sim.session import MS, US
from tests.store_support import FPS, TARGET, Rig, error, noise, raster, store_target, which
from tests.support import random_profile

PICTURES = [noise(seed) for seed in range(24)]
FRAME_PS = 1_000 * MS // FPS
ARRAY = TARGET.device.array


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def test_each_frame_is_shown_once_and_at_once_whatever_the_polarity():
    rig = Rig(raster(pixels, vsync_high=n >= 3) for n, pixels in enumerate(PICTURES))
    rig.show(6)
    assert rig.session.state == State.SHOWING
    frames = rig.finish()
    # The first frame only shows that the timing is good.
    assert which(frames, PICTURES) == [1, 2, 3, 4, 5]
    for frame, came_ps in zip(frames, rig.feed.first_pixels_ps[1:], strict=False):
        assert frame.pulses[0].start_ps - came_ps < FRAME_PS
        assert frame.planes == 24 or frame is frames[1]


@pytest.mark.parametrize(("rate", "repeats", "drops"), [(0.45, 1, 0), (0.9, 0, 0), (1.25, 1, 1)])
def test_drift_never_tears_a_frame(rate, repeats, drops):
    rig = Rig(raster(pixels, FPS * rate) for pixels in PICTURES)
    rig.show(9 if rate > 1 else 4)
    dropped = rig.host.video_status()["dropped"]
    shown = which(rig.finish(), PICTURES)
    assert None not in shown and shown == sorted(shown)
    steps = np.diff(shown)
    assert ((steps == 0).any(), (steps > 1).any(), dropped > 0) == (repeats, drops, drops)


def test_the_shortest_lines_that_are_promised_are_kept_up_with():
    lines = round(TARGET.clock_hz / FPS / (min_line_cycles(TARGET) + 1) - 0.5)
    blank = lines / ARRAY.picture[1] - 1
    rig = Rig(raster(pixels, vertical_blank=blank) for pixels in PICTURES)
    rig.show(4)
    assert rig.engine["VIDEO_STATE"] == VideoState.GOOD
    assert {1, 2} <= set(which(rig.finish(), PICTURES)) <= {1, 2, 3}


BAD = {
    "narrow": ([raster(noise(99)[:, 1:])], VideoState.MALFORMED),
    "wide": ([raster(np.tile(noise(99), (1, 2, 1)))], VideoState.MALFORMED),
    "short": ([raster(noise(99)[1:])], VideoState.MALFORMED),
    "tall": ([raster(np.tile(noise(99), (2, 1, 1)))] * 2, VideoState.MALFORMED),
    "cut in a line": ([raster(noise(99), sent=0.64)], VideoState.MALFORMED),
    "fast": ([raster(noise(99), vertical_blank=25)] * 2, VideoState.TOO_FAST),
    "clock stops": ([raster(noise(99), sent=0.7), raster(None, FPS / 1.5)], VideoState.ABSENT),
}


@pytest.mark.parametrize(
    "kind", ["narrow", "clock stops", *slow("wide", "short", "tall", "cut in a line", "fast")]
)
def test_bad_video_is_never_shown_and_good_video_comes_back(kind):
    bad, state = BAD[kind]
    # Only lines past the last show a picture to be too tall, and by then it is whole.
    pictures = [*PICTURES, noise(99)] if kind == "tall" else PICTURES
    rig = Rig([*map(raster, PICTURES[:2]), *bad, *map(raster, PICTURES[2:])])
    rig.show(1)
    while rig.engine["VIDEO_STATE"] != state:
        rig.sleep(20e-6)
        assert rig.session.now_ps < 6 * FRAME_PS
    rig.sleep(5e-6)
    assert not rig.engine["VIDEO_SHOWING"]
    rig.show(2)
    assert rig.host.video_status() == {"state": "good", "showing": True, "dropped": 0}
    shown = which(rig.finish(), pictures)
    assert set(shown) <= {1, 3} and shown[-1] == 3


@pytest.mark.parametrize("refresh", [None, *slow(1_000)])
def test_a_splash_clip_shows_until_video_comes_and_after_it_goes(refresh, tmp_path):
    splash = np.random.default_rng(0).integers(0, 256, (ARRAY.rows, ARRAY.columns, 3), np.uint8)
    options = ContentOptions(native=True, gamma=1, fps=1_000, refresh=refresh)
    image = pack([splash], TARGET, tmp_path / "splash.img", options).files[0]
    rig = Rig(map(raster, PICTURES[:4]), image)
    rig.sleep(7.5 / FPS)
    assert rig.host.video_status()["state"] == "absent"
    frames = rig.finish()
    names = [
        "splash" if np.array_equal(frame.codes, splash) else shown
        for frame, shown in zip(frames, which(frames, PICTURES), strict=True)
    ]
    # Video cuts a splash frame from flash short.
    runs = [name for name, _ in groupby(names) if name is not None or refresh]
    assert runs in (["splash", 1, 2, 3, "splash"], ["splash", 2, 3, "splash"])
    assert names.count(None) <= 1


def test_the_host_moves_the_picture_and_loads_its_table():
    rig = Rig(repeat(raster(PICTURES[0])))
    table = np.tile(255 * np.linspace(0, 1, 256)[:, None] ** 2.2, 3)
    settings = []

    def expect(**setting):
        # The frame that is coming in has the old setting, or part of the new table.
        rig.show(3)
        settings.append((rig.session.exposures - 1, setting))

    for bezel in [(7, 3), (-13, -6), (0, 511), (-512, -40)]:
        rig.host.bezel(*bezel)
        expect(bezel=bezel)
    rig.host.bezel(0, 0)
    rig.host.degamma(np.linspace(1, 0, 256), colours=0b010)
    rig.host.set(regs.DEGAMMA, code=200, light=4095, colours=0b101)
    table[:, 1], table[200, ::2] = np.linspace(255, 0, 256), 4095 / 16
    expect(table=table)
    rig.show(1)
    with pytest.raises(InputError, match="use -512 to 511"):
        rig.host.bezel(512, 0)
    frames = rig.finish()
    for number, setting in settings:
        assert (
            error(frames[number], PICTURES[0], **setting) < 1 < error(frames[number], PICTURES[0])
        )


def test_video_gives_way_to_the_host_and_comes_back():
    rig = Rig(repeat(raster(PICTURES[0])))
    rig.show(1)
    for away, back, state in [
        (lambda: rig.host.live(False), lambda: rig.host.live(True), State.STANDBY),
        (lambda: rig.host.mode(Mode.STANDBY), lambda: rig.host.mode(Mode.SHOW), State.STANDBY),
        (lambda: rig.host.mode(Mode.PARK), lambda: rig.host.mode(Mode.SHOW), State.PARKED),
    ]:
        away()
        rig.sleep(1.1 / FPS)
        assert (rig.session.state, rig.engine["TRIG_EXPOSURE"]) == (state, 0)
        assert rig.host.video_status()["state"] == "good"
        back()
        rig.show(2)
    with rig.host.flash() as flash:
        assert flash.read(0, 7) == b"\x89DMDCTL"
    rig.show(1)
    # The park cuts one frame short.
    shown = which(rig.finish(), PICTURES[:1])
    assert shown.count(None) == 1 and shown[-2:] == [0, 0]


def test_video_that_is_gone_within_a_step_leaves_the_clip_sound(tmp_path):
    splash = np.random.default_rng(0).integers(0, 256, (ARRAY.rows, ARRAY.columns, 3), np.uint8)
    options = ContentOptions(native=True, gamma=1, fps=1_000)
    image = pack([splash], TARGET, tmp_path / "splash.img", options).files[0]
    rig = Rig(repeat(raster(PICTURES[0])), image)
    rig.host.live(False)
    rig.sleep(1.2 / FPS)
    # Some of these end between one of the clip's steps and the first word of the next.
    for pause_s in np.random.default_rng(0).uniform(0, 50e-6, 100):
        for off in (0, 1):
            rig.transfer(write_frame(regs.VIDEO.address, off))
        rig.sleep(pause_s)
    rig.show(3)
    assert np.array_equal(rig.finish()[-1].codes, splash)


def test_lines_are_judged_while_the_mirrors_are_parked():
    rig = Rig(repeat(BAD["fast"][0][0]))
    rig.host.mode(Mode.PARK)
    rig.sleep(2.5 / FPS)
    assert rig.host.video_status()["state"] == "too-fast"


def test_a_flip_turns_live_video():
    rig = Rig(repeat(raster(PICTURES[0])))
    rig.show(1)
    rig.host.flip(long_side=True, short_side=True)
    rig.show(3)
    first, *_, last = rig.finish()
    assert np.array_equal(last.codes, first.codes[::-1, ::-1])


@pytest.mark.parametrize("time_us", [611, *slow(3, 1_777)])
def test_video_is_whole_again_after_the_clock_has_stopped(time_us):
    rig = Rig(map(raster, PICTURES), faults=[Injection("pll-unlock", time_us)])
    rig.show(1)
    rig.session.run_for(time_us * US + MS)
    rig.host.clear_faults()
    rig.show(3)
    rig.session.power_down()
    assert rig.session.faults == Fault.PLL_UNLOCK
    assert None not in which(rig.frames[1:3], PICTURES)


@pytest.mark.slow
def test_a_square_grid_that_is_loaded_from_the_bottom():
    array = replace(ARRAY, columns=70, rows=18, picture=(70, 18), offset_rows=None)
    device = replace(TARGET.device, array=array)
    profiles = (random_profile(device, seed) for seed in count())
    profile = next(each for each in profiles if each.columns.rows_from == "bottom")
    target = store_target(replace(TARGET, device=device, profile=profile))
    pictures = [noise(seed, target) for seed in range(4)]
    rig = Rig(map(raster, pictures), target=target)
    rig.show(3)
    for frame, pixels in zip(rig.finish(), pictures[1:], strict=False):
        light = (pixels / 255) ** 2.2
        # Dark light is dithered, and the rest is rounded.
        assert (np.abs(frame.codes - 255 * light) < np.where(light < DARK, 1, 0.6)).all()


def test_video_stays_dark_while_a_line_of_the_sdram_is_wrong():
    rig = Rig(repeat(raster(PICTURES[0])), faults=[Injection("sdram-line", 1e6 / FPS * 1.5)])
    rig.show(14)
    frames = rig.finish(Fault.STORE_CORRUPT)
    ((_, start_ps),) = rig.session.surroundings.injected
    lit_ps = np.array([pulse.start_ps for frame in frames for pulse in frame.pulses]) - start_ps
    assert not ((lit_ps > FRAME_PS / 4) & (lit_ps < 20 * MS)).any()
    assert which([frames[0], frames[-1]], PICTURES) == [0, 0]
