"""PNG by its specification, SVG, HEIC, folders, and the formats that are not read."""

import base64
import gzip
import struct
import wave
import zlib
from functools import partial

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import resvg_py
import tifffile
from PIL import Image

from dmdctl.content.reading.inputs import open_input
from dmdctl.devices import InputError
from dmdctl.platforms import find_target
from tests.content.samples import COLUMNS, ROWS, flat, noise

GREEN, RED, CLEAR = (0, 255, 0, 255), (255, 0, 0, 255), (0, 0, 0, 0)


def png(path, depth, colours, *chunks):
    header = b"IHDR", struct.pack(">II5B", COLUMNS, ROWS, depth, colours, 0, 0, 0)
    sealed = (
        len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)
        for kind, data in (header, *chunks, (b"IEND", b""))
    )
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(sealed))
    return path


def rows(row):
    return zlib.compress((b"\0" + bytes(row)) * ROWS)


def apng(path, *frames):
    """Each frame is a colour, a width, and how it is disposed of and blended."""
    chunks = [(b"acTL", struct.pack(">II", len(frames), 0))]
    for number, (colour, width, *how) in enumerate(frames):
        control = struct.pack(">5I2H2B", max(2 * number - 1, 0), width, ROWS, 0, 0, 1, 25, *how)
        data = rows(colour * width)
        data = (b"fdAT", (2 * number).to_bytes(4) + data) if number else (b"IDAT", data)
        chunks += [(b"fcTL", control), data]
    return png(path, 8, 6, *chunks)


@pytest.mark.parametrize(
    ("second", "third", "left"),
    [
        ((RED, 50, 2, 1), (CLEAR, 100, 0, 1), [GREEN, RED, GREEN]),
        ((RED, 50, 1, 1), (CLEAR, 100, 0, 1), [GREEN, RED, CLEAR]),
        ((RED, 50, 0, 0), (CLEAR, 50, 0, 0), [GREEN, RED, CLEAR]),
        (((255, 0, 0, 51), 50, 0, 1), (CLEAR, 50, 0, 1), [GREEN, (51, 204, 0), (51, 204, 0)]),
        (
            ((255, 0, 0, 51), 50, 0, 0),
            ((0, 0, 255, 51), 50, 0, 1),
            [GREEN, (51, 0, 0), (41, 0, 51)],
        ),
    ],
)
def test_apng_is_composed_by_the_specification(tmp_path, shown, second, third, left):
    path = apng(tmp_path / "a.png", (GREEN, 100, 0, 0), second, third)
    with Image.open(path) as image:
        for frames in (shown(path), shown(image)):
            assert frames[:, 0, 0].tolist() == [list(colour[:3]) for colour in left]
            assert (frames[:, :, 50:] == GREEN[:3]).all()


def test_an_apng_cut_between_frames_is_refused(tmp_path, packer):
    path = apng(tmp_path / "a.png", *[(GREEN, 100, 0, 0)] * 3)
    path.write_bytes(path.read_bytes().rpartition(b"fcTL")[0][:-4])
    with pytest.raises(InputError, match="truncated"):
        packer(path)


@pytest.mark.parametrize(
    ("depth", "byte", "clear", "expected"),
    [
        (2, 0b11100100, 3, [0, 170, 85, 0]),
        (4, 0xF5, 15, [0, 85, 0, 85]),
        (4, 0xF5, 5, [255, 0] * 2),
    ],
)
def test_a_clear_grey_under_8_bits(tmp_path, shown, depth, byte, clear, expected):
    data = rows([byte] * (COLUMNS * depth // 8))
    path = png(tmp_path / "a.png", depth, 0, (b"tRNS", clear.to_bytes(2)), (b"IDAT", data))
    assert shown(path)[0, 0, :4, 0].tolist() == expected


def test_png_keeps_16_bit_colour(tmp_path):
    values = noise(ROWS, COLUMNS, 6).view("u2")
    (path := tmp_path / "a.png").write_bytes(imagecodecs.png_encode(values))
    assert (next(open_input(path).shots()).load().pixels == values).all()


def test_heic_is_upright(tmp_path, shown):
    (exif := Image.Exif())[0x0112] = 6
    picture = flat(200)
    picture[:, :30] = 20, 60, 250
    stored = pillow_heif.from_pillow(Image.fromarray(np.rot90(picture)))
    stored.save(path := tmp_path / "a.heic", quality=-1, chroma=444, exif=exif.tobytes())
    assert np.abs(shown(path) - picture).max() <= 2


def svg(path, body, size='width="16" height="9"', encoding="utf-8"):
    spaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    path.write_text(f'<?xml version="1.0"?>\n<svg {spaces} {size}>{body}</svg>', encoding)
    return path


@pytest.mark.parametrize("native", [True, False])
def test_svg_is_drawn_sharp_and_round_on_a_diamond_array(tmp_path, shown, native):
    path = svg(tmp_path / "a.svg", '<circle cx="8" cy="4.5" r="4" fill="red"/>')
    [frame] = shown(path, target=find_target("dlp2021"), native=native, bits=2)
    red = frame[..., 0]
    assert not frame[..., 1:].any()
    assert (red > 127).any(axis=0).mean() == pytest.approx(8 / 16, abs=0.01)
    assert (red > 127).any(axis=1).mean() == pytest.approx(8 / 9, abs=0.01)
    assert ((red > 0) & (red < 255)).mean() < 0.01


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gzip"])
def test_svg_of_the_arrays_size_addresses_mirrors(tmp_path, shown, encoding):
    body, size = '<rect x="7" y="3" width="1" height="1" fill="#fff"/>', 'viewBox="0 0 100 12"'
    path = svg(tmp_path / "a.svg", body, size, encoding.replace("gzip", "ascii"))
    if encoding == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert np.argwhere(shown(path, mono=True)[0, ..., 0]).tolist() == [[3, 7]]


@pytest.mark.parametrize(
    "body",
    [
        '<image width="16" height="9" href="{}"/>',
        '<image width="16" height="9" xlink:href="{}"/>',
        '<filter id="f"><feImage href="{}"/></filter><rect width="9" height="9" filter="url(#f)"/>',
    ],
)
def test_svg_draws_what_it_holds_and_not_what_it_links_to(tmp_path, packer, shown, body):
    Image.new("L", (16, 9), 255).save(linked := tmp_path / "white.png")
    held = "data:image/png;base64," + base64.b64encode(linked.read_bytes()).decode()
    assert shown(svg(tmp_path / "a.svg", body.format(held))).max() == 255
    as_photoshop_writes = body.format(held.replace("data:image", "data:img"))
    assert shown(svg(tmp_path / "a.svg", as_photoshop_writes)).max() == 255
    inner = svg(tmp_path / "inner.svg", body.format(linked)).read_bytes()
    for link in (linked, "data:image/svg+xml;base64," + base64.b64encode(inner).decode()):
        assert shown(path := svg(tmp_path / "a.svg", body.format(link))).max() == 0
        assert "left out what it links to" in packer(path).notes[0]


@pytest.mark.parametrize("fonts", ["this computer's", "none"])
@pytest.mark.parametrize("family", ["serif", "sans-serif", "monospace", "cursive", "No Such Font"])
def test_svg_text_is_drawn_whatever_fonts_there_are(tmp_path, shown, monkeypatch, family, fonts):
    if fonts == "none":
        bare = partial(resvg_py.svg_to_bytes, skip_system_fonts=True)
        monkeypatch.setattr(resvg_py, "svg_to_bytes", bare)
        monkeypatch.setattr("dmdctl.content.reading.svg._installed", lambda family: False)
    body = f'<text y="11" font-size="14" font-family="{family}" fill="#fff">HHH</text>'
    [frame] = shown(svg(tmp_path / "a.svg", body, 'viewBox="0 0 100 12"'))
    assert 30 < (frame[..., 0] > 127).sum() < 200


@pytest.mark.parametrize(
    ("sheet", "paint", "noted"),
    [
        ("", 'style="fill: light-dark(rgb(255, 255, 0), rgb(29, 41, 59));"', False),
        ("", 'fill="light-dark(#ff0, var(--ge-dark-color, #121212))"', False),
        ("", 'style="fill: var(--unset, light-dark(#ff0, #000))"', False),
        ("", 'style="--own: #ff0; fill: var(--own)"', False),
        (":root{--a:#ff0;--b:var(--a)} .a--b:first-child{--c:0;fill:var(--b)}", "", False),
        ("", 'style="fill:#ff0 icc-color(press, 0, 0, 1, 0)"', False),
        ("", 'style="fill:rgb(255 255 0 / 100%)"', False),
        ("", 'style="fill:#ff0;fill:color(display-p3 1 1 0);fill-opacity:1"', True),
        ("", 'style="stroke:oklch(0.9 0.2 110);fill:#ff0"', True),
        ("svg{--a:#ff0} .dark{--a:#000}", 'fill="var(--a)"', True),
        (f"svg{{fill:#ff0;--a:{'var(--a)' * 20}}}", 'fill="var(--a)"', True),
    ],
)
def test_svg_colours_in_newer_css_are_not_black(tmp_path, packer, shown, sheet, paint, noted):
    body = f'<rect class="a--b" width="100" height="12" {paint}/><style>{sheet}</style>'
    path = svg(tmp_path / "a.svg", body, 'viewBox="0 0 100 12"')
    assert (shown(path) == (255, 255, 0)).all()
    assert ["CSS colours" in note for note in packer(path).notes] == [True] * noted


HTML = '<foreignObject><p xmlns="http://www.w3.org/1999/xhtml">A</p></foreignObject>'


@pytest.mark.parametrize(
    ("body", "noted"),
    [
        (HTML, True),
        ("<flowRoot><flowRegion/><flowPara>A</flowPara></flowRoot>", True),
        ("<flowRoot><flowRegion/> <flowPara/></flowRoot>", False),
        (f"<switch>{HTML}<text>A</text></switch>", False),
    ],
)
def test_svg_text_that_is_left_out_gets_a_note(tmp_path, packer, body, noted):
    notes = packer(svg(tmp_path / "a.svg", body)).notes
    assert any("left out flowed or HTML text" in note for note in notes) == noted


def test_svg_from_draw_io_is_shown_without_its_warning(tmp_path, shown):
    needs = 'requiredFeatures="http://www.w3.org/TR/SVG11/feature#Extensibility"'
    text = '<text y="8" fill="#fff">Text is not SVG - cannot display</text>'
    label = f"<switch><foreignObject {needs}/>{text}</switch>"
    assert shown(svg(tmp_path / "a.svg", label)).any()
    assert not shown(svg(tmp_path / "a.svg", f"<switch><g {needs}/><a>{text}</a></switch>")).any()


@pytest.mark.parametrize(
    ("size", "exact"),
    [
        ('width="100%" height="100%"', True),
        ('width="416.00002" height="467.99998"', True),
        ('width="416pt" height="468pt"', False),
    ],
)
def test_svg_with_the_arrays_view_box_is_exact_or_gets_a_note(tmp_path, packer, shown, size, exact):
    body, target = '<rect width="416" height="468" fill="#fff"/>', find_target("dlp2021")
    path = svg(tmp_path / "a.svg", body, f'{size} viewBox="0 0 416 468"')
    assert shown(path, target=target, bits=1).all() == exact
    assert any('width="416"' in note for note in packer(path, target, bits=1).notes) != exact


@pytest.mark.parametrize(
    ("body", "cause"),
    [("<g>", "not valid SVG"), ("<g>" * 50_000 + "</g>" * 50_000, "nested 128 or more deep")],
    ids=["unclosed", "deep"],
)
def test_bad_svg(tmp_path, packer, body, cause):
    with pytest.raises(InputError, match=cause):
        packer(svg(tmp_path / "a.svg", body))


def test_svg_takes_no_entity_from_another_file(tmp_path, packer):
    (other := tmp_path / "other.xml").write_text('<rect width="16" height="9" fill="#fff"/>')
    path = tmp_path / "a.svg"
    path.write_text(f'<!DOCTYPE svg [<!ENTITY e SYSTEM "{other}">]><svg>&e;</svg>')
    with pytest.raises(InputError, match="not valid SVG"):
        packer(path)


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"%PDF-1.7\n", "PDF"),
        (b"%!PS-Adobe-3.0 EPSF-3.0\n", "PostScript"),
        (b"\0\0\0\x0cJXL \r\n\x87\n", "JPEG XL"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"\x80\x04\x95", "pickle"),
        (b"0,1,0\n1,0,1\n" * 30, "text"),
        (b"\1\2\3\4", "unknown"),
    ],
)
def test_an_unread_format_is_named(tmp_path, packer, start, name):
    (path := tmp_path / "a.dat").write_bytes(start + bytes(300))
    with pytest.raises(InputError, match=f"{name}; save it as") as refusal:
        packer(path)
    assert "truncated" not in str(refusal.value)


def test_sound_is_named(tmp_path, packer):
    with wave.open(str(path := tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, 2, 8000, 0, "NONE", ""))
        file.writeframes(bytes(800))
    with pytest.raises(InputError, match=r"WAV.*has no video"):
        packer(path)


@pytest.mark.parametrize(
    "names",
    [
        ["phase_0.25", "phase_0.5", "phase_0.75", "phase_1", "phase_1.125"],
        ["z_-1.5", "z_-1", "z_-0.25", "z_0", "z_0.5"],
        ["frame-1", "frame-2", "frame-10"],
        ["shot1.2", "shot1.9", "shot1.10", "shot1.11", "shot2.1"],
        ["v1.2.3", "v1.2.11", "v1.11.2"],
    ],
)
def test_a_folder_is_in_numeric_order(tmp_path, shown, names):
    for number, name in enumerate(names, 2):
        Image.fromarray(flat(number)).save(tmp_path / f"{name}.png")
    assert shown(tmp_path)[:, 0, 0, 0].tolist() == list(range(2, 2 + len(names)))


def test_a_folder_of_stacks_says_what_it_left_out(tmp_path, packer):
    for number in (1, 2):
        tifffile.imwrite(tmp_path / f"{number}.tif", noise(5, ROWS, COLUMNS))
    packed = packer(tmp_path)
    assert packed.image.clips[0].frames == 2
    assert "1.tif (and 1 more): has several pages" in packed.notes[0]
    assert "[[clip.pattern]]" in packed.notes[0]


def test_the_files_of_a_folder_share_a_scale(tmp_path, shown):
    for number, value in enumerate((1.0, 100.0, 255.0)):
        np.save(tmp_path / f"{number}.npy", flat(1) * value)
    tifffile.imwrite(tmp_path / "3.tif", flat(1) * 2.0, photometric="rgb")
    assert shown(tmp_path)[:, 0, 0, 0].tolist() == [1, 100, 255, 2]
    np.save(tmp_path / "2.npy", flat(1) * np.nan)
    with pytest.raises(InputError, match=r"2\.npy: has values that are NaN"):
        shown(tmp_path)


def test_arrays_beside_pictures_count_only_if_numbered_with_them(tmp_path, packer, shown):
    for name, value in {"f1": 10, "f2": 20, "phases": 30}.items():
        np.save(tmp_path / f"{name}.npy", flat(value))
    assert shown(tmp_path)[:, 0, 0, 0].tolist() == [10, 20, 30]
    Image.fromarray(flat(11)).save(tmp_path / "f1.png")
    assert shown(tmp_path)[:, 0, 0, 0].tolist() == [11, 20]
    assert packer(tmp_path).notes[0].endswith("f1.npy, phases.npy")
