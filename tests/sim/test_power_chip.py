"""Whole projectors around each modelled power chip, and the model's own rules."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bench.fault_runs import alone, fitting, run_together, session_on
from dmdctl.content import ContentOptions, pack
from dmdctl.devices import InputError
from dmdctl.devices.datasheets.power_chips import POWER_CHIPS, find_power_chip
from dmdctl.devices.datasheets.supplies import CAUTIOUS, QUICK
from dmdctl.devices.registers import table as regs
from dmdctl.devices.registers.status import Fault, Part, State
from dmdctl.devices.support.errors import BoardError
from dmdctl.firmware import Client
from dmdctl.firmware.diagnosis import selftest
from dmdctl.gateware import Controller, Features
from dmdctl.gateware.supervision.phases import Phase, durations_us
from dmdctl.platforms import find_board
from dmdctl.sim.faults import Injection
from dmdctl.sim.host import SpiHost
from dmdctl.sim.models.board.dlpa import SHEETS
from dmdctl.sim.models.board.rails import US
from dmdctl.sim.session import MS, Session, simulated_controller
from dmdctl.sim.transport import SessionPort, SimTransport
from tests.support import sublvds_target

LIMITS = (700, 500, 300)
SIZE = (70, 6)


def controller_with(name, **changes):
    chip = find_power_chip(name, LIMITS, **changes)
    return simulated_controller(sublvds_target(chip.device, SIZE), Features(power_chip=chip))


@pytest.mark.slow
@pytest.mark.parametrize("name", POWER_CHIPS)
def test_starts_from_the_chips_defaults_shows_dims_and_parks(name, tmp_path):
    """With the chip's real waits."""
    controller, frames = controller_with(name), []
    picture = np.random.default_rng(0).integers(0, 256, (*SIZE[::-1], 3), np.uint8)
    options = ContentOptions(fps=120, gamma=1, native=True)
    pack(picture, controller.target, tmp_path / "image", options)
    transport = SimTransport(controller, tmp_path / "image", on_frame=frames.append)
    session, client = transport.session, Client(transport)

    def next_frame():
        """The first that starts from now."""
        count = session.exposures + 1
        assert session.run_until(lambda: session.exposures > count, 30 * MS)
        session.run_for(20 * US)
        session.flush()
        return frames[-1]

    assert np.array_equal(next_frame().codes, picture)
    assert np.array_equal(frames[0].codes, picture)
    assert np.multiply(frames[0].currents, 1023) == pytest.approx(LIMITS)
    client.brightness(0.25)
    assert np.multiply(next_frame().currents, 1023) == pytest.approx(np.divide(LIMITS, 4), abs=1)
    client.write(regs.LED_PWM.address, 0xFFFF_FFFF)
    assert np.multiply(next_frame().currents, 1023) == pytest.approx(LIMITS, abs=1)
    client.write(regs.LED_PWM.address, 0x3FFF_FFFF)
    assert max(next_frame().currents) < 0.001

    session.surroundings.inject(Injection("pmic-hot", session.now_ps / US + 1, from_start=True))
    session.wake_parts()
    client.sleep(1e-3)
    status = client.status()
    assert (status.state, status.summary()["power_chip"]) == (State.FAULT, "thermal-shutdown")
    findings = session.power_down()
    assert findings.parked and not findings.violations


@pytest.mark.slow
@pytest.mark.parametrize("name", POWER_CHIPS)
def test_parks_on_each_of_the_chips_faults_with_no_violation(name):
    kinds = [kind for kind in fitting(name) if kind.startswith("pmic-")]
    for outcome in run_together([alone(kind, build=name) for kind in kinds]):
        assert (outcome.problems, outcome.unavoidable) == ([], {}), outcome.scenario
        assert outcome.reaction.parked <= 32
    assert len(kinds) == (10 if name == "dlpa3085" else 12)


def test_a_host_dims_a_power_chip_and_learns_why_it_stopped():
    host, frames = SpiHost(82_500_000), []
    session = session_on("dlpa2005", parts=[host], on_frame=frames.append)
    assert session.run_until(lambda: session.exposures > 1, 10 * MS)
    client = Client(SessionPort(session, host))
    assert Part.POWER_CHIP | Part.CURRENTS in client.parts()
    client.brightness(0.5)
    client.sleep(1e-3)
    session.surroundings.inject(Injection("pmic-led", session.now_ps / US + 1, from_start=True))
    session.wake_parts()
    client.sleep(1e-3)
    status = client.status()
    assert (status.faults, status.power_chip) == (Fault.BROWNOUT, "led-driver")
    assert not session.power_down().violations
    codes = [round(frame.currents[0] * 1023) for frame in (frames[0], frames[-2])]
    assert codes == [700, 350]
    # The write is over before this part's mirrors have settled.
    assert np.ptp([frame.any_led_ps for frame in frames[:-1]]) < 100


@pytest.mark.slow
def test_a_bench_keeps_down_the_rails_that_a_dlpa2000_raises_by_itself():
    features = Features(power_chip=find_power_chip("dlpa2000", 1, rise_us=2_000), supplies=CAUTIOUS)
    controller = Controller(sublvds_target("dlp160ap", SIZE), features)
    session = Session(controller, None)
    session.run_for(20 * MS)
    assert session.state == State.STANDBY
    assert not session.finish().violations

    deaf = Session(controller, None)
    deaf.surroundings.board.dlpa.stuck["PMIC_MOSI"] = 0
    deaf.run_for(7 * MS)
    assert {each.rule for each in deaf.finish().violations} == {"bench-energized"}


@pytest.mark.parametrize("name", ["dlpa2000", "dlpa2005"])
def test_a_bench_gives_up_on_a_deaf_chip_before_vbias_rises(name):
    target, patient = sublvds_target("dlp160ap", SIZE), replace(CAUTIOUS, timeout_us=500_000)

    def timeout_us(**changes):
        features = Features(power_chip=find_power_chip(name, 1), **changes)
        return durations_us(target, features)[Phase.LOGIC_UP]

    # On an ECP5's own oscillator a wait may be half as long again.
    assert 1.5 * timeout_us(supplies=patient) < SHEETS[name].vbias_us
    assert timeout_us(supplies=QUICK) == QUICK.timeout_us
    assert timeout_us(supplies=patient, energize=True) == patient.timeout_us


@pytest.mark.slow
def test_the_model_notices_a_wait_that_is_too_short_and_a_current_that_is_too_high():
    session = session_on("dlpa2000")
    dlpa = session.surroundings.board.dlpa
    dlpa.sheet = replace(dlpa.sheet, vbias_us=145_000, highest_code=699)
    session.run_for(5 * MS)
    with pytest.raises(BoardError, match="power chip: a current was set to 700"):
        session.finish()
    assert "operation-unpowered" in {each.rule for each in session.model.violations}


@pytest.mark.slow
def test_the_selftest_names_the_wrong_chip():
    host = SpiHost(82_500_000)
    session = session_on("dlpa2000", parts=[host], faults=[Injection("pmic-wrong", 0, True)])
    session.run_for(4 * MS)
    power = {each.part: each for each in selftest(Client(SessionPort(session, host)))}["power"]
    assert power.verdict == "failed"
    assert "the wrong chip: its ID starts with 0xD" in power.detail


def board_with(tmp_path, table):
    text = find_board("ecp5-evn")._file.read_text().replace("led_limit = 90", table)
    (tmp_path / "board.toml").write_text(text)
    return find_board(tmp_path / "board.toml")


def test_a_board_file_chooses_the_chip_and_the_option_overrides_it(tmp_path):
    assert find_board("ecp5-evn").features.power_chip is None
    board = board_with(
        tmp_path, 'name = "DLPA2005"\nled_limit = [1, 2, 3]\nrise_us = 5000\nnumber = 9'
    )
    chip = board.features_for(board.target("dlp160ap")).power_chip
    assert (chip.name, chip.led_limit, chip.rise_us.value, chip.number) == (
        "dlpa2005",
        (1, 2, 3),
        5000,
        9,
    )
    assert board.with_power_chip("dlpa2005").features.power_chip == chip
    other = board.with_power_chip("dlpa2000").features.power_chip
    assert other == find_power_chip("dlpa2000", [1, 2, 3])
    with pytest.raises(InputError, match="DLPA2005: does not suit DLP391TP; use dlpa3085"):
        board.with_power_chip(device="dlp391tp")
    with pytest.raises(InputError, match="hx8k sets no limit for the LEDs' current"):
        find_board("hx8k").with_power_chip("dlpa2000")
    with pytest.raises(InputError, match="DLPA2000: does not suit DLP3021-Q1; leave it out"):
        find_board("hx8k").with_power_chip("dlpa2000", "dlp3021")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"name": "dlpa9"}, "unknown power chip 'dlpa9'"),
        ({"led_limit": 776}, "a DLPA2000 takes codes from 0 to 775"),
        ({"led_limit": [1, 2]}, "give one, or three"),
        ({"led_limit": True}, "led_limit"),
        ({"number": 15}, "could not be told from no chip"),
        ({"number": 0xB3}, "only the high half"),
        ({"rise_us": 0}, "rise_us: is 0"),
        ({"rise_us": 180}, "use 2,000 to 10,000,000 microseconds"),
    ],
)
def test_refuses_a_bad_table(tmp_path, table, message):
    keys = {"name": "dlpa2000", "led_limit": 1} | table
    with pytest.raises(InputError, match=message):
        board_with(tmp_path, "\n".join(f"{key} = {json.dumps(each)}" for key, each in keys.items()))
