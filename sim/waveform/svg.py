"""A `Diagram` as one SVG picture, with the table of its measures.

The picture has a background of its own, so it is legible on any page, and a dark form.
"""

import math
import re
from collections.abc import Iterator, Sequence
from html import escape
from itertools import count, groupby

import numpy as np

from dmdctl.devices import Target

from .diagram import Diagram, Lane, Measure, Panel, Point, Span, cut
from .tracks import slot_ps

_WIDTH, _MARGIN, _GUTTER = 920, 20, 120
_WAVE, _LANE_GAP, _ARROW_ROW, _PLOT, _TABLE_ROW = 18, 11, 18, 250, 20
#: Edges closer together than this are drawn as a band.
_DENSE = 2.2
#: No letter or digit of the usual fonts is wider on average, at 11 pixels.
_LETTER = 6.4
_UNITS = (("ms", 1e9), ("µs", 1e6), ("ns", 1e3))
_RAIL_COLOURS = {"VOFFSET": "c1", "VBIAS": "c2", "VRESET": "c3"}

#: The rules that take each colour, with its light form and its dark one. They use no CSS variables,
#: which renderers outside a browser may draw as black.
_COLOURS = {
    "svg{color:%}": ("#1b2028", "#e5e8ed"),
    ".page,.plate{fill:%}": ("#fff", "#14171c"),
    ".page{stroke:%}.grid{color:%}": ("#dde1e7", "#303641"),
    ".box{fill:%}": ("#e6eaf0", "#272e39"),
    ".band{fill:%}": ("#aab3c0", "#566172"),
    ".soft{color:%}": ("#59626f", "#9aa4b2"),
    ".zoom{fill:%}.mark{color:%}": ("#0b5cc4", "#79b0ff"),
    ".good{color:%}": ("#17753c", "#4cc47c"),
    ".bad{color:%}": ("#c62222", "#ff7b72"),
    ".c1{color:%}": ("#b35c00", "#f0a044"),
    ".c2{color:%}": ("#8a3fc7", "#c49bff"),
    ".c3{color:%}": ("#007d85", "#45c8d0"),
}
_LIGHT, _DARK = (
    "".join(rules.replace("%", forms[n]) for rules, forms in _COLOURS.items()) for n in (0, 1)
)
_STYLE = f"""
svg{{font-size:12px;font-family:Helvetica,Arial,"Liberation Sans",sans-serif}}
text{{fill:currentColor}}path{{fill:none;stroke:currentColor;stroke-linejoin:round}}
.title{{font-size:17px}}.title,.bold,text.bad{{font-weight:700}}.small{{font-size:11px}}
.middle{{text-anchor:middle}}.end{{text-anchor:end}}.wave{{stroke-width:1.3}}.rail{{stroke-width:2}}
.head{{fill:currentColor;stroke:none}}.zoom{{opacity:.12}}
.lead{{stroke-dasharray:2 2;stroke-width:.8}}.dashed{{stroke-dasharray:6 4}}
{_LIGHT}
@media(prefers-color-scheme:dark){{{_DARK}}}
"""


def _text(x: float, y: float, text: str, kind: str = "") -> str:
    """Text whose middle is at the height `y`."""
    return f'<text x="{x:.1f}" y="{y + 4:.1f}" class="{kind}">{escape(text)}</text>'


def _path(steps: str, kind: str) -> str:
    return f'<path d="{steps}" class="{kind}"/>' if steps else ""


def _rect(left: float, top: float, right: float, height: float, kind: str) -> str:
    size = f'width="{right - left:.1f}" height="{height:.1f}"'
    return f'<rect x="{left:.1f}" y="{top:.1f}" {size} class="{kind}"/>'


def _unit(time_ps: float) -> tuple[str, float]:
    return next((unit for unit in _UNITS if abs(time_ps) >= unit[1]), _UNITS[-1])


def _quantity(measure: Measure, value: float, limit: bool = False) -> str:
    """The value or a limit of `measure`, all in one unit."""
    unit, size = ("V", 1) if measure.volts else _unit(measure.value or measure.low or 0)
    digits = f"{value / size:.{2 if measure.volts or abs(value) >= 10 * size else 3}f}"
    if limit:
        digits = f"{round(value / size, 3):g}"
    return f"{digits} {unit}".replace("-", "\N{MINUS SIGN}")


def _source(source: str) -> str:
    """Without the reasons, which are in the device's description."""
    if source.startswith("assumed"):
        return "assumed"
    if section := re.search(r"\d+(\.\d+)*", source):
        return f"data sheet {section[0]}"
    return "data sheet" if source.startswith("the ") else source


def ticks(low: float, high: float, most: float) -> list[float]:
    """Round numbers from `low` to `high`, no more than `most` steps."""
    rough = (high - low) / most
    decade = 10 ** math.floor(math.log10(rough))
    step = decade * next(factor for factor in (1, 2, 5, 10) if factor * decade >= rough)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


class _Drawing:
    """One panel between `left` and `right`, from `top` down to `bottom`."""

    def __init__(
        self,
        panel: Panel,
        heading: str,
        left: float,
        right: float,
        top: float,
        symbols: Sequence[str],
    ) -> None:
        self._panel, self._left, self._right = panel, left + _GUTTER, right
        self._scale = (right - self._left) / max(panel.end_ps - panel.start_ps, 1)
        # The layers, from the back.
        self._grid: list[str] = []
        self._waves = [_text(left, top, heading, "bold")]
        self._leads: list[str] = []
        self._labels: list[str] = []
        #: The top of each lane, and the volts at the top of the plot with their scale.
        self._tops: dict[str, float] = {}
        self._volts = 0.0, 1.0
        self._top = self.bottom = top + 20

        timed = [(s, m) for s, m in zip(symbols, panel.measures, strict=True) if m.ends]
        self._ends = [end for _, each in timed for end in each.ends or ()]
        arrows = []
        if panel.rails:
            self._plot()
            arrows += self._place(timed)
        order = [lane.name for lane in panel.lanes]
        for lane in panel.lanes:
            self._lane(lane)
            if not panel.rails:
                # A time goes under the lower of the two lanes that it joins.
                own = [
                    (symbol, each)
                    for symbol, each in timed
                    if max((end.lane for end in each.ends or ()), key=order.index) == lane.name
                ]
                arrows += self._place(own)
            self.bottom += _LANE_GAP
        for measure, y in arrows:
            self._arrow(measure, y)
        self._axis()

    def __str__(self) -> str:
        return "\n".join(filter(None, [*self._grid, *self._waves, *self._leads, *self._labels]))

    def _x(self, time_ps: float) -> float:
        x = self._left + (time_ps - self._panel.start_ps) * self._scale
        return min(max(x, self._left), self._right)

    def _y(self, volts: float) -> float:
        return self._top + (self._volts[0] - volts) * self._volts[1]

    def shade(self, detail: Panel, letter: str) -> None:
        """Show where `detail` lies."""
        left, right = self._x(detail.start_ps), self._x(detail.end_ps)
        middle, half = (left + right) / 2, max(right - left, 4) / 2
        height = self.bottom - 26 - self._top
        self._grid.append(_rect(middle - half, self._top - 4, middle + half, height, "zoom"))
        self._labels.append(_text(middle, self._top - 11, letter, "middle small bold mark"))

    def _axis(self) -> None:
        panel, y = self._panel, self.bottom
        low, high = panel.start_ps - panel.zero_ps, panel.end_ps - panel.zero_ps
        unit, size = _unit(max(abs(low), abs(high)) / 2)
        self._grid.append(_path(f"M{self._left} {y:.1f}H{self._right}", "soft"))
        self._grid.append(_text(self._left - 22, y + 13, f"time, {unit}", "end small soft"))
        for tick in ticks(low, max(high, low + 1), (self._right - self._left) / 55):
            x = self._x(panel.zero_ps + tick)
            label = f"{tick / size:g}".replace("-", "\N{MINUS SIGN}")
            self._grid.append(_path(f"M{x:.1f} {y:.1f}v4", "soft"))
            self._grid.append(_text(x, y + 13, label, "middle small soft"))
        self.bottom += 30

    def _plot(self) -> None:
        rails = self._panel.rails
        every = np.concatenate([each.values for each in rails.values()])
        low, high = min(every.min(), 0) - 1.5, max(every.max(), 2) + 1.5
        self._volts = high, _PLOT / (high - low)
        for tick in ticks(low, high, 8):
            y, label = self._y(tick), f"{tick:g} V".replace("-", "\N{MINUS SIGN}")
            self._grid.append(_path(f"M{self._left} {y:.1f}H{self._right}", "grid"))
            self._grid.append(_text(self._left - 6, y, label, "end small soft"))
        # Names stand at the left, at the height that each rail has when it is up.
        heights = {
            name: self._y(each.values[np.abs(each.values).argmax()]) for name, each in rails.items()
        }
        last = math.inf
        logic = iter(("", "soft dashed"))
        for name in sorted(rails, key=heights.__getitem__, reverse=True):
            kind, samples = _RAIL_COLOURS.get(name) or next(logic, ""), rails[name]
            time_ps = np.unique(np.r_[samples.time_ps, self._panel.end_ps])
            time_ps = np.maximum(time_ps, self._panel.start_ps)
            points = [
                (f"{self._x(at):.1f}", f"{self._y(volts):.1f}")
                for at, volts in zip(
                    time_ps, np.interp(time_ps, samples.time_ps, samples.values), strict=True
                )
            ]
            # Of a level stretch, the two ends are enough.
            runs = [list(run) for _, run in groupby(points, lambda point: point[1])]
            kept = [point for run in runs for point in dict.fromkeys((run[0], run[-1]))]
            self._waves.append(_path("M" + "L".join(map(" ".join, kept)), f"rail {kind}"))
            last = min(heights[name], last - 13)
            self._labels.append(_text(self._left - _GUTTER, last, name, f"bold {kind}"))
        self.bottom += _PLOT

    def _lane(self, lane: Lane) -> None:
        if self._panel.rails and not self._tops:
            self.bottom += _LANE_GAP
        top = self._tops[lane.name] = self.bottom
        name = f"{lane.name}[{lane.width - 1}:0]" if lane.width > 1 else lane.name
        kind = "end" if lane.name.isupper() else "end soft"
        self._waves.append(_text(self._left - 8, top + _WAVE / 2, name, kind))
        self.bottom += _WAVE
        if lane.changes is None:
            self._spans(lane.spans, top)
            return
        changes = cut(lane.changes, self._panel.start_ps, self._panel.end_ps)
        values = changes.values.astype(int)
        kept = np.diff(values, prepend=-1) != 0
        xs = [*(self._x(at) for at in changes.time_ps[kept].tolist()), self._right]
        pieces = list(zip(xs, xs[1:], values[kept].tolist(), strict=False))
        steps = ""
        for dense, group in groupby(pieces, lambda piece: piece[1] - piece[0] < _DENSE):
            run = list(group)
            if dense and len(run) > 3:
                self._box(run[0][0], run[-1][1], top, "band", 0)
                steps += f"M{run[-1][1]:.1f} {top + _WAVE:.1f}"
                continue
            for left, right, value in run:
                if lane.width > 1:
                    self._box(left, right, top, "box", 2, f"{value:0{-(-lane.width // 4)}X}")
                    continue
                if lane.activity and value:
                    self._box(left, right, top, "band", 0)
                y = top + _WAVE * (not value)
                steps += f"V{y:.1f}" if steps else f"M{left:.1f} {y:.1f}"
                steps += f"H{right:.1f}"
        self._waves.append(_path(steps, "wave"))

    def _box(
        self, left: float, right: float, top: float, kind: str, slant: float, text: str = ""
    ) -> bool:
        """A value that lasts from `left` to `right`. Returns whether its text fits inside."""
        slant, middle, bottom = min(slant, (right - left) / 2), top + _WAVE / 2, top + _WAVE
        self._waves.append(
            _path(
                f"M{left:.1f} {middle:.1f}L{left + slant:.1f} {top:.1f}H{right - slant:.1f}"
                f"L{right:.1f} {middle:.1f}L{right - slant:.1f} {bottom:.1f}H{left + slant:.1f}Z",
                kind,
            )
        )
        if fits := bool(text) and len(text) * _LETTER + 6 < right - left:
            self._label((left + right) / 2, middle, text, "", "box")
        return fits

    def _label(self, middle: float, y: float, text: str, kind: str, plate: str = "plate") -> None:
        """Text on a plate that hides the lines behind it."""
        half = len(text) * _LETTER / 2 - 1
        self._labels.append(_rect(middle - half, y - 6, middle + half, 12, plate))
        self._labels.append(_text(middle, y, text, f"middle small {kind}"))

    def _spans(self, spans: Sequence[Span], top: float) -> None:
        panel, y = self._panel, top + _WAVE / 2
        self._grid.append(_path(f"M{self._left} {y:.1f}H{self._right}", "grid"))
        shown = [s for s in spans if s.end_ps > panel.start_ps and s.start_ps < panel.end_ps]
        groups: list[list[Span]] = []
        for span in shown:
            if groups and self._x(span.start_ps) - self._x(groups[-1][-1].end_ps) < 60:
                groups[-1].append(span)
            else:
                groups.append([span])
        free = self._left
        for group in groups:
            ends = [(self._x(span.start_ps), self._x(span.end_ps)) for span in group]
            fitted = [
                self._box(left, max(right, left + 1.5), top, "box", 2, span.text)
                for (left, right), span in zip(ends, group, strict=True)
            ]
            # Spans that are too short for their names are named together, on one side.
            names = [span.text for span in group]
            text = ", ".join(names) if len(names) < 3 else f"{names[0]} to {names[-1]}"
            half = len(text) * _LETTER / 2 + 4
            if not any(fitted):
                if ends[0][0] - 2 * half > free:
                    self._label(ends[0][0] - half, y, text, "")
                elif ends[-1][1] + 2 * half < self._right:
                    self._label(ends[-1][1] + half + 2, y, text, "")
            free = ends[-1][1]

    def _place(self, timed: Sequence[tuple[str, Measure]]) -> list[tuple[Measure, float]]:
        """Label each time in the first row that has room for it, and give its arrow's height."""
        rows: list[list[tuple[float, float]]] = []
        placed = []
        for symbol, measure in timed:
            left, right = sorted(self._x(end.time_ps) for end in measure.ends or ())
            text = f"{symbol} = {_quantity(measure, measure.value or 0)}"
            half = len(text) * _LETTER / 2
            # A short arrow has its heads outside.
            out = 8 * (right - left < 14)
            middles = [right + out + half + 3, left - out - half - 3]
            middles = [x for x in middles if self._left <= x - half and x + half <= self._right]
            if 2 * half + 22 < right - left or not middles:
                middles.insert(0, (left + right) / 2)
            # Where there is a choice, a label stands clear of the lines that may pass it.
            lines = [self._x(end.time_ps) for end in self._ends]
            clear = [x for x in middles if all(abs(x - line) > half for line in lines)]
            middles = clear or middles
            options = (
                (row, middle, (min(left - out, middle - half), max(right + out, middle + half)))
                for row in count()
                for middle in middles
            )
            row, middle, extent = next(
                (row, middle, (a, b))
                for row, middle, (a, b) in options
                if row == len(rows) or all(b <= c + 0.1 or d <= a + 0.1 for c, d in rows[row])
            )
            rows += [[]] * (row == len(rows))
            rows[row].append(extent)
            y = self.bottom + 13 + row * _ARROW_ROW
            self._label(middle, y, text, "bad" if measure.broken else "mark")
            placed.append((measure, y))
        self.bottom += len(rows) * _ARROW_ROW
        return placed

    def _arrow(self, measure: Measure, y: float) -> None:
        kind = "bad" if measure.broken else "mark"
        ends = sorted(measure.ends or (), key=lambda end: end.time_ps)
        left, right = (self._x(end.time_ps) for end in ends)
        short = right - left < 14
        self._leads.append(_path(f"M{left - 8 * short:.1f} {y:.1f}H{right + 8 * short:.1f}", kind))
        for end, x, inward in zip(ends, (left, right), (1, -1), strict=True):
            # An end that lies outside the panel has no head.
            if self._panel.start_ps <= end.time_ps <= self._panel.end_ps:
                back = -5 * inward if short else 5 * inward
                self._leads.append(_path(f"M{x:.1f} {y:.1f}l{back} -2.5v5z", f"head {kind}"))
                self._lead(end, x, y, kind)

    def _lead(self, end: Point, x: float, y: float, kind: str) -> None:
        """The line from an arrow's end to the edge or the point of a rail that it stands for."""
        if samples := self._panel.rails.get(end.lane):
            start = self._y(np.interp(end.time_ps, samples.time_ps, samples.values))
            dot = f"M{x - 3:.1f} {start:.1f}a3 3 0 1 0 6 0a3 3 0 1 0 -6 0"
            self._leads.append(_path(dot, f"head {kind}"))
        else:
            start = self._tops[end.lane] + _WAVE / 2
        self._leads.append(
            _path(f"M{x:.1f} {start:.1f}V{y + math.copysign(4, y - start):.1f}", f"lead {kind}")
        )


def _table(measures: Sequence[Measure], symbols: Sequence[str], top: float) -> Iterator[str]:
    columns = [(_MARGIN, ""), (52, ""), (530, "end"), (612, "end"), (694, "end"), (722, "")]
    columns.append((_WIDTH - _MARGIN, "end"))

    def line(row: int, cells: Sequence[str], kinds: Sequence[str]) -> Iterator[str]:
        y = top + row * _TABLE_ROW
        for (x, side), cell, kind in zip(columns, cells, kinds, strict=True):
            yield _text(x, y, cell, f"{side} {kind}".strip()) if cell else ""
        yield _path(f"M{_MARGIN} {y + 10:.1f}H{_WIDTH - _MARGIN}", "grid" if row else "soft")

    headings = ("", "Parameter", "Measured", "Min", "Max", "Limit from", "Result")
    yield from line(0, headings, ["bold"] * len(columns))
    for row, (symbol, each) in enumerate(zip(symbols, measures, strict=True), start=1):
        limits = [
            "" if end is None else _quantity(each, end, True) for end in (each.low, each.high)
        ]
        value = "never" if each.value is None else _quantity(each, each.value)
        verdict = "VIOLATED" if each.broken else "met" if any(limits) else ""
        cells = symbol, each.name, value, *limits, _source(each.source) or "no limit", verdict
        usual = "mark", "", "bold", "", "", "soft", "good"
        yield from line(row, cells, ["bad"] * len(columns) if each.broken else usual)


def draw(diagram: Diagram, target: Target) -> str:
    """The text of an SVG file."""
    numbers, measures = count(1), diagram.measures
    symbols = [f"t{next(numbers)}" if each.ends else "" for each in measures]
    left, right, used = _MARGIN, _WIDTH - _MARGIN, len(diagram.overview.measures)
    overview = _Drawing(diagram.overview, diagram.overview.title, left, right, 80, symbols[:used])
    drawings, width = [overview], (right - left + _MARGIN) // max(len(diagram.details), 1)
    for number, panel in enumerate(diagram.details):
        letter, x = chr(ord("A") + number), left + number * width
        own, used = symbols[used : used + len(panel.measures)], used + len(panel.measures)
        heading, top = f"Detail {letter}. {panel.title}", overview.bottom + 12
        drawings.append(_Drawing(panel, heading, x, x + width - _MARGIN, top, own))
        overview.shade(panel, letter)

    table_top = max(drawing.bottom for drawing in drawings) + 14
    note_y = table_top + (len(measures) + 1) * _TABLE_ROW + 6
    title, height = f"{target.device.title} {diagram.title}", round(note_y + _MARGIN)
    setting = (
        f"Simulated with a {target.profile.status} wire profile, at ideal pins. Not measured on "
        f"hardware. DCLK is {0.5e6 / slot_ps(target):g} MHz."
    )
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" role="img">',
        f"<title>{escape(title)}, simulated</title><style>{_STYLE}</style>",
        _rect(0.5, 0.5, _WIDTH - 0.5, height - 1, "page"),
        _text(left, 28, title, "title"),
        _text(left, 49, setting, "soft"),
        *map(str, drawings),
        *_table(measures, symbols, table_top),
        _text(left, note_y, diagram.note, "small soft"),
        "</svg>\n",
    ]
    return "\n".join(filter(None, parts))
