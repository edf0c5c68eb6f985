"""Colours in newer CSS, which resvg would draw in black, put in forms that it knows."""

import re
from xml.etree import ElementTree

_ATTRIBUTES = ("color", "fill", "stroke", "stop-color", "flood-color", "lighting-color")
#: An argument may hold a call such as rgb(0, 0, 0). Those that are replaced go innermost first.
_ARGUMENT = r"(?:[^(),;{}]|(?<!var)(?<!dark)\([^();{}]*\))*+"
_LIGHT_DARK = re.compile(rf"light-dark\(({_ARGUMENT}),{_ARGUMENT}\)")
_VARIABLE = re.compile(rf"var\(\s*(--[\w-]+)\s*(?:,({_ARGUMENT}))?\)")
#: resvg reads no further in a rule than one of these, or than an empty declaration.
_DEFINITION = re.compile(r"(?<![\w-])(--[\w-]+)\s*:([^;{}]*+)(?!\{);?")
_MAX_NESTING = 6
#: Variables that name one another could grow without end.
_MAX_VALUE, _MAX_GROWTH = 200, 16
#: Inkscape writes one after the sRGB colour that stands in for it.
_ICC = re.compile(r"\s*icc-color\([^()]*\)")
_ALPHA = re.compile(r"\b((?:rgb|hsl)a?\([^()/]*)/\s*([\d.]+)(%?)\s*\)")
_UNKNOWN = r"(?:color|color-mix|hwb|(?:ok)?l(?:ab|ch)|var|light-dark)\("
_UNKNOWN_DECLARATION = re.compile(rf"(?<![\w-])[\w-]++\s*:\s*{_UNKNOWN}[^;{{}}]*;?")
_NOTE = "has CSS colours or variables that may be drawn wrongly; save it with plain RGB colours"


class _Rewriter:
    def __init__(self, styles: str) -> None:
        #: Whether anything was guessed or left out.
        self.unsure = False
        self._variables: dict[str, dict[str, None]] = {}
        for name, value in _DEFINITION.findall(styles):
            if len(value) <= _MAX_VALUE:
                self._variables.setdefault(name, {})[value.strip()] = None

    def _variable(self, match: re.Match[str]) -> str:
        values = self._variables.get(match[1]) or [(match[2] or match[0]).strip()]
        # Which of several applies to an element is not worked out.
        self.unsure |= len(values) > 1
        return next(iter(values))

    def declarations(self, css: str) -> str:
        css, limit = _DEFINITION.sub("", css), _MAX_GROWTH * len(css)
        for _ in range(_MAX_NESTING):
            if len(css) < limit and ("var(" in css or "light-dark(" in css):
                css = _VARIABLE.sub(self._variable, _LIGHT_DARK.sub(r"\1", css))
        css = _ALPHA.sub(lambda m: f"{m[1]} {m[2]}{'e-2' * len(m[3])})", _ICC.sub("", css))
        # As in a browser, a declaration that is not understood gives way to an earlier one.
        css, dropped = _UNKNOWN_DECLARATION.subn("", css)
        self.unsure |= bool(dropped)
        return css


def plain_colours(root: ElementTree.Element) -> list[str]:
    """Rewrite them as a browser with a light theme takes them. Returns any note for the owner."""
    sheets = [each for each in root.iter() if each.tag.endswith("}style")]
    styles = [each.text or "" for each in sheets] + [each.get("style", "") for each in root.iter()]
    rewriter = _Rewriter(";".join(styles))
    for sheet in sheets:
        sheet.text = rewriter.declarations(sheet.text or "")
    for element in root.iter():
        for key, value in element.items():
            if key == "style":
                element.set(key, rewriter.declarations(value))
            elif key in _ATTRIBUTES and "(" in value:
                if plain := rewriter.declarations(f"{key}:{value}").partition(":")[2].strip():
                    element.set(key, plain)
                else:
                    del element.attrib[key]
    return [_NOTE] * rewriter.unsure
