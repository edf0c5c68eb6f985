"""The worked examples in section 7.8 of the DLP160AP data sheet, measured on modelled mirrors."""

import numpy as np
import pytest

from dmdctl.content import ContentOptions, pack
from dmdctl.content.unpacking import decode_frame
from dmdctl.devices.image.directory import reading
from dmdctl.sim import simulate
from tests.support import full_target, small_target

#: Table 7-1: grey in percent, which is also the landed duty cycle.
GREYS = range(0, 101, 10)
#: Table 7-2: red, green and blue in percent, and the duty cycle when they share time 50:20:30.
COLOURS = {
    (0, 0, 0): 0,
    (100, 0, 0): 50,
    (0, 100, 0): 20,
    (0, 0, 100): 30,
    (12, 0, 0): 6,
    (0, 35, 0): 7,
    (0, 0, 60): 18,
    (100, 100, 0): 70,
    (0, 100, 100): 50,
    (100, 0, 100): 80,
    (12, 35, 0): 13,
    (0, 35, 60): 25,
    (12, 0, 60): 24,
    (100, 100, 100): 100,
}
TABLES = {(grey,) * 3: grey for grey in GREYS} | COLOURS


def columns(target, colours, **options):
    """A picture with a column of each colour, and the options that pack it."""
    array = target.device.array
    picture = np.zeros((array.rows, array.columns, 3))
    picture[:, : len(colours)] = np.array(colours) / 100
    return picture, ContentOptions(native=True, duty=(50, 20, 30), **options)


def measure(target, colours, **options):
    """The landed duty cycle and the share of the light, in percent, of a column of each colour."""
    picture, options = columns(target, colours, **options)
    frame = simulate(picture, target, options=options).first_frame
    light = frame.lit_ps.sum(axis=-1) / sum(frame.led_ps)
    return 100 * frame.landed_duty[0, : len(colours)], 100 * light[0, : len(colours)]


def test_duty_cycle_tables():
    # The tables are nominal: they leave out resets and the time that a short plane waits on a
    # load. On the small array at 20 fps that is next to none, and they hold to their last digit.
    landed, _ = measure(small_target(), list(TABLES), gamma=1, fps=20)
    assert landed == pytest.approx(list(TABLES.values()), abs=0.5)


def test_at_60_fps_only_the_dark_time_departs_from_the_tables(tmp_path):
    target = small_target()
    picture, options = columns(target, list(TABLES), gamma=1, fps=60)
    image = pack(picture, target, tmp_path / "image", options).image
    with reading(tmp_path / "image") as read:
        steps = image.clips[0].steps(read, 0)
        codes = decode_frame(read, image.header, image.clips[0], 0)[0, : len(TABLES)]
    on = np.array([codes[:, step.colour] >> step.bit & 1 for step in steps])
    planned = 100 * np.average(on, axis=0, weights=[step.cycles for step in steps])

    landed, light = measure(target, list(TABLES), gamma=1, fps=60)
    assert light == pytest.approx(list(TABLES.values()), abs=0.2)
    assert landed == pytest.approx(planned, abs=0.01)


def test_default_gamma_takes_40_percent_to_13():
    landed, light = measure(small_target(), [(40, 40, 40)], fps=20)
    assert [*landed, *light] == pytest.approx([13, 13], abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("fps", "documented_points"), [(25, 1.5), (60, 4.7)])
def test_a_whole_array_keeps_to_the_documented_figures(fps, documented_points):
    landed, light = measure(full_target(), list(TABLES), gamma=1, fps=fps)
    assert light == pytest.approx(list(TABLES.values()), abs=0.2)
    assert landed == pytest.approx(list(TABLES.values()), abs=documented_points)
