"""Circuits with controls: planned for, characterized, compiled for and solved on."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import spukit
from conftest import DATA, ROOT, answer, save, spu

RESISTIVE, PAPER = ROOT / "examples/resistive.json", ROOT / "examples/paper_board.json"
NODES, PAIRS = range(3), [(0, 1), (0, 2), (1, 2)]
SIGNS = np.outer([1, -1, 1], [1, -1, 1])
CHAIN = np.linalg.inv(0.7 ** abs(np.subtract.outer(NODES, NODES)) * SIGNS)


def plain_resistors(**more):
    """Three RC nodes. A link is a plain resistor, so it makes only a negative entry."""
    cards = [f".param k{a}{b}=0 g{a}{b}=20u\n"
             f"R{a}{b} n{a} n{b} {{k{a}{b} ? 1/(k{a}{b}*g{a}{b}) : 1t}}"
             for a, b in PAIRS]
    cards += [f".param a{k}=7 h{k}=10u b{k}=0\nR{k} n{k} 0 {{1/(a{k}*h{k})}}\nC{k} n{k} 0 2.2n\n"
              f"I{k} 0 n{k} 0\nIB{k} 0 n{k} {{b{k}*{[50, -80, 120][k]}n}}" for k in NODES]
    return {"format": "spukit-circuit", "version": 1, "sample_rate_hz": 5e4,
            "netlist": {"text": "\n".join(["* nodes", *cards, ""])},
            "probes": [{"node": f"n{k}", "noise_v": 2e-5} for k in NODES],
            "sources": [{"name": f"I{k}", "density": 1e-8, "adjustable": k > 0} for k in NODES],
            "controls": {f"k{a}{b}": {"low": 0, "high": 15} for a, b in PAIRS}
            | {f"a{k}": [1, 2, 3, 5, 7] for k in NODES}
            | {f"b{k}": {"low": -100, "high": 100} for k in NODES}} | more


def covariance_of(setting):
    """Of those nodes, by the closed form."""
    codes = setting["controls"]
    conductance = np.diag([10e-6 * codes[f"a{k}"] for k in NODES])
    for a, b in PAIRS:
        conductance[np.ix_([a, b], [a, b])] += 20e-6 * codes[f"k{a}{b}"] * (2 * np.eye(2) - 1)
    return scipy.linalg.solve_continuous_lyapunov(
        conductance / 2.2e-9, np.diag(setting["noise"]) * (1e-8 / 2.2e-9)**2 / 2)


def mixed(program, covariance):
    return sum(step["weight"] * np.outer(step["gain"], step["gain"])
               * covariance(step["setting"])[np.ix_(step["cells"], step["cells"])]
               for step in program["steps"])


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def matrix_file(name, matrix):
    np.savetxt(name, matrix, delimiter=",")
    return name


@pytest.mark.parametrize("kind", ["precision", "covariance"])
def test_a_program_holds_its_matrix_by_the_closed_form(kind):
    target = CHAIN if kind == "precision" else np.linalg.inv(CHAIN)
    found = spukit.compile(spukit.Device(plain_resistors()), **{kind: target}, tolerance=0.005)
    reached = error(mixed(found["program"], covariance_of), np.linalg.inv(CHAIN))
    assert found["reached"] and reached == pytest.approx(found["predicted_error"], abs=1e-5)
    assert all(step["setting"]["noise"][0] == 1 for step in found["program"]["steps"])


def test_the_resistive_board_holds_matrices_that_are_not_dominant_and_stays_stable():
    def conductance(setting):
        codes = setting["controls"]
        whole = np.diag([float(codes[f"d{k}"]) for k in range(8)])
        for a, b in itertools.combinations(range(8), 2):
            whole[a, b] = whole[b, a] = codes[f"k{a}{b}"]
        assert np.linalg.eigvalsh(whole)[0] > 0
        return 10e-6 * whole

    def covariance(setting):
        return scipy.linalg.solve_continuous_lyapunov(conductance(setting) / 1e-8,
                                                      np.diag(setting["noise"]) * 2.0)
    rows = np.random.default_rng(1).standard_normal((24, 8))
    found = spukit.compile(spukit.load_device(RESISTIVE), precision=rows.T @ rows)
    # The closed form has ideal op-amps.
    assert found["reached"] and error(mixed(found["program"], covariance),
                                      np.linalg.inv(rows.T @ rows)) < 0.01


def test_the_papers_board_fits_alike_as_a_netlist_and_as_a_device():
    netlist, device = spukit.load_device(PAPER), spukit.published_device()

    def controls(setting):
        switches = setting["configuration"]
        return {"noise": setting["noise"], "controls": {
            f"bank{a}" if a == b else f"p{a}{b}": switches[a][b]
            for a, b in itertools.combinations_with_replacement(range(8), 2)}}
    rng = np.random.default_rng(2)
    upper = np.triu(rng.integers(-1, 2, (8, 8)), 1)
    dense = {"configuration": (upper + upper.T + np.diag(rng.integers(0, 4, 8))).tolist(),
             "noise": rng.uniform(0.2, 1, 8).tolist()}
    assert error(spukit.covariance(netlist, controls(dense)),
                 spukit.covariance(device, dense)) < 1e-4

    settings = [{"configuration": (bank * np.eye(8, dtype=int)).tolist(), "noise": [1] * 8}
                for bank in (1, 3)]
    settings[0]["configuration"][0][1] = settings[0]["configuration"][1][0] = -1
    volts = [spukit.simulate(device, setting, samples=1 << 16, seed=k)
             for k, setting in enumerate(settings)]
    same = {"cell0.L": "X0.Lcoil", "cell1.R": "X1.Rloss", "cell0.C1": "X0.c1", "cell1.C1": "X1.c1",
            "cell1.C3": "X1.c3", "cell0.R": "X0.Rloss", "cell1.L": "X1.Lcoil",
            "coupler0-1.C": "X01.c", "coupler0-1.R": "X01.Rseries"}
    fits = [spukit.fit(spukit.Run(12e6, settings, volts), device, known={"cell0.C3": 6.4e-9},
                       tolerances={"bench": 0}),
            spukit.fit(spukit.Run(12e6, list(map(controls, settings)), volts), netlist,
                       free=[*same.values(), "I0.density", "I1.density"],
                       tolerances=dict.fromkeys(["bench", "resistance", "capacitance", "inductance",
                                                 "coupling", "gain", "parameter"], 0))]
    ours, theirs = ({one["name"]: one for one in fit.fit["parameters"]} for fit in fits)
    for name, other in same.items():
        assert abs(ours[name]["value"] - theirs[other]["value"]) < 0.4 * ours[name]["sigma"], name
        assert ours[name]["sigma"] == pytest.approx(theirs[other]["sigma"], rel=0.1), name


def test_plans_keep_to_the_controls_and_tell_more_than_one_setting():
    content = plain_resistors(limits={"noise_levels": 4, "samples_per_capture": 20000})
    save("design.json", content)
    expected = answer("plan", "design.json", "--for", "fit", "-o", "plan.json")["expected"]
    captures = json.loads(Path("plan.json").read_text())["captures"]
    allowed = spukit.Device(content).to_dict()["controls"]
    for capture in captures:
        setting = capture["setting"]
        assert capture["samples"] <= 20000 and setting["noise"][0] == 1
        assert {round(3 * level, 9) for level in setting["noise"]} <= {0, 1, 2, 3}
        assert all(value in allowed[name] for name, value in setting["controls"].items())
    # In the netlist's own setting the links are open, and could not be measured at all.
    links = [one for one in expected if one["name"][0] == "g"]
    assert len(links) == 3 and all(one["sigma"] < 0.03 * one["value"] for one in links)


def test_the_whole_chain_runs_on_a_circuit_with_a_stuck_control():
    save("design.json", plain_resistors(free=["g01", "g12", "h0", "h1", "h2", "C1", "C2",
                                              "I0.density", "I1.density", "I2.density"],
                                        tolerances={"C0": 0}))
    spu("device", "new", "--from", "design.json", "--scatter", "--fault", "control-dead:k02",
        "-o", "board.json")
    lab = ["--board", "board.json"]
    result = answer("characterize", "design.json", *lab, "-o", "out", status=3)
    assert [(one["kind"], one["part"]) for one in result["faults"]] == [("control-dead", "k02")]
    truth = json.loads(Path("board.json").read_text())["values"]
    pulls = [(one["value"] - truth[one["name"]]) / one["sigma"]
             for one in result["fit"]["parameters"] if one["name"] in truth]
    assert len(pulls) == 8 and np.abs(pulls).max() < 4.5

    fitted, matrix = "out/fitted.json", matrix_file("chain.csv", CHAIN)
    spu("invert", fitted, *lab, "--matrix", matrix, "-o", "inverse.npy")
    assert error(np.load("inverse.npy"), np.linalg.inv(CHAIN)) < 0.03
    spu("compile", fitted, "--precision", matrix, "-o", "program.json")
    spu("sample", fitted, *lab, "--program", "program.json", "--samples", 20000, "-o", "draws.npy")
    assert error(np.cov(np.load("draws.npy").T), np.linalg.inv(CHAIN)) < 0.05
    spu("export", fitted, "--program", "program.json", "--samples", 1000, "-o", "fpga.csv")
    assert np.genfromtxt("fpga.csv", delimiter=",", names=True)["samples"].sum() == 1000


@pytest.mark.parametrize("more", [{}, {"adc": {"bits": 10, "full_scale_v": 0.2},
                                       "limits": {"channels": 2}}])
def test_the_mean_solves_a_system_on_a_board_that_is_not_quite_known(more):
    save("design.json", plain_resistors(**more))
    spu("device", "new", "--from", "design.json", "--scatter", "-o", "board.json")
    rhs = np.array([1, -2, 0.5])
    found = answer("solve", "design.json", "--board", "board.json", "--by", "mean", "--matrix",
                   matrix_file("a.csv", CHAIN), "--rhs", matrix_file("b.csv", rhs), "-o", "x.npy")
    assert error(CHAIN @ np.load("x.npy").ravel(), rhs) <= 1e-8 < found["residuals"][0] < 0.3
    assert found["captures"] == (1 + len(found["residuals"])) * (2 if more else 1) < 60
    assert found["device_time_s"] >= found["captures"] * 1024 / 5e4


def test_a_board_that_gives_nothing_solves_nothing():
    design = spukit.Device(plain_resistors())
    rng = np.random.default_rng(1)
    noise = spukit.function_board(design, lambda setting, count: rng.standard_normal((count, 3)))
    assert not spukit.solve_by_mean(design, CHAIN, [1, 2, 3], noise)["converged"]


def test_applications_and_sweeps_run_on_a_circuit():
    found = answer("regress", RESISTIVE, "--data", DATA / "tables/plane.csv")
    assert found["device"] == pytest.approx(found["digital"], rel=0.05, abs=0.05)
    assert answer("gp", RESISTIVE, "--data", DATA / "tables/sine.csv", "-o", "gp.csv")["reached"]
    moons = answer("sngp", RESISTIVE, "--grid", 2, "-o", "moons.csv")
    assert moons["probability_difference"] < 0.05
    save("study.json", {"format": "spukit-study", "version": 1, "device": plain_resistors(),
                        "boards": 4, "steps": ["compile"], "limit": 0.01,
                        "tolerances": {"density": 1, "capacitance": 0},
                        "vary": [{"name": "tolerance.parameter", "values": [0.001, 0.3]}],
                        "targets": {"matrices": [CHAIN.tolist()]}})
    spu("sweep", "study.json", "-o", "swept")
    rows = np.genfromtxt("swept/results.csv", delimiter=",", names=True)
    assert rows["pass"].tolist() == [1, 0, 1, 0]


def test_a_circuit_without_controls_says_which_matrix_it_holds():
    save("pair.cir", "* two nodes\nR1 a 0 1meg\nC1 a 0 1n\nC2 b 0 2n\nC3 a b 3n\nR2 b 0 1meg\n")
    spu("device", "new", "--from", "pair.cir", "--probe", "a", "--probe", "b", "--rate", "1k",
        "-o", "pair.json")
    spu("export", "pair.json", "--matrix", "precision", "-o", "held.npy")
    maxwell = np.array([[4, -3], [-3, 5]]) * 1e-9
    assert np.load("held.npy") == pytest.approx(maxwell / (1.380649e-23 * 300.15), rel=1e-6)
    assert answer("compile", "pair.json", "--precision", "held.npy", "-o", "p.json")["steps"] == 1
    missed = answer("compile", "pair.json", "--precision", matrix_file("eye.csv", np.eye(2)),
                    "-o", "p.json", status=3)["missed"]
    assert missed[0]["reached"] == pytest.approx(-3 / 20**0.5)


def test_wrong_controls_and_settings_are_refused_by_name():
    def refusal(*words):
        return spu(*words, status=1).stderr
    save("bad.json", plain_resistors(controls={"R0": [1, 2]}))
    assert "'R0' is no .param" in refusal("plan", "bad.json", "--for", "fit")
    simulate = ["simulate", RESISTIVE, "--samples", 1000, "-o", "run", "--setting"]
    assert "controls.k01: found 16" in refusal(*simulate, save("s.json", {"controls": {"k01": 16}}))
    unstable = {"controls": {"k01": 15, "d0": 2}}
    save("s.json", unstable)
    assert "with d0 = 2, k01 = 15, the circuit is unstable" in refusal(*simulate, "s.json")
    save("plan.json", {"format": "spukit-plan", "version": 2,
                       "captures": [{"setting": unstable, "samples": 2000}]})
    assert "is unstable" in refusal("acquire", RESISTIVE, "--plan", "plan.json", "--command",
                                    "/bin/false", "-o", "run")
    solve = ["--by", "mean", "--matrix", matrix_file("a.csv", CHAIN), "--rhs",
             matrix_file("b.csv", np.ones(3)), "-o", "x.csv"]
    assert "has no bias" in refusal("solve", PAPER, *solve)
    assert "inductors short a bias" in refusal("solve", "nominal", *solve)


def test_saved_programs_and_faults_of_a_circuit_open():
    folder = ROOT / "tests/formats/v2/programmed"
    content = spukit.load_device(folder / "circuit.json").to_dict()
    assert (content["stuck"], content["unusable"]) == ({"k02": 0}, ["n2"])
    found = answer("sample", folder / "circuit.json", "--program", folder / "program.json",
                   "--samples", 20000, "-o", "draws.npy")
    assert found["reached"]
    assert np.corrcoef(np.load("draws.npy").T)[0, 1] == pytest.approx(-0.5, abs=0.03)
