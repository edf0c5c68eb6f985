"""SVG, drawn by resvg at the size that the array needs. Nothing outside the file is read."""

import gzip
import io
import re
from collections.abc import Generator
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFont

from dmdctl.devices import InputError
from dmdctl.devices.support.files import text_encoding

from .colour import Look
from .source import Picture, Purpose, Shot, Source, reporting
from .svg_colours import plain_colours

_MAX_BYTES = 64 << 20
_MAX_DEPTH = 128
_MAX_SIDE = 8192
#: The size to draw at, if there is no array to go by.
_DEFAULT_SIZE = (1920, 1080)
_NAMESPACE = "http://www.w3.org/2000/svg"
#: A part of the drawing, or a picture held in it. resvg would open anything else as a file.
_INSIDE = re.compile(r"#[^/\\]*|data:image/(png|jpe?g|gif|webp);base64,[\w+/=%\s]*")
_START = re.compile(r"\s*(<\?.*?\?>\s*|<!--.*?-->\s*)*+<(!DOCTYPE\s+)?(\w+:)?svg\b", re.DOTALL)
#: The fonts to try for each generic family. resvg takes the serif one for any font that is missing.
_FAMILIES = {
    "serif": ("Times New Roman", "Liberation Serif", "DejaVu Serif", "Noto Serif"),
    "sans_serif": ("Arial", "Liberation Sans", "DejaVu Sans", "Noto Sans"),
    "monospace": ("Courier New", "Liberation Mono", "DejaVu Sans Mono", "Noto Sans Mono"),
}


def _read(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        return (gzip.GzipFile(fileobj=file) if zipped else file).read(size)


def is_svg(path: Path) -> bool:
    with reporting(path):
        head = _read(path, 1 << 14)
    return bool(_START.match(head.decode(text_encoding(head), "replace")))


def _parsed(path: Path) -> ElementTree.Element:
    with reporting(path):
        raw = _read(path, _MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{path}: over the limit of {_MAX_BYTES >> 20} MiB; export it as PNG")
    try:
        # Editors change a file's encoding and leave its declaration as it was.
        text: str | bytes = raw.decode(text_encoding(raw)).strip().removesuffix("\x1a")
    except UnicodeDecodeError:
        text = raw
    try:
        level = [root := ElementTree.fromstring(text)]
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path}: not valid SVG: {error}; export it again") from None
    for _ in range(_MAX_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"{path}: nested {_MAX_DEPTH} or more deep; export it as PNG")
    return root


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _confine(root: ElementTree.Element) -> list[str]:
    """Cut each reference to something outside. Returns what the owner should be told."""
    notes: dict[str, None] = {}
    for element in root.iter():
        if (tag := _tag(element)) == element.tag:
            element.tag = f"{{{_NAMESPACE}}}{tag}"
        for key, value in element.items():
            if key.rpartition("}")[2] != "href":
                continue
            if value.startswith("data:img/"):  # Photoshop's spelling.
                element.set(key, value := value.replace("img", "image", 1))
            if not _INSIDE.fullmatch(value):
                del element.attrib[key]
                if tag != "a":
                    notes["left out what it links to; embed pictures as PNG or JPEG"] = None
    return list(notes)


def _settle_text(root: ElementTree.Element) -> list[str]:
    """Cut the warning that draw.io adds for viewers without HTML. Returns notes on the text."""
    notes: dict[str, None] = {}
    for element in root.iter():
        tags = list(map(_tag, element))
        has_fallback = _tag(element) == "switch" and len(tags) > 1
        for_html = has_fallback and element[0].get("requiredFeatures", "").endswith("Extensibility")
        if for_html and tags == ["g", "a"] and not len(element[0]):
            element.clear()
        for child in element:
            if _tag(child) == "text":
                notes["its text depends on this computer's fonts; convert it to paths"] = None
            lost = _tag(child) in ("flowRoot", "foreignObject") and not has_fallback
            if lost and any(map(str.strip, child.itertext())):
                notes["left out flowed or HTML text; convert it to paths"] = None
    return list(notes)


def _declared_shape(root: ElementTree.Element) -> tuple[float, ...]:
    """Its height and width in pixels, if it gives them, without an editor's rounding errors."""
    sides = [root.get(key, "").removesuffix("px") for key in ("height", "width")]
    if set(sides) <= {"", "100%"}:
        sides = root.get("viewBox", "").replace(",", " ").split()[:1:-1]
    return tuple(round(float(side), 2) for side in sides if re.fullmatch(r"\d+\.?\d*", side))


def _rendered(text: str, **options: Any) -> NDArray:
    from resvg_py import svg_to_bytes

    return np.asarray(Image.open(io.BytesIO(svg_to_bytes(text, **options))).convert("RGBA"))


@cache
def _installed(family: str) -> bool:
    letter = f'<text y="16" font-family="{family}">H</text>'
    probe = f'<svg xmlns="{_NAMESPACE}" width="16" height="16">{letter}</svg>'
    return bool(_rendered(probe, serif_family=family).any())


def _fonts(folder: Path) -> dict[str, Any]:
    """resvg leaves out text that it has no font for. The last resort is Pillow's own."""
    spare = ImageFont.load_default()
    assert isinstance(spare, ImageFont.FreeTypeFont)
    (file := folder / "spare.ttf").write_bytes(spare.font_bytes)
    return {"font_files": [str(file)]} | {
        f"{generic}_family": next(filter(_installed, names), spare.getname()[0])
        for generic, names in _FAMILIES.items()
    }


def _drawn(path: Path, text: str, width: int, height: int) -> NDArray:
    """As large as fits in `width` and `height`."""
    with TemporaryDirectory(prefix="dmdctl-") as folder:
        fonts = _fonts(Path(folder)) if "text" in text else {"skip_system_fonts": True}
        try:
            return _rendered(text, width=width, height=height, dpi=96, **fonts)
        except ValueError as error:
            raise InputError(f"{path}: not valid SVG: {error}; export it again") from None


def open_svg(path: Path, purpose: Purpose) -> Source:
    root = _parsed(path)
    notes = _confine(root) + _settle_text(root) + plain_colours(root)
    text = ElementTree.tostring(root, "unicode")
    exact = purpose.native and _declared_shape(root) == purpose.array_shape

    @cache
    def load() -> Picture:
        if exact and purpose.array_shape:
            return Look(str(path)).picture(_drawn(path, text, *purpose.array_shape[::-1]))
        width, height = purpose.drawing_size or _DEFAULT_SIZE
        samples = _drawn(path, text, width, height)
        if purpose.covers and samples.shape[:2] != (height, width):
            grown = max(width / samples.shape[1], height / samples.shape[0])
            width, height = (min(round(side * grown), _MAX_SIDE) for side in (width, height))
            samples = _drawn(path, text, width, height)
        return replace(Look(str(path)).picture(samples), drawn=True)

    def shots() -> Generator[Shot, None, None]:
        yield Shot(load)

    return Source(str(path), shots, 1, notes=tuple(notes))
