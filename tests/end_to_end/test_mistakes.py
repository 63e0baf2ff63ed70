"""What people get wrong at the bench, and what spu makes of it."""

import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from conftest import ROOT, answer, save, small_board, spu

RESONANCE_HZ = 1 / (2 * np.pi * (2.1e-6 * 6.5e-9)**0.5)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def one_cell(rate):
    """Volts of a cell at bank 3, with no ADC."""
    device = answer("device", "new", "--cells", 1) | {"sample_rate_hz": rate}
    del device["adc"]
    spu("simulate", save("one.json", device), "--setting", save("s.json", {"configuration": [[3]]}),
        "--samples", "1M", "-o", "one")
    return np.load("one/capture000.npy")[:, 0].astype(float)


def hint(*words):
    findings = answer("fit", *words, status=3)["findings"]
    return next(one["message"] for one in findings if one["kind"] == "hint").split()[1:3]


@pytest.mark.parametrize("line", [
    "psd scope/c.csv -o scope/c.csv",
    "fit scope/c.csv --report ./scope/../scope/c.csv",
    "plan small.json --for fit -o link.json",
    "invert small.json --matrix m.csv -o m.csv",
    "invert small.json --matrix m.csv -o x.csv --sigma x.csv",
    "fit run --nominal small.json -o run/run.json",
    "psd run -o run/capture001.npy",
    "import small.json scope/c.csv --setting s.json -o scope/ --force",
])
def test_no_output_replaces_an_input(line):
    small_board(2)
    spu("plan", "small.json", "--for", "fit", "--plain", "--samples", "6k", "-o", "plan.json")
    spu("simulate", "board.json", "--plan", "plan.json", "-o", "run")
    os.mkdir("scope")
    spu("export", "run", "--capture", 0, "-o", "scope/c.csv")
    save("m.csv", "1,0\n0,1\n")
    save("s.json", {"configuration": [[0, 0], [0, 0]]})
    os.symlink("small.json", "link.json")
    before = contents()
    said = spu(*line.split(), status=1).stderr
    assert ("destroy the input" in said or "two outputs" in said) and contents() == before
    for _ in range(2):
        spu("psd", "run", "-o", "run/spectra.npy")


@pytest.mark.parametrize("line", [
    "export low.json -o lab/low.cir",
    "netlist low.json -o lab/parts.lib",
    "simulate low.json --samples 4096 -o lab --force",
    "device new --from vendor.json -o lab/coil.lib",
    "fit lab/cell.s1p,impedance=50 --report lab/cell.s1p",
    "sweep study.json -o lab --force",
    "characterize nominal --command /bin/sh --arg lab/bridge.sh -o lab --force",
])
def test_no_output_replaces_a_file_that_an_input_names(line):
    os.mkdir("lab")
    save("lab/parts.lib", ".subckt part 1 2\nR1 1 2 1k\n.ends\n")
    save("lab/low.cir", "low\n.include parts.lib\nV1 in 0 AC 1\nX1 in out part\nC1 out 0 10n\n")
    save("low.json", {"format": "spukit-circuit", "version": 1, "netlist": "lab/low.cir",
                      "sample_rate_hz": 1e5, "probes": ["out"],
                      "sources": [{"name": "V1", "density": 1e-5}]})
    save("lab/coil.lib", ".subckt coil a b\nL1 a b 2u\n.ends\n")
    device = answer("device", "new", "--cells", 1)
    save("vendor.json",
         device | {"models": {"inductor": {"file": "lab/coil.lib", "subcircuit": "coil"}}})
    save("study.json", {"format": "spukit-study", "version": 1, "boards": 1, "steps": ["predict"],
                        "device": save("lab/device.json", device)})
    save("lab/bridge.sh", "exit 1\n")
    shutil.copy(ROOT / "examples/cell.s1p", "lab")
    before = contents()
    assert "destroy the input" in spu(*line.split(), status=1).stderr and contents() == before


def test_a_limit_is_told_with_the_number_that_passed_it():
    assert "1001 files are over the limit of 1000" in spu("compare", *["nominal"] * 1001,
                                                          status=1).stderr
    study = {"format": "spukit-study", "version": 1, "boards": 10_000_001, "steps": ["predict"],
             "device": "nominal"}
    assert "found 10000001" in spu("sweep", save("s.json", study), "-o", "out", status=1).stderr


def test_points_to_predict_go_by_their_headings():
    points = np.random.default_rng(1).uniform(0, 3, (8, 2))
    save("data.csv", "a,b,y\n" + "".join(f"{a},{b},{a + 3 * b}\n" for a, b in points))
    words = ["gp", "--ideal", "--data", "data.csv", "-o", "out.csv", "--noise", 1, "--at"]
    results = []
    for text in ("0.5,2.5\n", "b,y,a\n2.5,0,0.5\n"):
        spu(*words, save("at.csv", text))
        results.append(Path("out.csv").read_text())
    assert results[0] == results[1]
    assert "no column is named 'a'" in spu(*words, save("at.csv", "b,c\n1.5,2\n"), status=1).stderr


def test_force_keeps_old_results_until_the_board_answers():
    small_board(2)
    spu("characterize", "small.json", "--board", "board.json", "-o", "out")
    spu("plan", "small.json", "--for", "diagnose", "-o", "plan.json")
    before = contents()
    for command in (["characterize"], ["acquire", "--plan", "plan.json"]):
        for bridge in ("./mistyped.py", shutil.which("false")):
            spu(*command, "small.json", "--command", bridge, "-o", "out", "--force", status=1)
            assert contents() == before


def test_files_in_a_shells_order_draw_a_warning_and_no_rework():
    small_board()
    spu("plan", "small.json", "--for", "diagnose", "--samples", "64k", "-o", "plan.json")
    spu("simulate", "board.json", "--plan", "plan.json", "-o", "run")
    files = [f"c{i}.raw" for i in range(16)]
    for index, name in enumerate(files):
        spu("export", "run", "--capture", index, "-o", name)
    assert spu("import", "small.json", *files, "--plan", "plan.json", "-o", "right").stderr == ""
    said = spu("import", "small.json", *sorted(files), "--plan", "plan.json", "-o", "wrong").stderr
    assert "c15.raw is taken ahead of c2.raw" in said
    text = spu("diagnose", "wrong", "--nominal", "small.json", "--quiet", status=3).stdout
    assert "rework nothing yet" in text and "sure" not in re.findall(r"\w+", text)


def test_nanofarads_as_farads_draw_a_warning():
    device = answer("device", "new", "--cells", 1)
    device["cells"][0]["capacitance_f"] = [1.0, 3.2]
    assert "SI units" in spu("device", "show", save("d.json", device)).stderr
    for example in ROOT.glob("examples/*.json"):
        assert spu("device", "show", example).stderr == ""


def test_a_white_nominal_for_a_board_on_chips_is_named_as_the_cause():
    small_board(4)
    spu("device", "new", "--from", "board.json", "--noise", "lfsr", "-o", "chips.json")
    result = answer("characterize", "small.json", "--board", "chips.json", "-o", "out", status=3)
    assert not result["explained"] and "noise_source" in result["notes"][0]["check"]
    misfits = [one for one in result["fit"]["findings"] if one["kind"] in ("misfit", "clipping")]
    assert misfits and all("noise_source" in one["cause"] for one in misfits)


def test_a_scopes_bandwidth_limit_gets_a_band_that_works():
    volts = one_cell(500e6)
    limited = scipy.signal.lfilter(*scipy.signal.butter(4, 20e6, fs=500e6), volts)
    np.save("v.npy", limited + 1e-4 * np.random.default_rng(1).standard_normal(len(volts)))
    fit = answer("fit", "v.npy", "--rate", "500MHz")
    found = fit["resonance_hz"]
    assert abs(found["value"] - RESONANCE_HZ) < 4.5 * found["sigma"] < 0.02 * RESONANCE_HZ
    assert any("high_hz" in one for one in fit["findings"] if one["kind"] == "chosen")


def test_a_spectrum_of_samples_gets_its_rate():
    np.savetxt("p.csv", np.transpose(scipy.signal.welch(one_cell(12e6), 12e6, nperseg=1024)),
               delimiter=",", header="f (Hz),S (V^2/Hz)", comments="")
    assert "unfiltered samples at 12.0000 MHz" in " ".join(spu("fit", "p.csv").stdout.split())
    found = answer("fit", "p.csv", "--rate", "12M", "--known", "C=6.5nF", "--band", "0.1MHz:5MHz")
    assert abs(found["L"]["value"] - 2.1e-6) < 4.5 * found["L"]["sigma"]


def test_amperes_are_fitted_as_a_current():
    # Two poles and no zero: the shape of an inductor's current.
    pole = np.exp(2 * np.pi * 0.02 * (1j - 0.1))
    kicks = np.random.default_rng(1).standard_normal(1 << 16)
    amperes = scipy.signal.lfilter([1], np.poly([pole, pole.conjugate()]).real, kicks)
    np.savetxt("i.csv", amperes, header="I (mA)", comments="")
    flags = ["i.csv", "--rate", "1M", "--band", "1k:100k"]
    assert "A²/Hz" in spu("fit", *flags).stdout
    assert hint(*flags, "--quantity", "voltage") == ["--quantity", "current"]


def test_noise_alone_gets_no_values():
    np.save("v.npy", np.random.default_rng(1).standard_normal(1 << 16))
    done = spu("fit", "v.npy", "--rate", "1M", status=3)
    assert "no resonance" in done.stdout and "±" not in done.stdout
    assert not json.loads(spu("fit", "v.npy", "--rate", "1M", "--json", status=3).stdout)[
        "determined"]
