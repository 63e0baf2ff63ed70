"""Results show themselves, and go into pandas."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import spukit
from conftest import ROOT, answer, save, spu
from IPython.core.interactiveshell import InteractiveShell

RC = "* a low pass\nV1 in 0 0\nR1 in out 1k\nC1 out 0 100n\n"


def test_the_tour_runs_and_each_cell_shows_its_result(monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", "ipython")
    shell, shown = InteractiveShell.instance(), []
    for cell in json.loads((ROOT / "examples/tour.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            done = shell.run_cell("".join(cell["source"]))
            done.raise_error()
            shown.append(shell.display_formatter.format(done.result)[0])
    assert all("<table" in one["text/html"] for one in shown)
    fit = shown[1]
    assert fit["text/plain"].startswith("The model explains the data")
    assert "out: spectrum" in fit["text/html"] and not re.search("<(html|script)", fit["text/html"])
    # Its styles must leave the notebook's own alone.
    rules = re.findall(r"^ *(\S.*?) \{", fit["text/html"].split("</style>")[0], re.MULTILINE)
    assert rules and all(rule.startswith((".spukit", "@media")) for rule in rules)
    coil = shell.user_ns["fitted"].to_pandas().loc["L1"]
    assert abs(coil["value"] - 10.8e-3) < 4 * coil["sigma"]
    assert np.linalg.norm(coil.drop(["value", "sigma"])) == pytest.approx(coil["sigma"])
    entries = shell.user_ns["answer"].to_pandas()
    assert entries.loc[(0, 1), "inverse"] == shell.user_ns["answer"]["inverse"][0, 1]


def test_a_netlist_as_text_is_that_of_its_file_and_finds_includes_in_the_working_folder():
    save("load.lib", "R2 out 0 3k\n")
    text = RC + ".include load.lib\n"
    as_text, as_file = (spukit.load_netlist(one, ["out"], sources={"V1": 1e-5}, rate=1e5)
                        for one in (text, save("rc.cir", text)))
    assert spukit.covariance(as_text) == spukit.covariance(as_file)
    assert as_text.to_pandas().loc["R2", "value"] == 3e3
    with pytest.raises(spukit.InputError, match="line 5"):
        spukit.load_netlist(RC + "R2 out\n", ["out"])


def test_a_result_is_a_dict_that_says_when_it_fails_and_keeps_text_as_text():
    wrong = spukit.compile(spukit.nominal_device(2), precision=[[1, 0.99], [0.99, 1]])
    assert repr(wrong).startswith("Do not rely on this: it is not reached")
    assert pickle.loads(pickle.dumps(wrong)) == json.loads(json.dumps(wrong)) == wrong
    assert "<b>x" not in spukit.Result({"name": "<b>x"})._repr_html_()


def test_a_board_and_a_circuit_each_have_a_noise_budget():
    board = spukit.nominal_device(1)
    budget = spukit.noise_budget(board, band=(1e2, 1e10)).to_pandas()
    setting = {"configuration": [[0]], "noise": [1]}
    assert budget.loc["cell0", "cell0"]**2 == pytest.approx(
        spukit.covariance(board, setting)[0, 0], rel=0.01)
    flags = [save("rc.cir", RC), "--probe", "out", "--source", "V1=10u", "--rate", "10M"]
    corner = 1 / (2 * np.pi * 1e-4)
    band = corner * (np.arctan(5e6 / corner) - np.arctan(1e3 / corner))
    assert answer("noise", *flags)["rms_v"]["out"]["V1"] == pytest.approx(1e-5 * band**0.5, 0.01)
    chips = {"format": "spukit-circuit", "version": 2, "netlist": "rc.cir", "probes": ["out"],
             "sample_rate_hz": 1e5, "sources": [{"name": "V1", "density": 1e-5, "kind": "fpga"}],
             "noise_source": {"kind": "lfsr", "clock_hz": 1e5, "filter_hz": 5e4}}
    assert "65535 chips" in spu("noise", save("chips.json", chips), "--report", "n.html").stdout
    assert "out: contributors" in Path("n.html").read_text()
