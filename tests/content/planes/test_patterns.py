"""Masks, bit planes, and the notes on patterns that would not show as they were meant."""

from functools import partial

import numpy as np
import pytest
from PIL import Image

from dmdctl.content import ContentOptions
from dmdctl.devices import InputError
from dmdctl.platforms import find_target
from tests.content.samples import COLUMNS, ROWS, flat, noise

MASK = noise(ROWS, COLUMNS, 1) > 127


@pytest.fixture
def packer(packer):
    """Without the search for low flicker, which is slow."""
    return partial(packer, split_bits=0)


@pytest.mark.parametrize("on", [np.uint8(127), np.uint16(255), np.uint16(4095), 0.25])
def test_any_two_values_are_a_mask(packer, shown, on):
    masks = np.stack([MASK | True, MASK, MASK & False])
    assert (shown(masks * on, bits=1) == masks * 255).all()
    assert packer(masks * on, bits=1).notes == ()


def test_a_colour_on_black_is_a_mask_in_one_colour(shown):
    assert (shown(MASK * np.uint8([200, 0, 30]), bits=1, mono=True) == MASK * 255).all()


def test_two_values_are_greys_when_dithered(shown):
    assert shown(MASK * np.uint8(127), bits=1, dither=True).mean() == pytest.approx(64, abs=8)


@pytest.mark.parametrize(("order", "colours"), [("brg", [2, 0, 1]), ("G, R", [1, 0])])
def test_bit_planes(tmp_path, packer, shown, order, colours):
    Image.fromarray(noise()).save(path := tmp_path / "a.bmp")
    planes = [noise()[..., colour] >> bit & 1 for colour in colours for bit in range(8)]
    assert np.array_equal(shown(path, bit_planes=order)[..., 0] // 255, planes)
    [clip] = packer(path, bit_planes=order, max_frames=10).image.clips
    assert (clip.frames, clip.description.kind) == (10, "patterns")


def test_bit_planes_of_a_deep_grey_stack(shown):
    stack = noise(2, ROWS, 2 * COLUMNS).view("u2")
    planes = [frame >> bit & 1 for frame in stack for bit in range(16)]
    assert np.array_equal(shown(stack, bit_planes="rgb")[..., 0] // 255, planes)


def test_bit_planes_refuse_what_cannot_be_meant(packer):
    for order in ("rr", "rgx", ""):
        with pytest.raises(ValueError, match="such as brg"):
            ContentOptions(bit_planes=order)
    with pytest.raises(InputError, match="drop --bits"):
        packer(noise(), bit_planes="brg", bits=8)


@pytest.mark.parametrize(
    ("picture", "why"),
    [
        (flat(0), "every pixel is black"),
        (np.dstack([flat(0), MASK * np.uint8(255)]), "clear parts go over black"),
        (flat(90).astype("u2"), "too dark"),
    ],
)
def test_a_black_clip_says_why(packer, picture, why):
    [note] = packer(picture).notes
    assert "the clip is all black" in note
    assert why in note


def test_twelve_bits_stored_in_sixteen_get_a_note(packer):
    camera = MASK * np.uint16(4095)
    [note] = packer(camera, pattern_mode=True).notes
    assert "nearly black" in note
    assert packer(camera, pattern_mode=True, bits=1).notes == ()
    assert packer(np.stack([camera, camera * 16, camera]), pattern_mode=True).notes == ()


def test_a_clip_that_is_black_in_part_gets_no_note(packer):
    assert packer(np.stack([flat(0), flat(9), flat(0)])).notes == ()


def test_a_picture_of_the_arrays_size_is_offered_native(packer):
    stripes, target = np.indices((468, 416))[1] % 2 == 1, find_target("dlp2021")
    [note] = packer(stripes, target, bits=1, pattern_mode=True, native=False).notes
    assert "add --native" in note
    assert packer(stripes, target, bits=1, pattern_mode=True).notes == ()
