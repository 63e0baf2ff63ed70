"""Runs clang-tidy on each source whose inputs have changed since it last passed.

Sources that the build compiles as one are checked as one.

Usage: tidy.py BUILD_FOLDER SOURCE...
"""

import functools
import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TIDY = "clang-tidy-16"
# Leaves unparsed the many templates of Eigen that a file does not use.
SPEED = ["-fdelayed-template-parsing"]
# Some of Eigen's expressions compile only without assertions, which a debug or sanitized build has.
ASSERTIONS = "-UNDEBUG"


def flags_of(command: str) -> list[str]:
    """What clang needs of GCC's command line; it cannot read GCC's precompiled header."""
    words = shlex.split(command)
    return [word for before, word in zip(["", *words], words)
            if before == "-isystem" or word.startswith(("-I", "-D", "-std=", "-isystem"))]


@functools.cache
def included_by(path: Path) -> list[Path]:
    names = re.findall(r'^#include "(.+)"', path.read_text(), re.MULTILINE)
    found = [ROOT / folder / name for name in names for folder in (".", "src", "include")]
    return [header for header in found if header.exists()]


def digest(source: Path, settings: str) -> str:
    inputs = [source]
    for path in inputs:
        inputs += [header for header in included_by(path) if header not in inputs]
    return hashlib.sha256("".join([settings, *map(Path.read_text, inputs)]).encode()).hexdigest()


def main() -> int:
    build = Path(sys.argv[1])
    commands = {Path(entry["file"]).resolve(): flags_of(entry["command"])
                for entry in json.loads((build / "compile_commands.json").read_text())}
    units = {source: unit for unit in commands
             for source in (included_by(unit) if unit.parent.name == "Unity" else [unit])}
    wanted = sorted({units[Path(name).resolve()] for name in sys.argv[2:]})
    passed = build / "tidy-passed"
    passed.mkdir(exist_ok=True)
    rules = subprocess.check_output([TIDY, "--version"], text=True)
    rules += (ROOT / ".clang-tidy").read_text()

    def check(source: Path) -> bool:
        flags = [*commands[source], ASSERTIONS]
        stamp = passed / digest(source, rules + " ".join(flags))
        if not stamp.exists():
            done = subprocess.run([TIDY, "--quiet", source, "--", *flags, *SPEED], text=True,
                                  capture_output=True)
            if done.returncode != 0:
                print(done.stdout or done.stderr, flush=True)
                return False
            stamp.touch()
        return True

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(check, wanted))
    print(f"clang-tidy: {sum(results)} of {len(results)} units are clean")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
