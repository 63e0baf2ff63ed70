"""The bridge to a lab's board."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, answer, save, small_board, spu

BRIDGE = """#!/usr/bin/python3
import json, os, sys, time
import numpy as np
request = json.load(open(sys.argv[-2]))
spu = int(open(f"/proc/{{os.getppid()}}/stat").read().split()[3])  # The parent of the keeper.
with open("calls", "a") as calls:
    calls.write("x")
codes = np.full((request["samples"], 2), request["setting"]["configuration"][0][0], np.int16)
if os.path.getsize("calls") == 3:
    {trouble}
np.save(sys.argv[-1], codes)
"""


@pytest.mark.parametrize("trouble, status, words", [
    ("sys.exit('no cable')", 1, "no cable"),
    ("time.sleep(600)", 1, "--timeout"),
    ("os.kill(spu, 9); sys.exit()", -9, ""),
    ("sys.exit()", 1, "wrote nothing"),
    ("codes = codes.T", 1, "2 × 50"),
    ("codes = codes + np.inf", 1, "not a finite number"),
    ("codes = (codes + 512).astype(np.uint16)", 1, "a signed code from -512 to 511"),
    ("codes = codes * 20.0", 1, "floats only for volts"),
])
def test_trouble_loses_only_the_capture_in_flight(trouble, status, words):
    small_board(2)
    bridge = save("my $(bridge).py", BRIDGE.format(trouble=trouble))
    os.chmod(bridge, 0o755)
    captures = [{"setting": {"configuration": [[b, 0], [0, 0]]}, "samples": 50} for b in range(4)]
    save("plan.json", {"format": "spukit-plan", "version": 1, "captures": captures})
    command = ["acquire", "small.json", "--plan", "plan.json", "--command", bridge, "-o", "run"]
    patience = ["--timeout", 4] if "sleep" in trouble else []
    assert words in spu(*command, *patience, status=status).stderr
    assert "not finished" in spu("inspect", "run", status=1).stderr
    spu(*command)
    assert Path("calls").read_text() == "xxxxx"
    assert [np.load(f"run/capture00{b}.npy").mean() for b in range(4)] == [0, 1, 2, 3]
    assert sorted(os.listdir("run"))[4:] == ["run.json"]


def test_the_example_bridge_characterizes_a_broken_board(monkeypatch):
    small_board()
    spu("device", "new", "--from", "board.json", "--fault", "inductor:cell1", "-o", "broken.json")
    monkeypatch.setenv("SPUKIT_BOARD", "broken.json")
    result = answer("characterize", "small.json", "--command", ROOT / "examples/bridge.py", "-o",
                    "out", status=3)
    assert [(f["kind"], f["part"]) for f in result["faults"]] == [("inductor", "cell1")]
    assert result["fit"]["acceptable"]


def test_an_unfinished_run_of_version_one_resumes():
    samples = ROOT / "tests/formats/v1"
    shutil.copytree(samples / "unfinished-run", "run")
    kept = Path("run/capture000.npy").read_bytes()
    os.chmod(save("bridge.py", BRIDGE.format(trouble="pass")), 0o755)
    small_board(2)
    spu("acquire", "small.json", "--plan", samples / "plan.json", "--command", "bridge.py", "-o",
        "run")
    assert Path("calls").read_text() == "x" and Path("run/capture000.npy").read_bytes() == kept


def test_a_circuits_unfinished_run_resumes():
    samples = ROOT / "tests/formats"
    shutil.copytree(samples / "v2/unfinished-run", "run")
    os.chmod(save("bridge.py", "#!/bin/sh\ncp \"$1\" asked.json\ncp run/capture000.npy \"$2\"\n"),
             0o755)
    spu("acquire", samples / "circuit-v1/circuit.json", "--plan", samples / "v2/plan.json",
        "--command", "bridge.py", "-o", "run")
    assert '"twice": 1' not in Path("asked.json").read_text()
    assert sorted(os.listdir("run")) == ["capture000.npy", "capture001.npy", "run.json"]


def acquiring(trouble):
    small_board(2)
    os.chmod(save("bridge.py", BRIDGE.format(trouble=trouble)), 0o755)
    captures = [{"setting": {"configuration": [[b, 0], [0, 0]]}, "samples": 50} for b in range(4)]
    save("plan.json", {"format": "spukit-plan", "version": 1, "captures": captures})
    return ["acquire", "small.json", "--plan", "plan.json", "--command", "bridge.py", "-o", "run"]


def files_with(word):
    return [path for path in Path("run").iterdir() if word.encode() in path.read_bytes()]


def test_a_bridges_arguments_are_in_no_file_but_a_change_of_them_is_told():
    command = acquiring("sys.exit('no cable')")
    spu(*command, "--arg", "hunter2", status=1)
    assert not files_with("hunter2")
    shutil.copytree("run", "same")
    assert "other arguments" in spu(*command, "--arg", "hunter3").stderr
    assert not files_with("hunter")
    assert "other arguments" not in spu(*command[:-1], "same", "--arg", "hunter2").stderr


def test_an_older_journals_arguments_do_not_go_on_into_the_run():
    samples = ROOT / "tests/formats/v1"
    command = acquiring("pass")
    shutil.copytree(samples / "unfinished-run", "run")
    shutil.copy(samples / "plan.json", "plan.json")
    journal = json.loads(Path("run/unfinished.json").read_text())
    save("run/unfinished.json", journal | {"from": ["the bridge bridge.py --password hunter2"]})
    spu(*command)
    assert not files_with("hunter")


def test_an_unfinished_run_of_version_three_resumes_even_with_a_torn_line():
    command = acquiring("pass")
    shutil.copytree(ROOT / "tests/formats/v3/unfinished-run", "run")
    with open("run/captures.jsonl", "a") as lines:
        lines.write('{"capture":2,"volts')
    spu(*command)
    assert Path("calls").read_text() == "xx"
    assert [np.load(f"run/capture00{b}.npy").mean() for b in range(4)] == [0, 1, 2, 3]


def test_a_run_is_not_resumed_in_another_range():
    command = acquiring("sys.exit('no cable')")
    spu(*command, status=1)
    device = json.loads(Path("small.json").read_text())
    save("small.json", device | {"adc": device["adc"] | {"full_scale_v": 4.0}})
    assert "codes are 1.953 mV each" in spu(*command, status=1).stderr
    assert Path("calls").read_text() == "xxx"


def test_a_child_that_left_its_session_does_not_outlive_a_timeout():
    command = acquiring("os.system('setsid -f sh -c \"echo \\$\\$ > child; exec sleep 600\"'); "
                        "time.sleep(600)")
    spu(*command, "--timeout", 4, status=1)
    assert not Path("/proc", Path("child").read_text().strip()).exists()


def test_a_spoilt_capture_is_left_out_or_taken_again(monkeypatch):
    small_board(2)
    monkeypatch.setenv("SPUKIT_BOARD", "board.json")
    bridge = ["--command", ROOT / "examples/bridge.py", "-o", "run"]
    spu("plan", "small.json", "--for", "fit", "--plain", "-o", "plan.json")
    spu("acquire", "small.json", "--plan", "plan.json", *bridge)
    codes = np.load("run/capture004.npy")
    codes[len(codes) // 2:] = 0
    np.save("run/capture004.npy", codes)
    spoilt = Path("run/capture004.npy").read_bytes()
    fit = ["fit", "run", "--nominal", "small.json"]
    assert "capture 4" in spu(*fit, status=3).stdout
    parts = [one["part"] for one in answer(*fit, "--leave-out", 4)["goodness"]]
    assert "capture4" not in parts and "capture5" in parts
    spu("diagnose", *fit[1:], "--leave-out", 4)
    assert "no capture 99" in spu(*fit, "--leave-out", "4,99", status=1).stderr
    spu("acquire", "small.json", "--retake", 4, *bridge)
    spu(*fit)
    assert Path("run/capture004.npy").read_bytes() == spoilt
