"""Circuits that are not linear, against closed forms and SciPy's integrators."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.signal
import spukit
from conftest import ROOT, answer, save, spu

WELL = """* a double well
.param gm=110u cubic=100u
I1 0 out 0
R1 out 0 100k
C1 out 0 10n
B1 0 out I={gm}*v(out)-{cubic}*v(out)*v(out)*v(out)
.end
"""
DUFFING = """* a resonator with a cubic spring
.param cubic=3
V1 in 0 0
B1 a 0 V=v(in)-{cubic}*v(out)*v(out)*v(out)
R1 a b 100
L1 b out 0.1
C1 out 0 100n
.end
"""
LINEAR = "* a resonator\nV1 in 0 0\nR1 in b 100\nL1 b out 0.1\nC1 out 0 100n\n.end\n"
RESONANCE_HZ = 1 / (2 * np.pi * np.sqrt(0.1 * 100e-9))
DENSITY = 7e-7
HEAT = DENSITY**2 / 4e-8
CHIPS = {"noise_source": {"kind": "gold31", "clock_hz": 16e3, "filter_hz": 12e3}}


def circuit(name, netlist, source, rate, **more):
    return save(f"{name}.json", {
        "format": "spukit-circuit", "version": 2, "netlist": save(f"{name}.cir", netlist),
        "sample_rate_hz": rate, "probes": ["out"], "sources": [source],
        "tolerances": {"resistance": 0, "capacitance": 0, "inductance": 0}} | more)


def well(name="well", **more):
    return circuit(name, WELL, {"name": "I1", "density": DENSITY}, 80e3, **more)


def kinds(result):
    return [one["kind"] for one in result.get("fit", result)["findings"]]


def pulls(fitted, **truth):
    found = {one["name"]: one for one in json.loads(Path(fitted).read_text())["fit"]["parameters"]}
    return np.abs([(found[name]["value"] - truth[name]) / found[name]["sigma"] for name in truth])


def duffing_response(samples, henries=0.1, cubic=3.0):
    """A sum of tones, and the answer to it from rest. The tones fade in."""
    rng = np.random.default_rng(1)
    hertz, phases = rng.uniform(100, 2500, 40), rng.uniform(0, 2 * np.pi, 40)

    def drive(t):
        return 0.02 * np.sin(2 * np.pi * hertz * t + phases).sum() * np.tanh(t * 200)**4

    def flow(t, x):
        return [x[1] / 100e-9, (drive(t) - 100 * x[1] - x[0] - cubic * x[0]**3) / henries]
    times = np.arange(samples) / 16e3
    path = scipy.integrate.solve_ivp(flow, times[[0, -1]], [0, 0], "DOP853", times, rtol=1e-8,
                                     atol=1e-12, max_step=1e-4)
    return np.array([drive(t) for t in times]), path.y[0]


def test_a_well_follows_boltzmanns_law_whatever_the_threads():
    device = spukit.load_device(well())
    volts = spukit.simulate(device, samples=2**20, threads=1)[:, 0]
    grid = np.linspace(-3, 3, 2001)
    law = np.exp((1e-4 * grid**2 / 2 - 1e-4 * grid**4 / 4) / HEAT)
    # A square forgets itself in some 10 samples, and scatters by about 60% of its mean.
    sigma = 0.6 * np.sqrt(2 * 10 / len(volts))
    assert np.mean(volts**2) == pytest.approx(law @ grid**2 / law.sum(), rel=4 * sigma)
    assert np.array_equal(volts, spukit.simulate(device, samples=2**20, threads=2)[:, 0])


def test_a_drive_is_played_to_the_stated_accuracy():
    drive, wanted = duffing_response(2000)
    device = spukit.load_device(circuit("duffing", DUFFING, {"name": "V1"}, 16e3))
    for accuracy in (1e-2, 2e-4):
        error = (spukit.respond(device, drive, accuracy=accuracy)[:, 0] - wanted)[:-30]
        assert error.std() < 2 * accuracy * wanted.std()
    np.save("drive.npy", drive)
    spu("simulate", "duffing.json", "--input", "drive.npy", "-o", "run")
    assert np.allclose(np.load("run/capture000.npy"), spukit.respond(device, drive), atol=1e-6)


def test_a_circuit_that_runs_away_is_named_and_leaves_nothing():
    runaway = circuit("runaway", WELL.replace("-{cubic}", "+{cubic}"),
                      {"name": "I1", "density": DENSITY}, 80e3)
    assert "node out" in spu("simulate", runaway, "--samples", 9999, "-o", "run", status=1).stderr
    assert not Path("run").exists()


def test_wells_are_shown_and_refused_by_the_compiler():
    barrier = 1e-4**2 / (4 * 1e-4) / HEAT
    rows = [line.split() for line in spu("device", "show", well()).stdout.splitlines()[-2:]]
    assert sorted(row[1] for row in rows) == ["+1.000", "-1.000"]
    assert [row[-2] for row in rows] == [f"{barrier:.2f}"] * 2
    refusal = spu("compile", ROOT / "examples/wells.json", "--precision", save("m.csv", "1,0\n0,1"),
                  "-o", "program.json", status=1)
    assert "XA.B1" in refusal.stderr and "not Gaussian" in refusal.stderr


def test_a_plan_takes_two_levels_where_the_bench_has_them():
    for adjustable, levels in ((True, {1, 0.25}), (False, {1})):
        source = {"name": "V1", "density": 1e-4, "adjustable": adjustable}
        plan = spukit.plan(spukit.load_device(circuit("linear", LINEAR, source, 16e3)), "fit")
        assert {one["setting"].get("noise", [1])[0] for one in plan} - {0} == levels


def test_a_driven_spring_is_fitted_and_a_linear_fit_of_it_says_so():
    drive, volts = duffing_response(4096, henries=0.11, cubic=2.5)
    noise = 1e-4 * np.random.default_rng(2).standard_normal(len(volts))
    np.save("both.npy", np.column_stack([drive, volts + noise]))
    data = ["both.npy", "--rate", 16e3, "--input", 0]
    spu("fit", *data, "--nominal", circuit("duffing", DUFFING, {"name": "V1"}, 16e3), "--free",
        "L1", "--free", "cubic", "-o", "fitted.json", "--report", "fit.html")
    assert pulls("fitted.json", L1=0.11, cubic=2.5).max() < 4
    assert "Elements that bend" in Path("fit.html").read_text()
    linear = answer("fit", *data, status=3)
    assert "nonlinear" in kinds(linear)
    resonance = linear["resonance_hz"]
    assert abs(resonance["value"] - RESONANCE_HZ / np.sqrt(1.1)) < 3 * resonance["sigma"]


def test_a_well_is_fitted_from_its_noise_but_for_what_noise_cannot_tell():
    spu("simulate", well("built", values={"gm": 120e-6, "cubic": 90e-6}), "--samples", 2**17, "-o",
        "run")
    fit = ["fit", "run", "--nominal", well(), "--free", "gm", "--free", "cubic"]
    assert "hops a second" in spu(*fit, "-o", "fitted.json").stdout
    assert pulls("fitted.json", gm=120e-6, cubic=90e-6).max() < 4
    # Only gm less 1 / R1 shows.
    assert "--input" in spu(*fit, "--free", "R1", status=3).stdout


def test_chips_are_locked_on_to_for_a_fit_and_for_noticing():
    source = {"name": "V1", "density": 1e-3, "kind": "fpga"}
    built = circuit("built", DUFFING, source, 16e3, values={"cubic": 2.6}, **CHIPS,
                    probes=[{"node": "out", "noise_v": 1e-3}])
    spu("simulate", built, "--samples", 8192, "--accuracy", 5e-4, "-o", "run")
    spu("fit", "run", "--nominal", circuit("design", DUFFING, source, 16e3, **CHIPS), "--free",
        "cubic", "--tolerance", "bench=0", "-o", "fitted.json")
    cubic = next(one for one in json.loads(Path("fitted.json").read_text())["fit"]["parameters"]
                 if one["name"] == "cubic")
    # Noise alone would tell it to some 10%.
    assert cubic["value"] == pytest.approx(2.6, rel=0.005)
    diagnosis = answer("diagnose", "run", "--nominal",
                       circuit("linear", LINEAR, source, 16e3, **CHIPS), status=3)
    assert diagnosis["faults"] == [] and diagnosis["bench"][0]["kind"] == "nonlinear"


@pytest.mark.parametrize("drive", ["gaussian", "chips", "gated chips"])
def test_a_linear_resonator_passes_under_any_drive_and_a_bent_readout_is_named(drive):
    rng = np.random.default_rng(3)
    kicks = {"gaussian": rng.standard_normal(2**19), "chips": rng.choice([-1, 1], 2**19),
             "gated chips": (rng.random(2**19) < 0.15) - 0.15}[drive]
    volts = scipy.signal.lfilter([1], [1, -1.86, 0.95], kicks)[::2]
    volts = volts / volts.std() + 0.01 * rng.standard_normal(len(volts))
    assert "nonlinear" not in kinds(spukit.fit_resonator(volts, 1e4))
    if drive == "gaussian":
        found = spukit.fit_resonator(np.tanh(volts / 5), 1e4)["findings"]
        assert any("likely a readout that bends" in json.dumps(one) or
                   one.get("cause", "").startswith("a readout") for one in found)


@pytest.mark.parametrize("cubic", [0, 0.03])
def test_a_ring_down_whose_pitch_follows_its_size(cubic):
    turn = 2 * np.pi / 40
    path = scipy.integrate.solve_ivp(
        lambda t, x: [x[1], -turn / 30 * x[1] - turn**2 * (x[0] + cubic * x[0]**3)], [0, 2500],
        [1, 0], t_eval=np.arange(2500), rtol=1e-9, atol=1e-11)
    noise = 2e-3 * np.random.default_rng(4).standard_normal(2500)
    fit = spukit.fit_resonator(path.y[0] + noise, 40e3)
    assert ("nonlinear" in kinds(fit)) == (cubic > 0)
    for name, truth in (("resonance_hz", 1000), ("quality_factor", 30)):
        assert abs(fit[name]["value"] - truth) < 4 * fit[name]["sigma"]
