"""Runs benchmarks, and writes what they print into the manual.

A page marks each block of figures with the arguments of tools/bench/run that make it:

    <!-- figures: budgets -->
    <!-- end -->

Usage: renew.py [START]... renews the blocks whose arguments start so. All of them take some two
hours on two cores, which should have nothing else to do.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGES = [*sorted(HERE.parents[1].glob("docs/*.md")), HERE.parents[1] / "README.md"]
BLOCK = re.compile(r"<!-- figures: (.*?) -->\n(.*?)<!-- end -->", re.DOTALL)
# This one only repeats what the others have written.
HEADLINES = "headlines"


def conditions(arguments: str) -> str:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = re.sub(r"\(R\)|\(TM\)| Processor| CPU", "", names[0]) if names else "a processor"
    return f"*Simulated: `tools/bench/run {arguments}`, on {os.cpu_count()} cores of {processor}.*"


def renew(page: Path, arguments: str) -> None:
    name, *words = arguments.split()
    print(f"{page.name}: {arguments}", file=sys.stderr, flush=True)
    text = subprocess.run([sys.executable, "-B", HERE / f"{name}.py", *words], check=True,
                          stdout=subprocess.PIPE, text=True).stdout.strip()
    if name != HEADLINES:
        text += "\n\n" + conditions(arguments)
    block = f"<!-- figures: {arguments} -->\n{text}\n<!-- end -->"
    page.write_text(BLOCK.sub(lambda old: block if old[1] == arguments else old[0],
                              page.read_text()))


if __name__ == "__main__":
    for path in PAGES:
        for marked, _ in BLOCK.findall(path.read_text()):
            if marked == HEADLINES or marked.startswith(tuple(sys.argv[1:] or [""])):
                renew(path, marked)
