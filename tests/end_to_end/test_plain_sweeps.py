"""Sweeps with no netlist. The data come from closed forms, and ngspice plays what is saved."""

import json
from pathlib import Path

import numpy as np
import pytest
from conftest import answer, run, save, spu
from test_recordings import assert_finds, hiss, kinds

TAU = 2 * np.pi
WIDE = np.geomspace(1e3, 1e8, 301)
S = 1j * TAU * WIDE
OHMS, S21, S11 = "R (ohm),X (ohm)", "Re(S21),Im(S21)", "Re(S11),Im(S11)"
MICROWAVE = np.linspace(4.95e9, 5.05e9, 1001)


def table(hertz, values, heading=OHMS, noise=1e-3):
    """The noise of an impedance is a share of it."""
    scale = abs(values) if "ohm" in heading else 1
    values = values + scale * hiss(np.random.default_rng(1), noise, len(hertz))
    columns = [values.real, values.imag]
    if "," not in heading:
        columns = [20 * np.log10(abs(values)) if "dB" in heading else abs(values)]
    np.savetxt("sweep.csv", np.transpose([hertz, *columns]), delimiter=",",
               header=f"Frequency (Hz),{heading}", comments="")
    return "sweep.csv"


def mode(at, quality):
    return 1 / (1 + 1j * quality * (MICROWAVE / at - at / MICROWAVE))


def cable(seconds=2e-8):
    return 0.8 * np.exp(-1j * TAU * MICROWAVE * seconds)


@pytest.mark.parametrize("heading", [OHMS, "|Z| (ohm)"])
@pytest.mark.parametrize("name, ohms, truth", [
    ("a resistor", 75 + 0 * S, {"R": 75}),
    ("a coil", 2 + S * 1e-5, {"R": 2, "L": 1e-5, "corner_hz": 2 / 1e-5 / TAU}),
    ("an RC pair", 30 + 1 / (1 / 500 + S * 1e-9), {"R": 500, "C": 1e-9, "series_R": 30}),
    ("a series tank", 8 + S * 2e-8 + 1 / (S * 1e-6), {"R": 8, "L": 2e-8, "C": 1e-6}),
])
def test_a_part_that_does_not_ring_gets_no_resonance(name, ohms, truth, heading):
    fit = answer("fit", table(WIDE, ohms, heading))
    assert fit["circuit"]["name"] == name and not {"resonance_hz", "quality_factor"} & set(fit)
    assert_finds(fit, truth, 0.1)


def test_a_lossy_capacitor_has_its_value_at_a_stated_frequency():
    fit = answer("fit", table(WIDE, 0.5 + 1 / (S * 1e-7 * (S / TAU / 1e3)**-0.02)))
    at = fit["circuit"]["reference_hz"]
    assert_finds(fit, {"R": 0.5, "C": 1e-7 * (at / 1e3)**-0.02, "C_loss_angle": 0.01 * np.pi}, 0.02)


def test_a_crystal_gives_its_series_resonance_from_each_fixture():
    hertz = np.linspace(9.996e6, 10.046e6, 801)
    s, rng = 1j * TAU * hertz, np.random.default_rng(2)
    ohms = 1 / (1 / (12 + s * 11e-3 + 1 / (s * 23e-15)) + s * 4.5e-12)
    truth = {"resonance_hz": (11e-3 * 23e-15)**-0.5 / TAU, "L": 11e-3, "R": 12, "C0": 4.5e-12}
    assert_finds(answer("fit", table(hertz, ohms)), truth, 0.02)
    through = 100 / (100 + ohms)
    waves = np.transpose([one + hiss(rng, 1e-4, 801)
                          for one in (1 - through, through, through, 1 - through)])
    np.savetxt("x.s2p", np.c_[hertz, waves.copy().view(float)], header="Hz S RI R 50")
    fit = answer("fit", "x.s2p")
    ports = (1 / (1 / 100 + 1j * TAU * truth["resonance_hz"] * 4.5e-12)).real
    loaded = {"quality_factor": (11e-3 / 23e-15)**0.5 / (12 + ports)}
    assert_finds(fit, truth | loaded, 0.1)
    # The transmission alone is also that of the crystal's dual, across the ports.
    assert "L" not in answer("fit", table(hertz, through, S21, 1e-4))
    assert_finds(answer("fit", "sweep.csv", "--coupling", "series"), truth | loaded, 0.1)


def test_a_reflection_is_seen_through_a_long_cable():
    hertz = np.geomspace(1e6, 1e8, 401)
    s = 1j * TAU * hertz
    ohms = 1 / (1 / 400 + s * 1e-9 + 1 / (s * 2e-7))
    fit = answer("fit", table(hertz, 0.9 * np.exp(-s * 3e-8) * (ohms - 50) / (ohms + 50), S11))
    level = (2e-7 / 1e-9)**0.5
    # The cable's loss could as well be resistors of the part, which the errors allow for.
    assert_finds(fit, {"L": 2e-7, "C": 1e-9, "quality_factor": 400 / level,
                       "unloaded_q": 400 / level, "coupling_q": 50 / level}, 0.25)
    assert_finds(fit, {"delay_s": 3e-8, "loaded_q": 1 / (1 / 400 + 1 / 50) / level}, 0.01)


@pytest.mark.parametrize("heading, diameter", [(S21, 0.8 + 0.2j), ("S21 (dB)", 0.8 + 0.2j),
                                               (S11, 1.6)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_three_qs(heading, diameter, sign):
    standing = 1 / (1 - 0.05 * cable(3e-8))
    values = cable() * standing * (1 - diameter * mode(5e9, 2000))
    fit = answer("fit", table(MICROWAVE, values.real + 1j * sign * values.imag, heading, 3e-4))
    assert_finds(fit, {"resonance_hz": 5e9, "loaded_q": 2000, "unloaded_q": 1e4, "coupling_q": 2500,
                       "quality_factor": 1e4 if heading == S11 else 2000}, 0.05)
    assert ("other sign" in str(fit["findings"])) == (sign < 0 and "," in heading)


def test_the_size_of_a_reflection_gives_only_the_loaded_q():
    fit = answer("fit", table(MICROWAVE, 1 - 1.6 * mode(5e9, 500), "S11 (dB)"))
    assert_finds(fit, {"loaded_q": 500}, 0.01)
    assert not {"quality_factor", "unloaded_q", "coupling_q"} & set(fit)


def test_ripple_is_background():
    standing = cable() / (1 - 0.1 * cable(6e-8))
    assert "resonance_hz" not in answer("fit", table(MICROWAVE, standing, S21), status=3)
    notches = (1 - 0.3 * mode(4.97e9, 6000)) * (1 - 0.9 * mode(5.02e9, 8000))
    fit = answer("fit", table(MICROWAVE, standing * notches, S21), "--report", "fit.html")
    assert_finds(fit, {"resonance_hz": 5.02e9, "loaded_q": 8000}, 0.02)
    assert len(fit["peaks"]) == 2 and "complex plane" in Path("fit.html").read_text()
    rippled = (1 + 0.004 * np.sin(4 * np.log(WIDE))) / (1 + 1j * WIDE / 2e6)
    fit = answer("fit", table(WIDE, rippled, "real,imag", 1e-4))
    assert_finds(fit, {"corner_hz": 2e6}, 0.02)
    assert "resonance_hz" not in fit


def test_an_impedance_that_no_circuit_explains_is_not_saved():
    ohms = 1 / (1 / 500 + S * 1e-8 + 1 / (S * 1e-4)) + 1 / (1 / 800 + S * 1e-10 + 1 / (S * 1e-6))
    fit = answer("fit", table(WIDE, ohms), "-o", "part.json", status=3)
    assert kinds(fit)[0] == "misfit" and len(fit["peaks"]) == 2 and not Path("part.json").exists()


@pytest.mark.parametrize("skin", [0, 0.02])
def test_a_saved_circuit_plays_in_ngspice_and_stands_on_a_board(skin):
    ohms = 1 / (S * 2e-11 + 1 / (0.4 + S * 2e-6 * (1 + skin * (2 * TAU * 1e6 / S)**0.5)))
    spu("fit", table(WIDE, ohms, noise=1e-4), "-o", "part.json")
    spu("export", "part.json", "-o", "part.cir")
    cards = Path("part.cir").read_text().split("\n.op")[0]
    run("ngspice", "-b", save("ac.cir", f"{cards}\nI1 0 port ac 1\n.control\nac dec 6 10k 100meg\n"
                                        "wrdata z.txt v(port)\nquit\n.endc\n.end\n"))
    played = np.loadtxt("z.txt")[:, 1:] @ [1, 1j]
    assert played == pytest.approx(ohms[60::10], rel=0.02)
    board = answer("device", "new", "--cells", 1)
    board["models"] = {"inductor": {"file": "part.cir", "subcircuit": "part"}}
    shown = json.dumps(answer("device", "new", "--from", save("board.json", board)))
    assert ".subckt part" in shown


@pytest.mark.parametrize("heading, sign", [("real,imag", -1), ("Gain (dB)", 1)])
def test_a_netlist_takes_a_size_alone_and_a_phase_of_the_other_sign(heading, sign):
    hertz = np.geomspace(1e3, 3e5, 201)
    s = sign * 1j * TAU * hertz
    save("f.cir", "filter\nV1 in 0 ac 1\nR1 in a 100\nL1 a out 1m\nC1 out 0 10n\n")
    fit = answer("fit", table(hertz, 1 / (1 + s * 11e-9 * (100 + s * 9e-4)), heading, 1e-4),
                 "--nominal", "f.cir", "--probe", "out", "--free", "L1", "--free", "C1",
                 "--known", "R1=100")
    assert_finds(fit, {"L1": 9e-4, "C1": 11e-9}, 0.01)
    assert ("other sign" in str(fit["findings"])) == (sign < 0)
