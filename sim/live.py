"""Live video for a simulation: pictures on the input pins, and what the mirrors should show."""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from dmdctl.content import ContentOptions
from dmdctl.content.planes.frames import mirror_codes, open_source
from dmdctl.content.reading.inputs import Input
from dmdctl.content.reading.source import Picture
from dmdctl.devices import InputError, Target
from dmdctl.devices.datasheets.dmd import Array
from dmdctl.devices.image.directory import Directory, Header, Image
from dmdctl.devices.layout import DIRECTORIES
from dmdctl.devices.store_plan import min_line_cycles, store_of
from dmdctl.devices.video_plan import video_of, video_size

from .engine.engine import Engine
from .engine.store import STORING
from .models.board.part import Lines
from .models.board.video import Raster

DEFAULT_FPS = 60.0
#: What a video source could do to a picture, the degamma table, and the time for the actuator.
_LIVE_OPTIONS = {"fps", "gamma", "fit", "flip_x", "flip_y", "max_frames", "actuator_us"}
#: Slower video than this has blanking as long as the controller takes to call it lost.
_SLOWEST_SHARE = 0.1
#: The rest of one frame, one to judge the timing by, one to store, and its first plane.
_LOCKING_FRAMES = 3.5


class VideoFeed:
    """A `Part` that sends `rasters` back to back from time 0. After the last, its clock stops.

    `first_pixels_ps` says when each one's picture starts. `patience_ps` is the longest that the
    controller can need to show video of `fps` after it has been dark. A `leader` goes before the
    others, over and over until the controller has begun to store it.
    """

    def __init__(
        self, rasters: Iterable[Raster], fps: float = DEFAULT_FPS, leader: Raster | None = None
    ) -> None:
        self.watches = (STORING,) if leader else ()
        self._rasters, self._leader = iter(rasters), leader
        self._due_ps = self._end_ps = 0
        self.patience_ps = round(_LOCKING_FRAMES * 1e12 / fps)
        self.first_pixels_ps: list[int] = []
        self._last_pixels_ps: list[int] = []

    def wake(self, lines: Lines) -> int | None:
        assert isinstance(lines, Engine) and lines.store is not None
        if self._leader and lines[STORING]:
            self._leader = None
        while self._due_ps <= lines.now_ps:
            if (raster := self._leader or next(self._rasters, None)) is None:
                return None
            lines.store.send(raster)
            start_ps, length_ps = self._end_ps, round(raster.seconds * 1e12)
            self._end_ps += length_ps
            # The next frame waits behind this one. What follows a leader is chosen near its end.
            self._due_ps = self._end_ps - (length_ps // 20 if self._leader else length_ps)
            if raster.pixels is not None:
                first_ps = start_ps + round(raster.first_pixel_seconds * 1e12)
                self.first_pixels_ps.append(first_ps)
                self._last_pixels_ps.append(first_ps + round(raster.picture_seconds * 1e12))
        return self._due_ps

    def newest(self, time_ps: int) -> int:
        """The number of the last picture that had come whole by then; -1 if none had."""
        return bisect(self._last_pixels_ps, time_ps) - 1

    def worst_latency_ps(self, first_lights_ps: Iterable[int]) -> int:
        """The longest time to a frame's first light from the first pixel of the newest picture."""
        shown = ((lit_ps, self.newest(lit_ps)) for lit_ps in first_lights_ps)
        return max((lit_ps - self.first_pixels_ps[n] for lit_ps, n in shown if n >= 0), default=0)

    def worst_latency_us(self, first_lights_ps: Iterable[int], lines: Lines) -> float | None:
        """`None` if frames were dropped, as the newest picture may then not be the one on show."""
        latency_ps = self.worst_latency_ps(first_lights_ps)
        return latency_ps / 1e6 if latency_ps and not lines["VIDEO_DROPPED"] else None


def live_target(target: Target, options: ContentOptions) -> Target:
    """`target` built for the video that `options` ask for, once they are known to suit it."""
    if not (target.store and target.store.video):
        raise InputError("--live: this board has no video input; leave --board out")
    if others := sorted(options.model_fields_set - _LIVE_OPTIONS):
        raise InputError(f"--{others[0].replace('_', '-')}: does not apply to --live; leave it out")
    video = replace(video_of(target), gamma=options.gamma or video_of(target).gamma)
    # An LVCMOS part is left to drop frames, as its bitstream would.
    if target.sublvds and isinstance(options.fps, float | int) and options.fps > video.max_fps:
        video = video.for_rate(options.fps)
    if options.actuator_us and video.subframes == 1:
        raise InputError("--actuator-us: this video has no subframes; leave it out")
    if (actuator_us := options.actuator_us or target.actuator_us) < target.actuator_us:
        raise InputError(
            f"--actuator-us {actuator_us:g}: use the board's {target.actuator_us:g} or more"
        )
    return replace(target, store=replace(store_of(target), video=video), actuator_us=actuator_us)


def _in_video_pixels(picture: Picture, target: Target) -> Picture:
    """`picture` with the shape that its pixels have on a grid of the video's own."""
    aspect = video_of(target).pixel_aspect
    # One of the video's size is a frame as the source sends it, unless its file says otherwise.
    as_sent = (
        picture.pixels.shape[1::-1] == video_size(target)
        and not picture.drawn
        and (picture.pixel_aspect == 1 or math.isclose(picture.pixel_aspect, aspect, rel_tol=1e-3))
    )
    return replace(picture, pixel_aspect=1 if as_sent else picture.pixel_aspect / aspect)


def _pictures(
    source: Input, target: Target, options: ContentOptions
) -> Iterator[NDArray[np.uint8]]:
    """The pictures of `source` over and over, scaled to the size of the video input."""
    size = video_size(target)
    opened = open_source(source, options, replace(target.device.array, picture=size))
    screen = Array(*size, pitch_um=1, picture=size, source="")
    as_they_are = options.overridden(ContentOptions(gamma=1))
    while True:
        with closing(opened.shots()) as shots:
            for shot in islice(shots, options.max_frames):
                yield mirror_codes(_in_video_pixels(shot.load(), target), screen, as_they_are)[0]


def live_feed(source: Input, target: Target, options: ContentOptions) -> VideoFeed:
    """Sends a picture of `source` in each frame. The first repeats until it has been taken."""
    max_fps, pictures = video_of(target).max_fps, _pictures(source, target, options)
    fps = max_fps if options.fps == "max" else options.fps or min(DEFAULT_FPS, max_fps)
    first = Raster.standard(next(pictures), fps)
    slowest = _SLOWEST_SHARE * max_fps
    fastest = fps * first.line_seconds * target.clock_hz / min_line_cycles(target)
    if not slowest <= fps <= fastest:
        raise InputError(
            f"--fps {fps:g}: the video input cannot follow it; "
            f"use {np.ceil(slowest):g} to {np.floor(fastest):g}"
        )
    others = (Raster.standard(pixels, fps) for pixels in pictures)
    return VideoFeed(others, fps, leader=first)


def empty_image(target: Target) -> tuple[Image, bytes]:
    """An image with no clip, so that the screen is dark without video; and its bytes."""
    directory = Directory(Header.of(target), (), 0)
    return Image(directory, ()), directory.sector() * len(DIRECTORIES)
