"""Skew between the probes gives the right profile, or a refusal that names a pin."""

import random
import re

import pytest

from dmdctl.devices import InputError, find_device, load_profile
from dmdctl.sim.capture.pins import fast_pins
from dmdctl.sim.learn.picture import calibration_picture
from tests.learn_support import DEVICE, PICTURE, assert_alike, power_cycle
from tests.support import random_profile, small_device

TRUE = load_profile(DEVICE).model_dump()


def skewed(sample_mhz=500, **late_ns):
    late_ps = {pin: 1000 * ns for pin, ns in late_ns.items()}
    controller = power_cycle(TRUE, DEVICE, PICTURE)
    return controller.record(sample_mhz=sample_mhz, jitter_ps=100, late_ps=late_ps)


def leads(rng, seed, pins):
    """In turn: all within 4 ns, one pin, a few pins, and all up to 4 ns either way."""
    if seed % 4 == 0:
        return {pin: rng.uniform(0, 4000) for pin in pins}
    if seed % 4 == 1:
        others = [pin for pin in pins if not pin.startswith("DATA")]
        return {rng.choice([*others, rng.choice(pins)]): rng.uniform(-4000, 4000)}
    chosen = rng.sample(pins, rng.randrange(2, 6)) if seed % 4 == 2 else pins
    return {pin: rng.uniform(-4000, 4000) for pin in chosen}


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 4)) for seed in range(300)]
)
def test_skew_never_gives_a_wrong_profile(learn, record_property, seed):
    rng = random.Random(seed)
    name = rng.choice(["dlp3021", "dlp2021"])
    device = small_device(rng.choice([100, 173, 250]), rng.randrange(12, 30), name)
    device = find_device(name) if seed % 25 == 24 else device
    true, picture = (
        random_profile(device, seed, rng.choice([1, 2])).model_dump(),
        calibration_picture(device),
    )
    late_ps = leads(rng, seed, [*fast_pins(device)])
    recording = power_cycle(true, device, picture, lambda: rng.choice([0, 0, 0, 1])).record(
        mhz=rng.choice([79.5, 78, 76.2, 66]),
        sample_mhz=rng.choice([400, 500, 500, 1000]),
        jitter_ps=rng.choice([0, 100, 400]),
        seed=seed,
        late_ps=late_ps,
    )
    try:
        learned = learn(recording, device=device, picture=picture)
    except InputError as error:
        record_property("refused", str(error))
        named = re.findall(r"(\w+) is [\d.]+ ns \w+ or", str(error))
        assert "skew leaves the timing in doubt" in str(error)
        assert named and set(named) <= {*fast_pins(device)}
        # Whoever then measures the leads gets the profile.
        skew_ns = {pin: late_ps.get(pin, 0) / 1000 for pin in fast_pins(device)}
        learned = learn(recording, device=device, picture=picture, skew_ns=skew_ns)
        assert not any("--skew" in note for note in learned.notes)
    assert learned.profile.placeholders == ()
    assert_alike(learned.profile, true, device)


@pytest.mark.parametrize(
    "late_ns",
    [
        {"SAC_BUS": 3.5},
        {"DCLK": -1},
        {"SAC_CLK": -3},
        {"DATA3": 4, "DATA9": -3.5, "TRC": 3},
        {"LOADB": 1.6, "SCTRL": -1.6},
    ],
    ids=str,
)
def test_skew_is_measured_and_corrected(learn, late_ns):
    learned = learn(skewed(**late_ns))
    assert_alike(learned.profile, TRUE, DEVICE)
    (measured,) = learned.skew_ns.values()
    for pin in late_ns.keys() - {"SAC_CLK"}:
        assert measured[pin] == pytest.approx(late_ns[pin], abs=0.5)
        assert abs(late_ns[pin]) < 1.5 or pin in "".join(learned.notes)


@pytest.mark.parametrize(
    ("late_ns", "message"),
    [
        ({"LOADB": 3.5}, r"LOADB is 2\.\d ns early or 3\.\d ns late beside DATA.*--skew LOADB=NS"),
        ({"SCTRL": -3}, "doubt: SCTRL is"),
        ({"DCLK": 3}, "doubt: DCLK is"),
        ({"SAC_BUS": 4, "DAD_BUS": -4}, "doubt: (SAC|DAD)_BUS is"),
        # The data sheet gives this pin no timing, so it may really change just after the edge.
        ({"RESET_OEZ": 4}, "doubt: RESET_OEZ is"),
    ],
    ids=str,
)
def test_skew_that_has_two_readings_is_refused_until_it_is_stated(learn, late_ns, message):
    with pytest.raises(InputError, match=message):
        learn(recording := skewed(1000, **late_ns))
    assert_alike(learn(recording, skew_ns=late_ns).profile, TRUE, DEVICE)


def test_a_skew_that_is_stated_with_the_wrong_sign_is_named(learn):
    notes = learn(skewed(SAC_BUS=3.5), skew_ns={"SAC_BUS": -3.5}).notes
    assert any("shows another delay for SAC_BUS;" in note for note in notes)


def test_four_samples_a_clock_are_enough(learn):
    assert_alike(learn(skewed(320)).profile, TRUE, DEVICE)


def test_a_mirror_pin_that_wanders_is_named(learn):
    recording = skewed()
    recording.wires["DAD_BUS"][1][10] += 3
    with pytest.raises(InputError, match="DAD_BUS changes at no steady time"):
        learn(recording)


@pytest.mark.parametrize("skew_ns", [{"CLOCK": 1}, {"TRC": float("nan")}, {"TRC": 3500}])
def test_a_bad_stated_skew_is_refused(learn, skew_ns):
    with pytest.raises(InputError, match=r"^--skew "):
        learn(skewed(), skew_ns=skew_ns)
