"""A diagram's times come from the pins: they move with them, and are marked when out of limits."""

from dataclasses import replace
from functools import cache
from io import BytesIO
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

import numpy as np
import pytest
import resvg_py
from PIL import Image

from dmdctl.content import ContentOptions, pack
from dmdctl.gateware.features import Features
from dmdctl.sim import simulate
from dmdctl.sim.faults import parse_fault
from dmdctl.sim.models.dmd.model import DmdModel
from dmdctl.sim.models.trace import Changes
from dmdctl.sim.session import MS, Session, shared_controller
from dmdctl.sim.waveform.scope import NAMES, Scope
from dmdctl.sim.waveform.svg import draw
from tests.sim.test_sublvds import TARGETS
from tests.sim.test_waves import texts
from tests.support import noise, small_target

LVCMOS, SUBLVDS = small_target(), TARGETS["dlp160ap"]
OPTIONS = ContentOptions(native=True, gamma=1, bits=2, fps="max")
SVG = "{http://www.w3.org/2000/svg}"


@cache
def run(serial=False, skew_ns=0, fault=None):
    """The diagrams of a short run, the model's findings, and the chunks that it was given."""
    target, traces = SUBLVDS if serial else LVCMOS, []
    with TemporaryDirectory() as folder:
        pack(noise(target), target, image := Path(folder) / "image", OPTIONS)
        faults = [parse_fault(fault)] if fault else []
        controller = shared_controller(target, Features())
        session = Session(controller, image, faults=faults, clock_skew_ns=skew_ns)
    scope = Scope(session.model, target)
    session.model.watchers.append(lambda trace, _: traces.append(trace))
    session.run_until(lambda: session.exposures > 2, 4 * MS if serial else 2 * MS)
    findings = session.power_down()
    return scope.diagrams, findings, traces[:-1]


def replay(target, traces):
    scope = Scope(model := DmdModel(target.device, target.profile), target)
    for trace in traces:
        model.feed(trace)
    return scope, model


def measure(diagram, start):
    (found,) = [each for each in diagram.measures if each.name.startswith(start)]
    return found


def broken(diagram):
    return [each.name for each in diagram.measures if each.broken]


def words(diagram, target=LVCMOS):
    return list(ElementTree.fromstring(draw(diagram, target)).iter(f"{SVG}text"))


@pytest.mark.parametrize("serial", [False, True])
def test_a_clean_run_meets_every_limit_and_says_that_it_is_simulated(serial):
    diagrams, findings, _ = run(serial)
    assert not findings.violations
    assert tuple(diagrams) == NAMES
    for diagram in diagrams.values():
        text = " ".join(each.text for each in words(diagram, SUBLVDS if serial else LVCMOS))
        assert "Simulated with a placeholder wire profile" in text
        assert len(diagram.measures) >= 4
        assert "VIOLATED" not in text


def test_setup_and_hold_follow_the_clock_and_are_marked():
    clean, skewed = run()[0]["row-load"], run(skew_ns=2.5)[0]["row-load"]
    for name, shift_ps in (("DATA setup", 2500), ("DATA hold", -2500), ("DCLK period", 0)):
        assert measure(skewed, name).value - measure(clean, name).value == pytest.approx(
            shift_ps, abs=1
        )
    assert measure(clean, "DATA hold").value == pytest.approx(1e12 / 79.5e6 / 4, abs=1)
    assert "LOADB hold after either edge of DCLK" in broken(skewed)
    assert all("hold" in name for name in broken(skewed))
    red = [each.text for each in words(skewed) if "bad" in each.get("class").split()]
    assert {"0.644 ns", "1 ns", "VIOLATED"} <= set(red)
    assert any(text.endswith("= 0.644 ns") for text in red)


def test_a_lane_is_measured_as_the_model_measures_it():
    diagrams, findings, traces = run(serial=True)
    hold_ns = min(m.worst_ns for m in findings.margins if m.name.endswith("after DCLK"))
    clean = measure(diagrams["row-load"], "Lane hold")
    assert clean.value == pytest.approx(hold_ns * 1e3, abs=2)

    # Training would undo a skew that was there from the start.
    def drifted(slots):
        return replace(slots, clock_delay_ps=slots.clock_delay_ps + clean.value - 100)

    scope, model = replay(SUBLVDS, [replace(t, slots=[*map(drifted, t.slots)]) for t in traces])
    assert "hold" in model.finish().counts
    late = measure(scope.diagrams["row-load"], "Lane hold")
    assert late.broken
    assert late.value == pytest.approx(100, abs=2)


def test_light_that_comes_early_is_marked():
    diagrams, _, traces = run()

    def early(trace):
        lines = {name: Changes(c.time_ps - 500_000, c.values) for name, c in trace.lines.items()}
        return replace(trace, lines=lines)

    scope, model = replay(LVCMOS, map(early, traces))
    assert "light-while-moving" in model.finish().counts
    before, after = diagrams["mirror-reset"], scope.diagrams["mirror-reset"]
    name = "Reset end to light on"
    assert measure(after, name).value == measure(before, name).value - 500_000
    assert broken(after) == [name]


def test_rails_out_of_order_are_marked():
    diagrams, _, traces = run(serial=True)
    assert 2 * MS < measure(diagrams["power-up"], "VOFFSET at 6 V to VBIAS").value < 2.2 * MS

    def hasty(trace):
        vbias = trace.rails["VOFFSET"]
        return replace(
            trace, rails={**trace.rails, "VBIAS": replace(vbias, values=vbias.values * 1.8)}
        )

    scope, model = replay(SUBLVDS, [hasty(trace) if trace.rails else trace for trace in traces])
    assert "bias-delay" in model.finish().counts
    delay = measure(scope.diagrams["power-up"], "VOFFSET at 6 V to VBIAS")
    assert delay.broken
    assert delay.value < 0


def test_a_rail_that_fails_before_the_park_is_marked():
    diagrams, findings, _ = run(fault="voffset-short@20")
    assert "power-off-unparked" in findings.counts
    assert "Park end to the first rail out of range" in broken(diagrams["power-down"])
    assert not broken(diagrams["power-up"])


@pytest.mark.parametrize(
    "case", [{}, {"serial": True}, {"skew_ns": 2.5}, {"fault": "voffset-short@20"}]
)
def test_no_two_labels_overlap(case):
    for diagram in run(**case)[0].values():
        boxes = []
        for text in words(diagram):
            kinds, x, y = text.get("class").split(), float(text.get("x")), float(text.get("y"))
            width = 5.8 * len(text.text)
            left = x - width * (0.5 if "middle" in kinds else "end" in kinds)
            assert 0 < left < left + width < 920, text.text
            boxes.append((left, left + width, y, text.text))
        for a, b in combinations(boxes, 2):
            assert a[1] <= b[0] or b[1] <= a[0] or abs(a[2] - b[2]) >= 11, (a, b)


def test_what_is_held_does_not_grow_with_the_run():
    traces = run()[2]
    scope, model = replay(LVCMOS, traces)
    last, held = traces[-1], []
    nothing = Changes(last.pins.time_ps[:0], last.pins.values[:0])
    for n in range(1, 81):
        now = np.array([last.end_ps + n * MS])
        rails = {name: Changes(now, np.zeros(1)) for name in last.rails}
        model.feed(replace(last, end_ps=int(now[0]), pins=nothing, lines={}, rails=rails))
        held.append(sum(len(each) for each in vars(scope).values() if hasattr(each, "popleft")))
    assert held[-1] == held[39] < 30


def test_a_violation_is_text_in_the_vcd_at_its_time(tmp_path):
    vcd = tmp_path / "run.vcd"
    result = simulate(noise(LVCMOS), LVCMOS, None, OPTIONS, faults=["pll-unlock@20"], vcd=vcd)
    first = result.findings.violations[0]
    time_ps, text = texts(vcd, "violation")[1]
    assert time_ps == round(first.time_ns * 1e3)
    assert text.startswith(first.rule)
    assert first.detail in text


def test_a_renderer_that_is_no_browser_draws_dark_lines_on_white():
    png = resvg_py.svg_to_bytes(svg_string=draw(run()[0]["row-load"], LVCMOS))
    greys = np.array(Image.open(BytesIO(bytes(png))).convert("L"))
    assert np.median(greys) == 255
    assert (greys < 100).sum() > greys.shape[1]
