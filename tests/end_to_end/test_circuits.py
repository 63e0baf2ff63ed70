"""A user's netlist, from the schematic to the fit and back."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from conftest import ROOT, answer, run, save, spu

EXAMPLES = ROOT / "examples"
PROBES = ["--probe", "a", "--probe", "b"]
FREE = ["--free", "C1", "--free", "c2", "--free", "L1"]
TRUTH = json.loads((EXAMPLES / "sampler.json").read_text())["values"]


def ngspice(deck, analysis, *vectors):
    save("deck.cir", f"{deck}\n.control\nset numdgt=12\n{analysis}\n"
                     f"wrdata out.txt {' '.join(vectors)}\nquit\n.endc\n.end\n")
    run("ngspice", "-b", "deck.cir")
    return np.loadtxt("out.txt")


def assert_finds(fit, truth=TRUTH):
    found = {one["name"]: one for one in fit["parameters"]}
    assert fit["acceptable"], fit["findings"]
    for name, value in truth.items():
        one = found[name]
        assert abs(one["value"] - value) < 4.5 * one["sigma"], name
        # The rest of the sigma is that of the other parts' tolerances, of 5% and 10%.
        assert 4.5 * (one["sigma"]**2 - one["systematic"]**2)**0.5 < 0.2 * value, name
        assert one["sigma"] < 0.1 * value, name


def record():
    spu("simulate", EXAMPLES / "sampler.json", "--samples", 1 << 18, "-o", "run")
    return np.load("run/capture000.npy")


def test_a_scopes_file_needs_no_json():
    volts = record()
    table = np.column_stack([np.arange(len(volts)) / 250e3, volts[:, ::-1]])
    np.savetxt("scope.csv", table, "%.9g", ",", header="Time (s),b,a", comments="")
    assert_finds(answer("fit", "scope.csv", "--nominal", EXAMPLES / "sampler.cir", *PROBES, *FREE))


def test_the_advice_on_what_to_measure_comes_true():
    record()
    words = ["fit", "run", "--nominal", EXAMPLES / "sampler.cir", *PROBES, *FREE]
    said = " ".join(spu(*words).stdout.split())
    assert said.startswith("The model explains the data")
    name, part, number, prefix = re.search(
        r"(\w+) is [^;]*; [^;]*; measure (\w+), and it would be ± ([\d.]+) ([mµnp])", said).groups()

    def fitted(*more):
        return {one["name"]: one for one in answer(*words, *more)["parameters"]}
    found = fitted()
    before = found[name]
    assert before["budget"][0]["source"] == part
    exact, rough = (fitted("--known", f"{part}={found[part]['value']}{error}")[name]["sigma"]
                    for error in ("", "±1%"))
    assert exact == pytest.approx(float(number) * 1e-3**(1 + "mµnp".index(prefix)), rel=0.05)
    assert exact < rough < before["sigma"]


def test_a_file_gives_a_free_bandwidth_its_start_and_is_named_only_for_its_own_faults():
    volts = record()
    np.savetxt("scope.csv", np.column_stack([np.arange(len(volts)) / 250e3, volts]), "%.9g", ",",
               header="Time (s),a,b", comments="")
    fit = ["fit", "scope.csv", "--nominal", EXAMPLES / "sampler.cir", *PROBES]
    # The recording passed no pole, so the fit runs, and says that it finds none.
    found = answer(*fit, *FREE, "--free", "a.bandwidth", status=3)
    assert_finds(found)
    assert [finding["kind"] for finding in found["findings"]] == ["undetermined"]
    assert "scope.csv" not in spu(*fit, "--free", "C9", status=1).stderr
    assert "scope.csv" in spu(*fit, *FREE, "--band", "1M:2M", status=1).stderr


def test_a_spectrum_is_fitted_as_a_waveform_is():
    hertz, power = scipy.signal.welch(record(), 250e3, nperseg=2048, axis=0)
    np.savetxt("psd.csv", np.column_stack([hertz, power]), "%.9g", ",", comments="",
               header="Frequency (Hz),a (V^2/Hz),b (V^2/Hz)")
    assert_finds(answer("fit", "psd.csv", "--nominal", EXAMPLES / "sampler.cir", *PROBES, *FREE,
                        "--rate", "250k"))


def test_a_fitted_circuit_stands_alone_and_exports_to_stock_ngspice():
    record()
    for name in ("sampler.cir", "opamp.lib"):
        shutil.copy(EXAMPLES / name, name)
    spu("device", "new", "--from", "sampler.cir", *PROBES, "-o", "design.json")
    Path("sampler.cir").unlink()
    Path("opamp.lib").unlink()
    spu("fit", "run", "--nominal", "design.json", *FREE, "-o", "fitted.json")
    fitted = json.loads(Path("fitted.json").read_text())
    assert_finds(fitted["fit"])
    spu("simulate", "fitted.json", "--samples", 1 << 18, "--seed", 2, "-o", "again")
    assert np.allclose(np.load("again/capture000.npy").std(0),
                       np.load("run/capture000.npy").std(0), rtol=0.04)
    spu("export", "fitted.json", "-o", "fitted.cir")
    deck = Path("fitted.cir").read_text().removesuffix(".end\n")
    # Node a is an RC divider, loaded by the amplifier's input resistor.
    wanted = 1 / abs(1 + 4.7 / 47 + 2j * np.pi * 1e3 * 4.7e3 * fitted["values"]["C1"])
    assert ngspice(deck, "ac lin 3 1k 2k", "vm(a)")[0, 1] == pytest.approx(wanted, rel=1e-3)


def test_a_value_that_the_data_do_not_fix_is_not_given():
    save("rc.cir", "rc\nV1 in 0 ac 1\nR1 in out 1k\nC1 out 0 33n\n")
    circuit = ["rc.cir", "--probe", "out", "--source", "V1=10u"]
    spu("simulate", *circuit, "--rate", "100k", "--samples", "100k", "-o", "run")
    said = spu("fit", "run", "--nominal", *circuit, "--free", "R1", "--free", "C1", status=3).stdout
    assert "not determined" in said and "R1*C1" in said and "--known" in said


@pytest.mark.parametrize("words, cause", [
    (["--probe", "aa"], "aa"), ([], "--probe"), (["--probe", "a"], "1 probe"),
    ([*PROBES, "--free", "C9"], "C9"), ([*PROBES, "--source", "R1"], "R1"),
    ([*PROBES, "--free", "C1", "--known", "C1=1n"], "both")])
def test_mistakes_are_named(words, cause):
    spu("simulate", EXAMPLES / "sampler.json", "--samples", 4096, "-o", "run")
    assert cause in spu("fit", "run", "--nominal", EXAMPLES / "sampler.cir", *words, "-o", "f.json",
                        status=1).stderr
    assert not Path("f.json").exists()
