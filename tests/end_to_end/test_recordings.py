"""What labs record: hum, odd rates, ring-downs, drives and sweeps. The data come from closed
forms, SciPy and ngspice."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from conftest import answer, run, save, small_board, spu

TANKS = """two tanks
V1 in 0 0 ac 1 {drive}
Rs in a 2k
L1 a 0 {L1}
C1 a 0 100n
L2 b 0 1m
C2 b 0 {C2}
R2 b 0 {R2}
K1 L1 L2 {K1}
"""
DESIGN = {"L1": 2.2e-3, "C2": 100e-9, "R2": 1000, "K1": 0.3}
BUILT = {"L1": 1.93e-3, "C2": 117e-9, "R2": 860, "K1": 0.26}
TANK_FLAGS = ["--nominal", "tanks.cir", "--probe", "a", "--probe", "b",
              *(word for name in BUILT for word in ("--free", name))]
# With these, noise is all that is left in a sigma.
EXACT = [word for kind in ("bench", "resistance", "capacitance", "inductance")
         for word in ("--tolerance", f"{kind}=0")]


def assert_finds(fit, truth, widest):
    found = {one["name"]: one for one in fit["parameters"]} if "parameters" in fit else fit
    for name, value in truth.items():
        assert abs(found[name]["value"] - value) < 4.5 * found[name]["sigma"], (name, found[name])
        assert found[name]["sigma"] < widest * value, (name, found[name])


def mode(hertz, quality):
    return {"resonance_hz": hertz, "quality_factor": quality}


def kinds(fit):
    return [one["kind"] for one in fit["findings"]]


def tank_noise(rng, cycles, quality, count):
    """Exact samples of a tank's voltage, with a variance of 1."""
    omega = 2 * np.pi * cycles
    step = scipy.linalg.expm(np.array([[-omega / quality, -omega], [omega, 0]]))
    kicks = rng.multivariate_normal([0, 0], np.eye(2) - step @ step.T, count).T
    kicks[:, 0] = rng.standard_normal(2)
    poles, modes = np.linalg.eig(step)
    parts = np.linalg.solve(modes, kicks)
    return sum(modes[0, i] * scipy.signal.lfilter([1], [1, -poles[i]], parts[i])
               for i in range(2)).real


def mains(rng, hertz, count, rate):
    """Sixty harmonics, of a frequency that drifts by 0.1%."""
    turns = np.cumsum(hertz * np.linspace(0.9995, 1.0005, count)) / rate
    return sum(np.sin(2 * np.pi * (k * turns + rng.random())) / k**0.5 * (1 if k % 2 else 0.2)
               for k in range(1, 61))


def decay(cycles, quality, count):
    """From rest at 1."""
    first, second = np.roots([1, 1 / quality, 1]).astype(complex) * 2 * np.pi * cycles
    steps = np.arange(count)
    return ((second * np.exp(first * steps) - first * np.exp(second * steps)) / (second - first)
            ).real


def array(values, name="v.npy"):
    np.save(name, values)
    return name


def hiss(rng, size, count):
    return size * (rng.standard_normal((count, 2)) @ [1, 1j])


def touchstone(name, hertz, ohms, rng):
    values = (ohms - 50) / (ohms + 50) + hiss(rng, 5e-4, len(hertz))
    np.savetxt(name, np.c_[hertz, values.real, values.imag], header="Hz S RI R 50")
    return name


def play_tanks(drive, commands):
    save("tanks.cir", TANKS.format(drive="", **DESIGN))
    save("built.cir", TANKS.format(drive=drive, **BUILT)
         + f".control\nset numdgt=12\n{commands}\nquit\n.endc\n.end\n")
    run("ngspice", "-b", "built.cir")


def tanks_in_time(drive, seconds):
    """The columns are the drive and the two probes, at 1 MS/s."""
    play_tanks(drive, f"tran 1u {seconds} 0 20n\nlinearize\nwrdata out.txt v(in) v(a) v(b)")
    volts = np.loadtxt("out.txt")[:, 1::2]
    return volts + [0, 2e-4, 2e-4] * np.random.default_rng(1).standard_normal(volts.shape)


@pytest.mark.parametrize("hertz", [50, 60])
def test_hum_is_listed_and_set_aside(hertz):
    rng = np.random.default_rng(hertz)
    volts = tank_noise(rng, 0.2, 12, 1 << 16) + mains(rng, hertz, 1 << 16, 8192)
    fit = answer("fit", array(volts + 0.1 * rng.standard_normal(1 << 16)), "--rate", 8192,
                 "--report", "fit.html")
    assert_finds(fit, mode(0.2 * 8192, 12), 0.06)
    listed = np.array([line["frequency_hz"] for line in fit["lines"]]) / hertz
    assert np.allclose(listed, listed.round(), atol=0.05) and {1, 3, 59} <= set(listed.round())
    assert "line, set aside" in Path("fit.html").read_text()


def test_a_narrow_resonance_is_told_from_a_louder_tone():
    rng = np.random.default_rng(1)
    volts = tank_noise(rng, 0.1, 1e4, 1 << 21) + 3 * np.sin(np.arange(1 << 21))
    fit = answer("fit", array(volts + 0.1 * rng.standard_normal(1 << 21)), "--rate", "1M")
    assert_finds(fit, mode(1e5, 1e4), 0.2)
    assert [round(line["frequency_hz"], -2) for line in fit["lines"]] == [159200]


@pytest.mark.parametrize("cycles, quality", [(0.001, 30), (0.001, 0.05), (0.05, 0.6)])
def test_any_rate_and_any_q(cycles, quality):
    rng = np.random.default_rng(2)
    volts = tank_noise(rng, cycles, quality, 1 << 21) + 0.003 * rng.standard_normal(1 << 21)
    fit = answer("fit", array(volts), "--rate", "1M")
    assert_finds(fit, mode(1e6 * cycles, quality), 0.1)
    assert ("overdamped" in kinds(fit)) == (quality < 0.5)


def test_one_pole_gets_its_corner():
    kicks = np.random.default_rng(3).standard_normal(1 << 18)
    fit = answer("fit", array(scipy.signal.lfilter([1], [1, -np.exp(-0.02 * np.pi)], kicks)),
                 "--rate", "100k")
    assert_finds(fit, {"corner_hz": 1000}, 0.05)
    assert not fit["determined"]


def test_every_peak_is_listed():
    rng = np.random.default_rng(4)
    volts = sum(size * tank_noise(rng, cycles, 40, 1 << 18)
                for size, cycles in ((0.5, 0.03), (1, 0.1), (0.3, 0.25)))
    array(volts + 0.1 * rng.standard_normal(1 << 18))
    fit = answer("fit", "v.npy", "--rate", "1M", status=3)
    assert kinds(fit)[0] == "several-peaks" and len(fit["peaks"]) == 3
    for peak, hertz in zip(fit["peaks"], (3e4, 1e5, 2.5e5)):
        assert_finds(peak, mode(hertz, 40), 0.15)


def test_a_spectrum_of_an_odd_segment_keeps_its_rate():
    array(tank_noise(np.random.default_rng(5), 0.1, 3, 1 << 16))
    for rate in (12e6, 12e6 / 7):
        for segment in (255, 256):
            spu("psd", "v.npy", "--rate", rate, "--segment", segment, "-o", "p.csv")
            assert f"samples at {rate / 1e6:#.4g} MHz" in spu("inspect", "p.csv").stdout


@pytest.mark.parametrize("quality, shape", [
    (15, lambda ring: np.r_[np.ones(300), ring]),
    (0.8, lambda ring: np.r_[np.zeros(500), 1 - ring]),
    (3, lambda ring: np.tile(np.r_[ring, 1 - ring], 3)[700:]),
    (40, lambda ring: ring[37:]),
], ids=["released", "step", "square wave", "no pre-trigger"])
def test_a_ring_down_needs_no_flag(quality, shape):
    volts = shape(decay(0.01, quality, 2000)) - 0.2
    volts += 0.004 * np.random.default_rng(6).standard_normal(len(volts))
    fit = answer("fit", array(volts), "--rate", "1M")
    assert fit["response"] == "ringdown"
    assert_finds(fit, mode(1e4, quality), 0.01)


def test_a_ring_down_of_two_modes_gives_both():
    volts = decay(0.02, 30, 3000) + 0.4 * decay(0.023, 25, 3000)
    volts += 0.004 * np.random.default_rng(7).standard_normal(3000)
    first, second = answer("fit", array(volts), "--rate", "1M")["peaks"]
    assert_finds(first, mode(2e4, 30), 0.01)
    assert_finds(second, mode(2.3e4, 25), 0.01)


def test_sigmas_allow_for_correlated_noise():
    # Sigmas for white noise would be some four times too small here.
    trials, pulls = 40, []
    for seed in range(trials):
        kicks = np.random.default_rng(seed).standard_normal(2000)
        volts = decay(0.01, 15, 2000) + scipy.signal.lfilter([0.002], [1, -0.95], kicks)
        fit = answer("fit", array(volts), "--rate", "1M", "--response", "ringdown")
        pulls += [(fit[key]["value"] - value) / fit[key]["sigma"]
                  for key, value in mode(1e4, 15).items()]
    assert abs(np.mean(np.square(pulls)) - 1) < 3.5 * (2 / len(pulls))**0.5


@pytest.mark.parametrize("drive", ["noise", "chirp", "square"])
def test_any_recorded_drive_gives_the_resonator(drive):
    rng, steps, omega = np.random.default_rng(8), np.arange(4000), 2 * np.pi * 0.02
    volts = {"noise": rng.standard_normal(4000), "square": scipy.signal.square(steps / 97.3),
             "chirp": scipy.signal.chirp(steps, 0.005, 4000, 0.06)}[drive]
    out = scipy.signal.lsim(([omega**2], [1, omega / 10, omega**2]), volts, steps)[1]
    array(np.c_[out + 0.02 * rng.standard_normal(4000), volts][300:])
    fit = answer("fit", "v.npy", "--rate", "1M", "--input", 1, "--report", "fit.html")
    assert_finds(fit, mode(2e4, 10), 0.01)
    assert "coherence with the drive" in Path("fit.html").read_text()


def test_the_errors_of_one_recorded_step_are_true():
    rng, omega, step = np.random.default_rng(14), 2 * np.pi * 0.04, 1.0 * (np.arange(7700) > 2700)
    top, bottom, _ = scipy.signal.cont2discrete(([omega**2], [1, omega / 10, omega**2]), 1)
    pulls = []
    for _ in range(30):
        out = scipy.signal.lfilter(top[0], bottom, step) + 0.01 * rng.standard_normal(len(step))
        found = answer("fit", array(np.c_[step, out]), "--rate", "1M", "--input", 0)
        pulls.append((found["quality_factor"]["value"] - 10) / found["quality_factor"]["sigma"])
    assert abs(np.mean(pulls)) < 3.5 / 30**0.5 and np.std(pulls) < 1 + 3.5 / 60**0.5


def test_a_transmission_is_fitted_with_its_cable_and_leakage():
    hertz = np.linspace(1e9, 5e9, 401)
    values = 2e-4j + sum(size / (1 + 1j * 70 * (hertz / at - at / hertz))
                         for size, at in ((0.01, 2e9), (-0.03, 3.9e9)))
    values = values * np.exp(-2j * np.pi * hertz * 3e-9) + hiss(np.random.default_rng(9), 2e-5, 401)
    np.savetxt("s21.csv", np.c_[hertz, 20 * np.log10(abs(values)), np.angle(values, True)],
               delimiter=",", header="f (Hz),S21 (dB),phase (deg)", comments="")
    fit = answer("fit", "s21.csv")
    assert_finds(fit, mode(3.9e9, 70) | {"delay_s": 3e-9}, 0.01)
    assert_finds(fit["peaks"][0], mode(2e9, 70), 0.01)
    assert len(fit["peaks"]) == 2


@pytest.mark.parametrize("wiring", ["parallel", "series"])
def test_a_one_port_gives_l_r_and_c(wiring):
    hertz, parts = np.geomspace(1e5, 5e6, 201), {"L": 2.1e-6, "R": 8, "C": 6.5e-9}
    each = np.array([2j * np.pi * hertz * 2.1e-6, 8 + 0 * hertz, 1 / (2j * np.pi * hertz * 6.5e-9)])
    ohms = each.sum(0) if wiring == "series" else 1 / (1 / each).sum(0)
    fit = answer("fit", touchstone("z.s1p", hertz, ohms, np.random.default_rng(10)))
    assert_finds(fit, parts, 0.005)
    assert f"in {wiring}" in fit["findings"][0]["message"]


def test_data_that_fix_nothing_say_why():
    rng, hertz = np.random.default_rng(11), np.linspace(1e6, 2e6, 201)
    tone = np.sin(0.1 * np.arange(4000))[:, None] + 1e-3 * rng.standard_normal((4000, 2))
    for words in ([touchstone("load.s1p", hertz, 50 + 0 * hertz, rng), "--coupling",
                   "transmission"],
                  [array(tone), "--rate", "1M", "--input", 0],
                  ["v.npy", "--rate", "1M", "--response", "ringdown"]):
        fit = answer("fit", *words, status=3)
        assert not fit["determined"] and fit["findings"][0]["cause"], words


def test_recordings_of_one_resonator_are_fitted_together():
    rng, hertz = np.random.default_rng(12), np.geomspace(1e5, 5e6, 201)
    henries, farads, ohms = 2.1e-6, 6.5e-9, 88
    cycles = 1 / (2 * np.pi * (henries * farads)**0.5 * 12e6)
    quality = ohms * (farads / henries)**0.5
    s = 2j * np.pi * hertz
    touchstone("z.s1p", hertz, 1 / (1 / ohms + 1 / (s * henries) + s * farads), rng)
    array(tank_noise(rng, cycles, quality, 1 << 18) * (ohms * 7e-14 / farads)**0.5, "noise.npy")
    fit = answer("fit", "noise.npy,rate=12M", "z.s1p")
    assert_finds(fit, {"L": henries, "R": ohms, "C": farads}, 0.01)
    # κ0 goes as the square of the channel's gain, which may be 2% off.
    assert fit["kappa0"]["budget"][0] == {
        "source": "gain", "sigma": pytest.approx(7e-14 * 2 * 0.02 / 3**0.5, rel=0.02)}
    assert_finds(answer("fit", "noise.npy,rate=12M", "z.s1p", "--tolerance", "bench=0"),
                 {"kappa0": 7e-14}, 0.01)
    array(decay(1.05 * cycles / 10, quality, 1000) + 1e-3 * rng.standard_normal(1000), "ring.npy")
    assert kinds(answer("fit", "z.s1p", "ring.npy,rate=120M", status=3))[0] == "contradicted"


def test_a_circuit_from_its_step_and_from_its_drive():
    array(tanks_in_time("pulse(1 0 0.2m 10n 10n 1 2)", "2m")[:, 1:])
    for more, widest in ((EXACT, 0.02), ([], 0.04)):
        assert_finds(answer("fit", "v.npy", "--rate", "1M", "--response", "ringdown", *TANK_FLAGS,
                            *more), BUILT, widest)
    array(np.random.default_rng(1).standard_normal((2000, 2)))
    empty = answer("fit", "v.npy", "--rate", "1M", "--response", "ringdown", *TANK_FLAGS, status=3)
    assert "nothing but noise" in empty["findings"][0]["message"]
    array(tanks_in_time("sffm(0 1 15k 40 300)", "4m")[500:])
    assert_finds(answer("fit", "v.npy", "--rate", "1M", "--input", 0, *TANK_FLAGS, *EXACT),
                 BUILT, 0.005)


def test_channels_that_lag_each_other_are_not_taken_for_a_loss():
    """One channel is late and slow, as far as an ordinary bench may be. At the resonances that
    turns its phase by 3°, much as a lossy part would."""
    rate, count, rng = 2e5, 1 << 14, np.random.default_rng(1)
    s = 2j * np.pi * np.fft.rfftfreq(count, 1 / rate)[1:, None, None]
    mutual = BUILT["K1"] * np.sqrt(BUILT["L1"] * 1e-3)
    admittance = (np.diag([1 / 2e3, 1 / BUILT["R2"]]) + s * np.diag([100e-9, BUILT["C2"]])
                  + np.linalg.inv([[BUILT["L1"], mutual], [mutual, 1e-3]]) / s)
    gains = np.linalg.inv(admittance)[:, :, 0] / 2e3
    gains[:, 1] *= np.exp(-0.05 * s[:, 0, 0] / rate) / (1 + s[:, 0, 0] / (2 * np.pi * 2.2 * rate))
    drive = hiss(rng, 1, count // 2) * (np.arange(count // 2) < count // 4)
    volts = np.fft.irfft(np.r_[np.zeros((1, 3)), np.c_[drive, drive[:, None] * gains]], axis=0)
    volts += 0.005 * volts.std(0) * rng.standard_normal(volts.shape)
    save("tanks.cir", TANKS.format(drive="", **DESIGN))
    fit = answer("fit", array(volts[:count // 2]), "--rate", rate, "--input", 0, *TANK_FLAGS)
    assert_finds(fit, BUILT, 0.1)
    named = {one.get("part") for one in fit["findings"] if one["kind"] in ("flaw", "parasitic")}
    assert named and named <= {"delay", "bandwidth"}


def test_a_circuit_from_ngspices_ac_analysis():
    play_tanks("", "ac dec 50 1k 100k\nwrite ac.raw v(b) v(a)")
    found = {one["name"]: one["value"]
             for one in answer("fit", "ac.raw", *TANK_FLAGS, *EXACT)["parameters"]}
    assert {name: found[name] for name in BUILT} == pytest.approx(BUILT, rel=1e-6)


def test_a_circuits_recordings_make_one_fit():
    array(tanks_in_time("pulse(1 0 0.2m 10n 10n 1 2)", "2m")[:, 1:], "step.npy")
    array(tanks_in_time("sffm(0 0.02 15k 40 300)", "4m")[500::2], "chirp.npy")
    files = ["step.npy,rate=1M,response=ringdown", "chirp.npy,rate=500k,input=0"]
    fits = [answer("fit", *some, *TANK_FLAGS, *EXACT) for some in (files, files[:1], files[1:])]
    assert_finds(fits[0], BUILT, 0.02)
    # Most frequencies of this faint chirp hold only noise, which must not lead the search astray.
    assert_finds(answer("fit", files[1], *TANK_FLAGS), BUILT, 0.04)
    joint, *alone = ([one["sigma"] for one in fit["parameters"]] for fit in fits)
    assert np.all(joint < np.min(alone, axis=0))


@pytest.mark.parametrize("noise", [[], ["--noise", "lfsr"]], ids=["white", "locked"])
def test_a_sweep_of_one_cell_anchors_a_board(noise):
    spu("device", "new", "--cells", 3, *noise, "-o", "small.json")
    board = answer("device", "new", "--from", "small.json", "--scatter")
    for cell in board["cells"]:
        cell["capacitance_f"] = [1.07 * farads for farads in cell["capacitance_f"]]
    spu("plan", "small.json", "--for", "fit", "-o", "plan.json")
    spu("simulate", save("board.json", board), "--plan", "plan.json", "-o", "run")
    # No transformer loads the last cell.
    last, hertz = board["cells"][2], np.geomspace(2e5, 5e6, 201)
    s = 2j * np.pi * hertz
    touchstone("z.s1p", hertz, 1 / (1 / last["resistance_ohm"] + 1 / (s * last["inductance_h"])
                                    + s * last["capacitance_f"][3]), np.random.default_rng(13))
    fit = answer("fit", "run", "z.s1p,at=cell2,bank=3", "--nominal", "small.json",
                 "--tolerance", "channel_gain=0")
    assert_finds(fit, {"cell0.C1": board["cells"][0]["capacitance_f"][1],
                       "coupler0-1.C": board["couplers"][0]["capacitance_f"]}, 0.005)
    assert "z.s1p" in fit["anchor"]


def spoil(folder, change):
    """Changes the codes of each capture of a run."""
    for index, path in enumerate(sorted(Path(folder).glob("capture*.npy"))):
        np.save(path, np.round(change(index, np.load(path))).astype(np.int16))


@pytest.mark.parametrize("hertz", [50, 731e3])
def test_a_board_under_hum_or_a_spur_is_sound(hertz):
    small_board()
    rng = np.random.default_rng(14)
    for purpose in ("diagnose", "fit"):
        spu("plan", "small.json", "--for", purpose, "-o", "plan.json")
        spu("simulate", "board.json", "--plan", "plan.json", "-o", purpose)
        # The dither keeps the second rounding from making tones of its own.
        spoil(purpose, lambda index, codes: codes + rng.random(codes.shape) + 10 * np.sin(
            2 * np.pi * (hertz / 12e6 * np.arange(len(codes)) + rng.random()))[:, None])
    assert not answer("diagnose", "diagnose", "--nominal", "small.json")["notes"]
    banks = json.loads(Path("board.json").read_text())["cells"][1]["capacitance_f"]
    fit = answer("fit", "fit", "--nominal", "small.json", "--known", f"cell1.C3={banks[3]}")
    assert_finds(fit, {"cell1.C0": banks[0]}, 0.01)
    assert abs(fit["lines"][0]["frequency_hz"] - hertz) < 2e3


def test_a_capture_of_zeros_does_not_pass():
    small_board()
    spu("plan", "small.json", "--for", "diagnose", "-o", "plan.json")
    spu("simulate", "board.json", "--plan", "plan.json", "-o", "run")
    spoil("run", lambda index, codes: codes * (index != 2))
    result = answer("diagnose", "run", "--nominal", "small.json", status=3)
    assert not result["explained"] and "capture 2" in result["notes"][0]["evidence"]


@pytest.mark.parametrize("rate, ohms", [(2e9, 88), (12e6, 2e5)], ids=["2 GS/s", "Q of 10,000"])
def test_a_board_at_the_extremes(rate, ohms):
    design = answer("device", "new", "--cells", 1) | {"sample_rate_hz": rate}
    design["cells"][0] |= {"resistance_ohm": ohms, "kappa0_a2_per_hz": 3e-12 / ohms}
    board = answer("device", "new", "--from", save("design.json", design), "--scatter")
    truth = board["cells"][0]
    result = answer("characterize", "design.json", "--board", save("board.json", board),
                    "--samples", "8M", "--known", f"cell0.C3={truth['capacitance_f'][3]}",
                    "-o", "out")
    assert_finds(result["fit"], {"cell0.L": truth["inductance_h"],
                                 "cell0.R": truth["resistance_ohm"]}, 0.1)


def test_a_ring_down_of_any_length_is_not_taken_for_noise():
    seconds = np.arange(2**23 + 1) / 1e6 - 5
    ring = np.exp(-np.pi * 2e3 / 314 * abs(seconds)) * np.cos(2 * np.pi * 2e3 * seconds)
    noise = 0.003 * np.random.default_rng(1).standard_normal(len(seconds))
    np.save("long.npy", (ring * (seconds > 0) + noise).astype(np.float32))
    found = answer("fit", "long.npy", "--rate", "1M")["quality_factor"]
    assert abs(found["value"] - 314) < 4.5 * found["sigma"] < 1


def test_a_ring_down_that_lasts_gives_each_mode_as_exactly_as_its_samples_allow():
    samples, noise = np.arange(2**19), 0.01
    modes = [(0.05, 3e4, 1), (0.050011, 1e4, 0.3), (0.131, 9e4, 0.2), (0.021, 30, 2)]
    volts = 0.3 + noise * np.random.default_rng(1).standard_normal(len(samples))
    for cycles, quality, size in modes:
        volts += size * np.exp(-np.pi * cycles / quality * samples) * np.cos(
            2 * np.pi * cycles * (1 - 0.25 / quality**2)**0.5 * samples + cycles * 100)
    fit = answer("fit", array(volts), "--rate", "1M")
    assert len(fit["peaks"]) == len(modes)
    for cycles, quality, _ in modes:
        peak = min(fit["peaks"], key=lambda one: abs(one["resonance_hz"]["value"] - 1e6 * cycles))
        for key, value in (("resonance_hz", 1e6 * cycles), ("quality_factor", quality)):
            assert abs(peak[key]["value"] - value) < 4.5 * peak[key]["sigma"]
    # This is the Cramér-Rao bound of the first mode's rate of decay, were that mode alone.
    rate = np.pi * modes[0][0] / modes[0][1]
    powers = np.exp(-2 * rate * samples) / 2
    bound = noise / (powers @ (samples - np.average(samples, weights=powers))**2)**0.5
    assert 0.9 < fit["quality_factor"]["sigma"] / modes[0][1] * rate / bound < 1.3


def test_a_sweep_with_no_noise_and_no_heading_is_fitted_by_its_columns():
    hertz = np.linspace(0.9e6, 1.1e6, 4001)
    gain = 1 / (1 + 50j * (hertz / 1e6 - 1e6 / hertz))
    np.savetxt("bare.txt", np.transpose([hertz / 1e6, 20 * np.log10(abs(gain)), np.angle(gain)]))
    assert "--columns" in spu("fit", "bare.txt", status=1).stderr
    found = answer("fit", "bare.txt,columns=MHz,dB,rad,band=0.9M:1.1M")
    assert found["quality_factor"]["value"] == pytest.approx(50, rel=1e-6)
