"""The self-test passes a sound board, leaves it as it was, and names what is wrong with others."""

import json
import struct
from dataclasses import replace

import pytest

from dmdctl import platforms
from dmdctl.cli.main import main
from dmdctl.content import ContentOptions, pack
from dmdctl.content.store_noise import store_clip
from dmdctl.devices.datasheets.flash import Action
from dmdctl.devices.registers.status import Fault, Mode, Part, State
from dmdctl.firmware import Client, diagnosis, flash_access, selftest
from dmdctl.sim.engine import engine
from dmdctl.sim.faults import parse_fault
from tests import store_support
from tests.host_support import TARGET, RegisterBank, Rig, pack_clips
from tests.support import noise


def findings(client, *args):
    return {each.part: f"{each.verdict}: {each.detail}" for each in selftest(client, *args)}


def verdicts(found):
    return {part: text.partition(":")[0] for part, text in found.items()}


@pytest.fixture
def quick(monkeypatch):
    """Leaves out the flash, whose test takes thousands of frames."""
    monkeypatch.setattr(diagnosis, "_flash", lambda client: ("not tested", ""))


def test_a_failed_training_points_to_the_lanes(quick):
    bank = RegisterBank(STATUS=State.FAULT, FAULTS=Fault.LINK)
    assert "the wire that `lanes` names" in findings(Client(bank))["power"]


def test_an_unknown_build_is_asked_for_by_every_option_that_its_clip_depends_on(monkeypatch):
    monkeypatch.setattr(diagnosis, "_flash", lambda client: ("passed", ""))
    bank = RegisterBank(STATUS=State.STANDBY, PARTS=Part.FRAME_STORE, MODE=Mode.SHOW)
    advice = findings(Client(bank))["sdram"]
    for option in ("--device", "--board", "--profile", "--clock", "--flash-lanes"):
        assert option in advice


SOUND = {**dict.fromkeys(("clocks", "power", "sensor", "flash"), "passed"), "sdram": "not built"}


@pytest.mark.parametrize("blank", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_sound_board_passes_and_keeps_its_flash(tmp_path, blank):
    rig = Rig(None if blank else pack_clips(tmp_path, "ab"))
    places = (0, TARGET.flash.capacity - 65536)
    before = [rig.session.read_image(at, 65536) for at in places]
    found = findings(rig.client())
    assert verdicts(found) == SOUND and "25.0 C" in found["sensor"]
    assert [rig.session.read_image(at, 65536) for at in places] == before
    rig.finish()


@pytest.mark.parametrize(
    ("fault", "part", "words"),
    [
        ("pll-unlock", "clocks", "has stopped or stalled before"),
        ("brownout-pulse", "power", "tie it to ground"),
        ("proj-off", "power", "it needs PROJ_ON"),
        ("sensor-missing", "sensor", "no reading from the TMP411"),
    ],
)
def test_a_fault_is_put_in_words(tmp_path, monkeypatch, quick, fault, part, words):
    monkeypatch.setattr(diagnosis, "_PATIENCE_S", 1e-3)
    rig = Rig(pack_clips(tmp_path, "a"), faults=[parse_fault(f"{fault}@10")])
    assert rig.session.run_until(lambda: rig.session.exposures, 10**10)
    assert rig.session.run_until(lambda: not rig.session.surroundings.pending, 10**11)
    rig.sleep(1e-3)
    found = findings(rig.client())
    assert found[part].startswith("failed") and words in found[part]


@pytest.mark.slow
@pytest.mark.parametrize(("delay_ns", "words"), [(14, "not steady"), (22, "too early; raise")])
def test_a_flash_that_is_slower_than_its_board_file_says(monkeypatch, delay_ns, words):
    slower = replace(TARGET, flash=replace(TARGET.flash, delay_ns=delay_ns))
    config = engine.flash_config
    monkeypatch.setattr(engine, "flash_config", lambda _, timing: config(slower, timing))
    assert words in findings(Rig(None).client())["flash"]


@pytest.mark.slow
def test_a_missing_flash_is_named_and_nothing_is_erased(monkeypatch):
    monkeypatch.setattr(flash_access, "_TIMEOUT_S", 1e-3)
    rig = Rig(None)
    rig.session.engine.write_flash(TARGET.flash.capacity - 8192, b"kept")
    assert findings(rig.client())["flash"].startswith("not tested: the flash holds something")
    rig.session.surroundings.board.upset("FLASH_STUCK")
    assert findings(rig.client())["flash"].startswith("failed: the flash stays busy")
    assert rig.session.read_image(TARGET.flash.capacity - 8192, 4) == b"kept"


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda byte: byte | 0x44, "only DQ2 reads wrong"),
        (lambda byte: byte & ~0x88, "DQ3 always reads low"),
        (lambda byte: 0, "all zeros"),
        (lambda byte: 0xFF, "takes no writes"),
    ],
)
def test_a_bad_lane_is_named(monkeypatch, spoil, words):
    pages = {}

    def run(flash, job):
        pages.update({job.address: job.page} if job.page else {})
        if job.action == Action.ERASE_SECTOR:
            pages.clear()
        page = bytes(map(spoil, pages.get(job.address, b"\xff" * 256)))
        return struct.unpack("<64I", page)[: len(job.fetch)]

    monkeypatch.setattr(flash_access.FlashAccess, "_run_alone", run)
    assert words in findings(Rig(None).client())["flash"]


@pytest.mark.slow
def test_the_sdram_passes_until_a_line_reads_wrong():
    rig, clip = store_support.Rig(), store_clip(store_support.TARGET)
    assert verdicts(findings(rig.host, clip)) == SOUND | {"sdram": "passed"}
    rig.engine["SDRAM_FLIP"] = 1 << 9
    assert findings(rig.host, clip)["sdram"].startswith("failed: planes come back from it changed")


def test_ctl_prints_the_findings_and_exits_1_on_a_failure(tmp_path, capsys, monkeypatch, quick):
    monkeypatch.setattr(platforms, "find_target", lambda *args, **options: TARGET)
    words = ["ctl", "--sim", str(pack_clips(tmp_path, "a")), "selftest"]
    assert main(words) == 0 and "sensor: passed: the TMP411" in capsys.readouterr().out
    monkeypatch.setattr(diagnosis, "_sensor", lambda client: ("failed", "why"))
    assert main(words) == 1 and "sensor: failed: why" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("board", "sdram"), [("icebreaker", "not built"), ("icesugar-pro", "passed")]
)
def test_shipped_boards_at_full_size(tmp_path, capsys, board, sdram):
    target, image = platforms.find_target("dlp2021", board), tmp_path / "noise.img"
    pack([noise(target)], target, image, ContentOptions(native=True, mono=True, bits=1, fps=200))
    words = ["selftest", "play", "0", "wait", "15", "status", "--json"]
    assert main(["ctl", "--sim", str(image), "--board", board, *words]) == 0
    found, *_, status = (each["result"] for each in json.loads(capsys.readouterr().out)["results"])
    assert [each["verdict"] for each in found[-2:]] == ["passed", sdram]
    assert status["state"] == "showing" and status["faults"] == []
