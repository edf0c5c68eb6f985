"""From a source to the frames of a clip: frame-rate conversion, and each mirror's code."""

import math
from collections.abc import Generator
from contextlib import closing
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dmdctl.devices import InputError
from dmdctl.devices.datasheets.dmd import Array
from dmdctl.devices.image.clip import MAX_FRAMES
from dmdctl.devices.viewing.greys import Rounding

from ..options import MIN_FPS, ContentOptions
from ..reading.inputs import Input, open_input
from ..reading.source import Picture, Shot, Source
from .codings import Coding
from .keystone import keystoned
from .patterns import as_mask, bit_planes, with_full_masks
from .quantise import Codes, luminance, quantise, thresholds
from .resample import Levels, degamma_table, resample
from .tolerance import relaxed, shown_codes, source_codes


def open_source(item: Input, options: ContentOptions, array: Array) -> Source:
    """`item` as the pictures that `options` make of it for `array`."""
    # Mirrors that lie between the pixels of a grid need a drawing that is finer than they are.
    fineness = 2 if array.diamond or options.corners or (options.subframes or 1) > 1 else 1
    source = open_input(
        item,
        options.managed and not options.bit_planes,
        patterns=options.patterns and not options.bit_planes,
        array_shape=(array.rows, array.columns),
        native=options.native,
        drawing_size=(fineness * array.picture[0], fineness * array.picture[1]),
        covers=options.fit != "fit",
    )
    if options.bit_planes:
        return bit_planes(source, options.bit_planes)
    return with_full_masks(source) if options.thresholded and not source.rate else source


def conversion_rate(source: Source, options: ContentOptions) -> Fraction | None:
    """The rate at which to sample `source`; `None` if each of its pictures is one frame."""
    if source.rate is None or options.patterns or options.fps == "max":
        return None
    if options.fps is None:
        return source.rate * math.ceil(MIN_FPS / source.rate)
    return Fraction(options.fps).limit_denominator()


def too_long(origin: str) -> InputError:
    return InputError(
        f"{origin}: over the limit of {MAX_FRAMES:,} frames in a clip; "
        "use --max-frames or a lower --fps"
    )


def frame_count(source: Source, options: ContentOptions) -> int | None:
    """About how many frames `timed_shots` gives, if the source lets that be known."""
    count = source.count
    if rate := conversion_rate(source, options):
        count = max(1, round(source.seconds * rate)) if source.seconds else None
    return min(filter(None, [count, options.max_frames]), default=None)


def timed_shots(source: Source, options: ContentOptions) -> Generator[tuple[Shot, int], None, None]:
    """Each shot that is shown, and for how many frames: those whose middle falls within it."""
    rate, done, shot = conversion_rate(source, options), 0, None
    with closing(source.shots()) as shots:
        for shot in shots:
            end = math.floor(shot.end * rate + Fraction(1, 2)) if rate and shot.end else done + 1
            end = min(end, options.max_frames or end)
            if end > MAX_FRAMES:
                raise too_long(source.origin)
            if end > done:
                yield shot, end - done
                done = end
            if done == options.max_frames:
                break
    if shot and not done:
        yield shot, 1


def _judged(picture: Picture, options: ContentOptions) -> tuple[NDArray, list[str]]:
    """The pixels, with the two values of a mask raised to off and on, and any notes."""
    pixels, notes = picture.pixels, list(picture.notes)
    if picture.drawn:
        return pixels, notes
    if (mask := as_mask(picture, options)) is not None:
        return mask, notes
    if picture.only_0_and_1:
        notes.append("has only the values 0 and 1, which are black; for a pattern use --bits 1")
    elif options.thresholded and ((pixels > 0) & (pixels < np.iinfo(pixels.dtype).max)).any():
        notes.append("has grey levels, which --bits 1 thresholded; to keep them add --dither")
    return pixels, notes


def why_black(picture: Picture) -> str:
    """For a picture that turned no mirror on."""
    if picture.pixels.any():
        return "what is in view is too dark for these --bits and --gamma; brighten it"
    if picture.had_alpha:
        return "what is not clear in it is black, and clear parts go over black; draw it in white"
    return "every pixel is black"


def mirror_levels(
    picture: Picture, array: Array, options: ContentOptions, subframe: int | None = None
) -> tuple[Levels, list[str]]:
    """A picture's light for each mirror, and what its owner should be told. Grey has one colour."""
    pixels, notes = _judged(picture, options)
    # Flipping the picture, not the mirrors, keeps the offset rows of a diamond array right.
    pixels = pixels[:: -1 if options.flip_y else 1, :: -1 if options.flip_x else 1]
    table = degamma_table(np.iinfo(pixels.dtype).max, options.applied_gamma)
    placing = options.fit, picture.pixel_aspect, subframe
    array_sized = pixels.shape[:2] == (array.rows, array.columns)
    if options.corners:
        levels = keystoned(pixels, table, array, options.corners, options.even_light, *placing)
    elif picture.drawn or not options.native:
        levels = resample(pixels, table, array, *placing)
        if array_sized and array.diamond and not picture.drawn:
            notes.append(
                "has the array's size, but was resampled; for a pixel a mirror add --native"
            )
        shape = pixels.shape[1] * array.rows / (pixels.shape[0] * array.columns)
        if options.native and array.diamond and abs(shape - 1) < 0.005:
            notes.append(
                "has the array's proportions, but was fitted as a drawing; for a pixel a mirror "
                f'give it width="{array.columns}" and height="{array.rows}", with no unit'
            )
    elif array_sized:
        levels = table.take(pixels)
    elif (rows := options.rows) and pixels.shape[:2] == (rows[1] - rows[0], array.columns):
        levels = np.pad(table.take(pixels), [(rows[0], array.rows - rows[1]), (0, 0), (0, 0)])
    else:
        raise InputError(
            f"{picture.origin}: is {pixels.shape[1]} x {pixels.shape[0]}, but --native needs "
            f"{array.columns} x {array.rows} (width x height)"
            + (f", or a height of {rows[1] - rows[0]} for --rows" if rows else "")
            + "; resize it or drop --native"
        )
    return luminance(levels) if options.colours == 1 else levels, notes


def level_codes(
    levels: Levels, array: Array, options: ContentOptions, coding: Coding, order: int = 1
) -> tuple[Codes, float]:
    """`levels` as `codes[rows, columns, colours]`, whose rows will be stored in this `order`.

    With a tolerance, the second is their mean squared error, in the codes of an 8-bit source.
    """
    (bits, rounding), error = coding.depth(options), 0.0
    codes = quantise(levels, bits, rounding, thresholds(array, rounding == Rounding.TILE_DITHER))
    if coding.tolerance:
        gamma = options.applied_gamma
        wanted = source_codes(levels, gamma)
        codes = relaxed(codes[::order], wanted[::order], bits, gamma, coding.tolerance)[::order]
        error = float(np.square(shown_codes(bits, gamma).take(codes) - wanted).mean())
    return codes if codes.shape[2] == options.colours else codes.repeat(3, axis=2), error


def mirror_codes(
    picture: Picture, array: Array, options: ContentOptions, subframe: int | None = None
) -> tuple[Codes, list[str]]:
    """`mirror_levels` as codes, of just the depth that `options` give."""
    levels, notes = mirror_levels(picture, array, options, subframe)
    return level_codes(levels, array, options, Coding())[0], notes
