"""Design studies on threads."""

import csv
import subprocess
import time
from pathlib import Path

import pytest
from conftest import DATA, ROOT, SPU, answer, save, spu

STUDY = {"format": "spukit-study", "version": 1, "device": "nominal", "boards": 12,
         "vary": [{"name": "cells", "values": [2, 3]}, {"name": "reach", "low": 0, "high": 0.1}],
         "steps": ["predict", "characterize", "compile", "invert"], "fit_samples": 200000}


def rows(folder):
    return list(csv.DictReader(Path(folder, "results.csv").open()))


def test_rows_survive_kill_9_and_do_not_depend_on_threads():
    study = save("study.json", STUDY)
    spu("sweep", study, "--threads", 3, "-o", "whole")
    process = subprocess.Popen([SPU, "sweep", study, "--threads", "1", "-o", "cut"])
    journal = Path("cut/journal.jsonl")
    while process.poll() is None and not (journal.exists() and journal.read_text().count("\n") > 2):
        time.sleep(0.01)
    process.kill()
    process.wait()
    with journal.open("a") as torn:
        torn.write('{"board": 11, "pa')
    assert "different study" in spu("sweep", study, "--seed", 2, "-o", "cut", status=1).stderr
    assert answer("sweep", study, "-o", "cut")["resumed"] >= 2
    assert rows("cut") == rows("whole")
    assert [row["cells"] for row in rows("cut")] == ["2", "3"] * 6
    assert all(float(r["compile_error"]) < 0.02 < float(r["nominal_error"]) for r in rows("cut"))


def test_a_board_that_fails_is_a_row():
    vary = [{"name": "kappa0_a2_per_hz", "values": [7e-14, 1e-22]}]
    study = STUDY | {"boards": 4, "vary": vary, "steps": ["compile"], "targets": {"size": 2},
                     "limit": 100}
    result = answer("sweep", save("study.json", study), "-o", "out")
    assert ["floor" in row["failure"] for row in rows("out")] == [False, True] * 2
    # Wilson's interval for 2 of 4.
    assert result["yield_interval"] == pytest.approx([0.15, 0.85], abs=1e-3)


@pytest.mark.parametrize("change, words", [
    ({"steps": ["guess"]}, "steps[0]"),
    ({"vary": [{"name": "cells", "values": [4, 0]}]}, "vary[0]"),
    ({"vary": [{"name": "series_ohm", "low": -1, "high": 5}]}, "series_ohm"),
    ({"targets": {"size": 3}}, "targets.size"),
    ({"fit_samples": 5}, "fit_samples"),
])
def test_a_bad_study_is_refused_before_any_work(change, words):
    assert words in spu("sweep", save("s.json", STUDY | change), "-o", "out", status=1).stderr
    assert not Path("out").exists()


@pytest.mark.parametrize("study", sorted(DATA.glob("studies/*.json")), ids=lambda p: p.stem)
def test_the_shipped_studies_run(study):
    done = spu("sweep", study, "--boards", 1, "-o", "out")
    grid = "some are not tried" in done.stderr
    assert done.stderr.count("\n") == grid and rows("out")[0]["failure"] == ""


def test_version_one_journals_resume():
    samples = ROOT / "tests/formats/v1"
    Path("out").mkdir()
    save("out/journal.jsonl", (samples / "journal.jsonl").read_text())
    assert answer("sweep", samples / "study.json", "-o", "out")["resumed"] == 2
