"""Project files, and the files that version 1 of each format wrote."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from dmdctl.content import ContentOptions, pack
from dmdctl.devices import InputError
from dmdctl.devices.image.directory import read_image
from dmdctl.devices.layout import Trigger
from tests.content.samples import frames_of, steps_of
from tests.support import small_target

TARGET = small_target()
VERSION_1 = Path(__file__).with_name("version1")
TEXT = (VERSION_1 / "project.toml").read_text("utf-8")


@pytest.fixture
def edited(tmp_path, output):
    """Packs the project with one piece of its text replaced."""
    folder = shutil.copytree(VERSION_1, tmp_path / "copy")

    def run(old="", new="", encoding="utf-8", **options):
        assert old in TEXT
        (folder / "project.toml").write_text(TEXT.replace(old, new, 1), encoding)
        return pack(folder / "project.toml", TARGET, output, ContentOptions(**options)).image

    return run


def picture(name):
    return np.atleast_3d(Image.open(VERSION_1 / name))


@pytest.mark.parametrize("fresh", [False, True])
def test_version_1_project_and_image(edited, output, fresh):
    path = output if fresh and edited() else VERSION_1 / "image.bin"
    image = read_image(path, TARGET)
    scan, logo = image.clips
    assert (image.boot.name, logo.description.fps, logo.loops) == ("Tür auf", 50, 2)
    assert (frames_of(path, 1) == picture("logo.png")).all()
    assert (scan.name, scan.trigger, scan.loops) == ("scan", Trigger.ADVANCE, 0)
    assert scan.description.fps == pytest.approx(300, 1e-4)
    patterns = [255 * picture("stripes/1.png"), 255 * picture("stripes/2.png")]
    assert np.array_equal(frames_of(path, 0), [*patterns, picture("fringe.png")])
    for frame, (bits, leds, period_us) in enumerate([(1, 4, 2500), (1, 4, 2500), (4, 7, 5000)]):
        steps = steps_of(path, frame)
        assert [step.leds for step in steps] == [leds] * bits
        assert sum(step.cycles for step in steps) == period_us * 79.5


@pytest.mark.parametrize(("new", "boot"), [("", "scan"), ("boot = false", None)])
def test_what_plays_at_power_up(edited, new, boot):
    assert edited('boot = "Tür auf"', new).summary()["boot"] == boot


def test_the_command_line_wins(edited):
    assert [(clip.planes, clip.frames) for clip in edited(bits=2, max_frames=1).clips] == [
        (2, 1),
        (6, 1),
    ]


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("", "", "utf-16"),
        ("", "", "utf-8-sig"),
        ('"logo.png"', r"'.\logo.png'", "utf-8"),
        ("Tür", "Tu\u0308r", "utf-8"),
        ('"advance"', '"Advance"', "utf-8"),
        ("[50, 20, 30]", '"50%, 20%, 30%"', "utf-8"),
        ('leds = "b"', 'leds = ["blue"]', "utf-8"),
        ("fps = 50", 'fps = "100/2"', "utf-8"),
    ],
)
def test_other_spellings_give_the_same_image(edited, old, new, encoding):
    assert edited(old, new, encoding) == edited()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "project version 2 is newer"),
        ("version = 1", "", "version: missing"),
        ("loops", "lops", "lops: unknown key"),
        ("bits = 4", "bits = 13", "bits: .* less than or equal to 12"),
        ("bits = 4", "bits = true", "bits: "),
        ("bits = 4", "loops = 4", "loops holds for a whole clip"),
        ("bits = 4", "bits 4", "not valid TOML"),
        ('"logo.png"', '"lgo.png"', "input 'lgo.png' does not exist"),
        ('input = "logo.png"', "", "either an input or"),
        ('"scan"', '"Tür auf"', "two clips are named"),
        ('boot = "Tür auf"', 'boot = "x"', "no clip is named 'x'; use one of scan, Tür auf"),
        (TEXT, 'version = 1\n[clip]\ninput = "logo.png"', "in double brackets"),
        (TEXT, "version = 1", r"add a \[\[clip\]\]"),
    ],
)
def test_mistakes_are_named(edited, old, new, message):
    with pytest.raises(InputError, match=rf"project\.toml: .*{message}"):
        edited(old, new)
