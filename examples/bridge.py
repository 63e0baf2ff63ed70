#!/usr/bin/env python3
"""A bridge between spukit and a board. spu runs it as: bridge.py REQUEST.json OUTPUT.npy

Replace capture() with calls to your own hardware. To report a failure, print why and exit with a
status other than 0: spu shows your words, keeps the earlier captures, and resumes when run again.

As it stands it needs no board: it has `spu simulate` play the device that the variable
SPUKIT_BOARD names, or else the published one.
"""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def capture(configuration: list[list[int]], noise: list[float], samples: int, output: Path) -> None:
    """Saves samples x cells values as .npy: the ADC's signed int16 codes, or volts as floats.

    On a real board: load the switches from `configuration`, set each gate to its `noise` level,
    wait for the cells to settle (50 us is plenty), read the samples, and numpy.save(output, codes).
    """
    with tempfile.TemporaryDirectory() as folder:
        setting, run = Path(folder, "setting.json"), Path(folder, "run")
        setting.write_text(json.dumps({"configuration": configuration, "noise": noise}))
        command = ["spu", "simulate", os.environ.get("SPUKIT_BOARD", "published"), "--quiet"]
        command += ["--setting", str(setting), "--samples", str(samples), "-o", str(run)]
        # Seeded by the request, so that a rehearsal repeats.
        seed = random.Random(setting.read_text() + str(samples)).getrandbits(63)
        subprocess.run(command + ["--seed", str(seed)], check=True)
        shutil.move(run / "capture000.npy", output)


def main() -> None:
    request = json.loads(Path(sys.argv[1]).read_text())
    setting = request["setting"]
    capture(setting["configuration"], setting["noise"], request["samples"], Path(sys.argv[2]))


if __name__ == "__main__":
    main()
