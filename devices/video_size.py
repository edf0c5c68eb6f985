"""The sizes of video that a controller can be built for."""

import math
from dataclasses import replace

from .store.timings import standard_timing
from .store.video import MAX_PIXEL_MHZ, Video
from .store_plan import min_line_cycles, store_of
from .support.errors import InputError
from .target import Target
from .video_plan import shrinks, video_size

#: The largest grows to what a DMD can show, if that is more.
SMALLEST, LARGEST = (320, 180), (1280, 720)


def _replaced(target: Target, video: Video) -> Target:
    return replace(target, store=replace(store_of(target), video=video))


def _check_limits(target: Target, size: tuple[int, int], name: str) -> None:
    array = target.device.array
    finer = math.isqrt(len(array.shifts))
    largest = [max(most, own * finer) for most, own in zip(LARGEST, array.picture, strict=True)]
    if not all(low <= n <= high for low, n, high in zip(SMALLEST, size, largest, strict=True)):
        raise InputError(
            f"{name}: out of range for {target.device.title}; "
            f"use {SMALLEST[0]}x{SMALLEST[1]} to {largest[0]}x{largest[1]}"
        )


def suited_video(target: Target, key: str = "store.video.size") -> Target:
    """`target` with a pixel clock for its video's size, which `key` set, if it can take that."""
    if not (target.store and (video := target.store.video)):
        return target
    if video.subframes not in (counts := sorted({1, len(target.device.array.shifts)})):
        raise InputError(
            f"store.video.subframes = {video.subframes}: not for {target.device.title}; "
            f"use {' or '.join(map(str, counts))}"
        )
    if video.repeat > 1 and target.device.array.diamond:
        raise InputError(
            f"store.video.repeat = {video.repeat}: the mirrors of {target.device.title} are not "
            "on a square grid; remove it"
        )
    (width, height), pixels = video_size(target), video.pixels_per_clock
    name = f"{key} {width}x{height}"
    if video.size:
        _check_limits(target, video.size, name)
    if width % pixels:
        raise InputError(f"{name}: {pixels} pixels come in a clock; use a multiple as the width")
    if pixels > 1 and shrinks(target):
        raise InputError(
            f"{name}: video of several pixels a clock cannot be shrunk; "
            "use a smaller size, or pixels_per_clock = 1"
        )
    if not video.size:
        return target
    timing = standard_timing(width, height, video.max_fps)
    if (fastest := target.clock_hz / timing.lines / min_line_cycles(target)) < video.max_fps:
        raise InputError(
            f"{name}: with its standard {timing.lines} lines a frame, this clock and "
            f"{store_of(target).memory.title} keep up with {math.floor(fastest * 10) / 10:g} "
            f"frames a second and not {video.max_fps:g}; use faster clocks or a lower max_fps"
        )
    mhz = math.ceil(timing.line_pixels * timing.lines * video.max_fps / pixels / 1e6)
    if mhz > MAX_PIXEL_MHZ:
        raise InputError(
            f"{name}: needs a pixel clock of {mhz} MHz, which is over {MAX_PIXEL_MHZ}; "
            "use more pixels_per_clock"
        )
    return _replaced(target, replace(video, max_pixel_mhz=max(video.max_pixel_mhz, mhz)))


def with_video(
    target: Target, size: tuple[int, int] | None = None, fps: float | None = None
) -> Target:
    """`target` built for a source of `size` and `fps`, which are by default the board's own.

    A `size` gets subframes if it has more detail than one can show.
    """
    if not (target.store and (video := target.store.video)):
        if size is None:
            raise InputError(
                "--video-fps: this controller has no video input; add --video-size, "
                "with a board that has one in `dmdctl boards`"
            )
        raise InputError(
            f"--video-size: this board has no video input for {target.device.title}; "
            "use one that has, from `dmdctl boards`"
        )
    key, video = "store.video.size", replace(video, size=size or video_size(target))
    if size:
        array = target.device.array
        detailed = size[0] > array.picture[0] or size[1] > array.picture[1]
        key, video = "--video-size", replace(video, subframes=len(array.shifts) if detailed else 1)
    if fps:
        key, video = f"--video-fps {fps:g} at", video.for_rate(fps)
    return suited_video(_replaced(target, video), key)
