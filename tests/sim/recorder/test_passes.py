"""The simulated recorder and its host together, against what was played to its pins."""

import json
import os
import random
import select
import threading
from dataclasses import replace

import numpy as np
import pytest

from dmdctl.cli.main import main
from dmdctl.devices import InputError, find_device, load_profile
from dmdctl.devices.recorder import Trigger
from dmdctl.firmware import ControllerError
from dmdctl.firmware.recorder.takes import IDLE_CLOCKS
from dmdctl.sim.capture.capture import open_capture
from dmdctl.sim.check.check import check_capture
from dmdctl.sim.learn.learn import learn_profile
from dmdctl.sim.learn.picture import calibration_picture
from dmdctl.sim.models.dmd.model import DmdModel
from dmdctl.sim.recorder.replay import Bus
from tests.generator import Controller
from tests.recorder_support import Projector, buses_in, buses_of, clocks, record_from, simulated

DEVICE = find_device("dlp2021")
PROFILE = load_profile(DEVICE).model_dump()
PICTURE = calibration_picture(DEVICE)
PERIOD_PS = 12_500


def controller(planes, profile=PROFILE, **options):
    made = Controller(profile, DEVICE.link.width, parked=True).idle(60)
    made.operate("init").operate("unpark")
    for plane in planes:
        made.load(plane, **options).operate("reset")
    return made.operate("park")


def buses(made, mhz=80):
    return buses_of(made.record(mhz), DEVICE)


@pytest.fixture(scope="module")
def cycle():
    return buses(controller([PICTURE] * 2))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "bus.vcd"


def paused(both, clock, pause_ps):
    """With both clocks stopped before the clock number `clock`."""
    later = pause_ps * (np.arange(len(both[0].words) + 1) >= clock)
    return tuple(replace(bus, time_ps=bus.time_ps + later[: len(bus.words)]) for bus in both)


def start_in(seen, true):
    """Where the words of `seen` are in `true`. They must all be there, one after the other."""
    start = true.words.tobytes().find(seen.words.tobytes())
    assert start >= 0
    return start // 8


def assert_same(seen, true, slack_ps):
    """Each word has its time to within `slack_ps`, and the two tracks agree."""
    late_ps = []
    for ours, theirs in zip(seen, true, strict=True):
        late_ps += [ours.time_ps - theirs.time_ps[start_in(ours, theirs) :][: len(ours.words)]]
    assert np.ptp(np.concatenate(late_ps)) <= slack_ps


@pytest.mark.parametrize(
    "mhz", [pytest.param(n, marks=pytest.mark.slow) for n in (20, 61.3)] + [80]
)
def test_time_is_kept_across_stopped_clocks(path, mhz):
    true = buses(controller([PICTURE] * 2), mhz)
    # Before init ends, between two operations, in a row, and for longer than a counter lasts.
    for clock, pause_ps in ((1290, 300_000), (2000, 7_000_000_000), (6000, 1_234_567)):
        true = paused(true, clock, round(pause_ps * mhz / 1e6) * round(1e6 / mhz))
    record_from(simulated(true, DEVICE), DEVICE, path, timeout_s=0.009)
    seen = buses_in(path, DEVICE)
    # The second load is filled from the first, and so gets its stop too.
    for ours, theirs in zip(seen, true, strict=True):
        ours_ps, theirs_ps = (np.diff(bus.time_ps[:12_000]) for bus in (ours, theirs))
        # A stop is counted in periods, which are measured to some 50 ppm.
        assert (abs(ours_ps - theirs_ps) < 1.1e6 / mhz + 5e-5 * theirs_ps).all()
        assert np.array_equal(ours_ps > 1.1e6 / mhz, theirs_ps > 1.1e6 / mhz)
    np.testing.assert_array_equal(seen[0].words, true[0].words[:-2])


def test_a_long_pause_keeps_its_length_and_its_idle_pattern(path):
    made = Controller(PROFILE, DEVICE.link.width, parked=True).idle(60).operate("init")
    rows, mirrors = buses(made.idle(500).operate("unpark").load(PICTURE).operate("reset"))
    # 20 ms more of the same, which takes several records on both tracks.
    cycle_clocks, at = PROFILE["row"]["slots"] // 2, 5000
    more = 20_000_000_000 // PERIOD_PS // cycle_clocks * cycle_clocks
    order = np.r_[:at, at + np.arange(more) % cycle_clocks, at : len(rows.words)]
    true = tuple(
        Bus(np.arange(len(order)) * PERIOD_PS, bus.words[order]) for bus in (rows, mirrors)
    )
    record_from(simulated(true, DEVICE), DEVICE, path, timeout_s=0.021, trigger="power-up")
    for seen, played in zip(buses_in(path, DEVICE), true, strict=True):
        assert 2 * IDLE_CLOCKS < len(seen.words) < 4 * IDLE_CLOCKS
        number = np.rint((seen.time_ps - seen.time_ps[0]) / PERIOD_PS).astype(int)
        np.testing.assert_array_equal(seen.words, played.words[number])
        assert number[-1] > more + 500 * cycle_clocks


@pytest.mark.slow
def test_check_tells_held_clocks_from_stopped_ones(path, cycle):
    made = Controller(PROFILE, DEVICE.link.width, parked=True).operate("init").operate("unpark")
    made.load(PICTURE).operate("reset").idle(1000).operate("park")
    stopped = paused(cycle, len(cycle[0].words) - 1200, 10**6)
    for true, broken in ((buses(made), {}), (stopped, {"clock-stopped": 2})):
        record_from(simulated(true, DEVICE), DEVICE, path, timeout_s=0.001)
        assert check_capture(open_capture(path, DEVICE), DEVICE).findings.counts == broken


@pytest.mark.slow
def test_an_operation_at_the_first_clock_is_whole_if_the_clocks_stood_still_before(path):
    made = Controller(PROFILE, DEVICE.link.width, parked=True).operate("init").operate("unpark")
    made.load(PICTURE).operate("reset").load(PICTURE).operate("reset").operate("park", mhz=0)
    for pause_ps, guessed in ((10**7, False), (0, True)):
        record_from(simulated(paused(buses(made), 0, pause_ps), DEVICE), DEVICE, path)
        learned = learn_profile([open_capture(path, DEVICE)], DEVICE, PICTURE)
        assert learned.profile.placeholders == ("mirrors.init",) * guessed


@pytest.mark.slow
def test_sac_clk_may_have_a_rate_of_its_own(path, cycle):
    rows, mirrors = cycle
    # Two clocks in three, with those of each operation all kept.
    busy = np.convolve(np.diff(mirrors.words, prepend=0) != 0, np.ones(400), "same") > 0
    words = mirrors.words[busy | (np.cumsum(~busy) % 9 > 3)]
    period_ps = round(rows.time_ps[-1] / len(words))
    slow = Bus(np.arange(len(words)) * period_ps, words)
    record_from(simulated((rows, slow), DEVICE), DEVICE, path, trigger="power-up")
    seen = buses_in(path, DEVICE)
    assert np.diff(seen[1].time_ps).mean() == pytest.approx(period_ps, rel=1e-4)
    assert period_ps > 1.3 * PERIOD_PS
    assert_same(seen, (rows, slow), 2 * period_ps)


@pytest.mark.parametrize(
    ("trigger", "operation", "overflow"),
    [("load", 2, True), ("reset", 0, False), ("power-up", 1, False), ("power-down", 4, False)],
)
def test_a_single_pass_holds_its_event_and_reports_overflow(path, trigger, operation, overflow):
    made = controller([PICTURE] * 2)
    true, start = buses(made), 4000 if trigger == "load" else 0
    after_s = 1e-4 if overflow else 3e-6
    port = simulated(clocks(true, start), DEVICE)
    result = record_from(port, DEVICE, path, trigger=trigger, after_s=after_s)
    assert (result.scenes, result.overflow) == ((trigger,), overflow)
    assert ["overflow" in note for note in result.notes] == [True] * overflow
    rows, mirrors = buses_in(path, DEVICE)
    start_in(rows, true[0])
    last = start_in(mirrors, true[1]) + len(mirrors.words)
    assert 0 < last - made.operations[operation][1] < (3500 if overflow else 500)


def planes_in(path, profile):
    planes = []
    model = DmdModel(DEVICE, profile, on_plane=planes.append)
    for trace in open_capture(path, DEVICE).traces():
        model.feed(trace)
    return [plane.mirrors for plane in planes], model.finish().violations


@pytest.mark.slow
def test_other_planes_and_random_pauses_do_not_mix_with_the_picture(path):
    rng, other = random.Random(0), np.roll(PICTURE, 1, axis=1)
    other[:200] = PICTURE[:200]
    shown = [PICTURE, other, np.zeros_like(PICTURE), PICTURE]
    made = controller([*shown, other], stall=lambda: rng.random() < 0.1)
    projector = Projector(made, buses(made), up=1, down=-1)
    result = record_from(simulated(projector, DEVICE), DEVICE, path)
    assert projector.passes[Trigger.POWER_UP] == projector.passes[Trigger.POWER_DOWN] == 1
    planes, violations = planes_in(path, load_profile(DEVICE))
    assert result.notes == () and violations == []
    assert {plane.tobytes() for plane in planes} == {plane.tobytes() for plane in shown}


@pytest.mark.slow
def test_a_plane_that_comes_only_at_power_up_is_noted(path):
    made = controller([~PICTURE, PICTURE, PICTURE, PICTURE])
    result = record_from(simulated(Projector(made, buses(made)), DEVICE), DEVICE, path)
    assert result.notes == ("1 loads hold only a row or two, as their planes did not come again",)


@pytest.mark.slow
def test_the_longest_rows_and_the_busiest_timelines_fit(path):
    rng = random.Random(1)

    def bits(count):
        return "".join(rng.choice("01") for _ in range(count))

    row = {"slots": 256, "data_start": 200, "loadb": "00".ljust(256, "1")}
    row |= {f"sctrl_{kind}": bits(246) + "a" * 10 for kind in ("first", "next")}
    mirrors = dict(PROFILE["mirrors"])
    # With 5 us of settling and a short park, 30 us leave about this much.
    for name in ("init", "unpark"):
        lines = {line: [{"at": 0, "bits": bits(1900)}] for line in ("sac", "dad", "strobe")}
        oez = [{"at": 1899, "level": 0}] * (name == "unpark")
        mirrors[name] = {"clocks": 1900, "oez": oez, **lines}
    profile = PROFILE | {"row": row | {"sctrl_idle": bits(256)}, "mirrors": mirrors}
    true = buses(controller([PICTURE] * 2, profile))
    result = record_from(simulated(true, DEVICE), DEVICE, path)
    assert result.notes == () and result.passes > 30
    for seen, played in zip(buses_in(path, DEVICE), true, strict=True):
        np.testing.assert_array_equal(seen.words, played.words[:-2])


def _nothing(bus):
    return Bus(bus.time_ps[:0], bus.words[:0])


def _noisy():
    rng = np.random.default_rng(0)
    return lambda rows, mirrors: (
        replace(rows, words=rows.words ^ (rng.random(len(rows.words)) < 0.001) & rows.words >> 1),
        mirrors,
    )


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda rows, mirrors: (_nothing(rows), mirrors), "^DCLK does not run"),
        (lambda rows, mirrors: (rows, _nothing(mirrors)), "^SAC_CLK does not run"),
        (
            lambda rows, m: (rows, replace(m, words=m.words & ~0x44)),
            "no load after a reset.*STROBE",
        ),
        (lambda rows, m: (replace(rows, time_ps=rows.time_ps * 4 // 5), m), "DCLK rings, or"),
        (lambda rows, m: clocks((rows, m), 0, 9000), "no load of 468 rows"),
        (_noisy(), "no plane with a picture comes twice"),
    ],
)
def test_a_fault_is_named_and_an_earlier_file_is_kept(path, cycle, fault, message):
    path.write_text("earlier")
    with pytest.raises(InputError, match=message):
        record_from(simulated(lambda _: fault(*cycle), DEVICE), DEVICE, path, timeout_s=0.0005)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]


@pytest.mark.slow
def test_a_glitch_as_the_clock_starts_is_noted_and_spoils_nothing_after_it(path, cycle):
    rows, mirrors = cycle
    time_ps = np.r_[np.arange(13) * 500, rows.time_ps + 1_000_000]
    glitching = Bus(time_ps, np.r_[rows.words[:1].repeat(13), rows.words])
    later = glitching, replace(mirrors, time_ps=mirrors.time_ps + 1_000_000)
    port = simulated(lambda trigger: later if trigger == Trigger.POWER_UP else cycle, DEVICE)
    (note,) = record_from(port, DEVICE, path).notes
    assert note.startswith("DCLK rings")
    seen = buses_in(path, DEVICE)[0].words
    np.testing.assert_array_equal(seen[-len(rows.words) + 2 :], rows.words[:-2])


def test_a_mirror_pin_that_is_recorded_a_clock_late_is_named(path):
    recording = controller([PICTURE]).record(80)
    level, edges = recording.wires["SAC_BUS"]
    recording.wires["SAC_BUS"] = level, edges + 3500
    port = simulated(buses_of(recording, DEVICE), DEVICE)
    (note,) = record_from(port, DEVICE, path, power_cycle=False).notes
    assert note.startswith("changes of SAC_BUS come while SAC_CLK is high, unlike those of DAD_BUS")
    learned = learn_profile([open_capture(path, DEVICE)], DEVICE, PICTURE)
    assert any(f"the recorder found in bus.vcd that {note}" in each for each in learned.notes)
    assert "the recorder found" in learned.text and "mirrors.reset" in learned.profile.placeholders
    vouched = learn_profile([open_capture(path, DEVICE)], DEVICE, PICTURE, skew_ns={"RESET_OEZ": 0})
    assert "mirrors.reset" not in vouched.profile.placeholders


@pytest.mark.slow
def test_reset_oez_rising_with_the_supply_is_not_taken_for_the_park(path, cycle):
    rows, mirrors = clocks(cycle, 0, len(cycle[0].words) - 1000)
    early = np.arange(len(mirrors.words)) < 100
    up = rows, replace(mirrors, words=np.where(early, mirrors.words & ~0x88, mirrors.words))
    passes = {Trigger.POWER_UP: up, Trigger.POWER_DOWN: clocks(cycle, 8000)}
    record_from(simulated(lambda t: passes.get(t, clocks(up, 2700)), DEVICE), DEVICE, path)
    oez = buses_in(path, DEVICE)[1].words >> 3 & 1
    assert np.diff(oez)[np.diff(oez) != 0].tolist() == [1, -1, 1]


def test_a_projector_that_is_never_switched_is_noted(path, cycle):
    running = clocks(cycle, 2700, len(cycle[0].words) - 1000)
    result = record_from(simulated(running, DEVICE), DEVICE, path, timeout_s=0.0005)
    assert result.scenes == ("running",)
    assert [note.split()[:2] for note in result.notes] == [["no", "power-down"], ["no", "power-up"]]


class Noisy:
    """Flips a bit in, or drops a byte from, some of what passes in each direction."""

    def __init__(self, port, share):
        self._port, self._share, self._rng, self.sleep = port, share, random.Random(2), port.sleep
        self.spoilt = 0

    def _spoil(self, data):
        if not data or self._rng.random() > self._share:
            return data
        self.spoilt += 1
        at = self._rng.randrange(len(data))
        changed = bytes([data[at] ^ 1 << self._rng.randrange(8)]) * self._rng.randrange(2)
        return data[:at] + changed + data[at + 1 :]

    def write(self, data):
        return self._port.write(self._spoil(data))

    def read(self, size):
        return self._spoil(self._port.read(size))


@pytest.mark.slow
def test_noise_on_the_serial_line_changes_nothing(path, cycle):
    port = Noisy(simulated(cycle, DEVICE), 0.03)
    record_from(port, DEVICE, path)
    assert port.spoilt > 10
    np.testing.assert_array_equal(buses_in(path, DEVICE)[0].words, cycle[0].words[:-2])
    with pytest.raises(ControllerError, match="build --recorder"):
        record_from(Noisy(simulated(cycle, DEVICE), 1), DEVICE, path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": find_device("dlp3021")}, "built for 10 DATA pins and 468 rows"),
        ({"trigger": "park"}, "use one of load, reset, power-up, power-down"),
        ({"after_s": 3}, "--after 3000: out of range"),
        ({"timeout_s": 0}, "--timeout 0: out of range"),
    ],
)
def test_what_cannot_be_recorded_is_refused(path, cycle, options, message):
    with pytest.raises(InputError, match=message):
        record_from(simulated(cycle, DEVICE), **{"device": DEVICE, "path": path} | options)


@pytest.mark.slow
def test_the_command_reads_a_real_serial_port(path, cycle, capsys):
    port, (board, terminal), done = simulated(cycle, DEVICE), os.openpty(), threading.Event()

    def serve():
        while not done.is_set():
            if select.select([board], [], [], 0.002)[0]:
                port.write(os.read(board, 64))
                os.write(board, port.read(1000))
            else:
                port.sleep(1e-4)

    (server := threading.Thread(target=serve)).start()
    try:
        command = ["record", "--serial", os.ttyname(terminal), "--device", "dlp2021", "--json"]
        assert main([*command, "-o", str(path)]) == 0
    finally:
        done.set()
        server.join()
        os.close(board), os.close(terminal)
    output = capsys.readouterr()
    assert json.loads(output.out)["notes"] == []
    assert output.err.splitlines()[-2:] == ["Switch the projector off.", "Switch the projector on."]
    np.testing.assert_array_equal(buses_in(path, DEVICE)[0].words, cycle[0].words[:-2])
