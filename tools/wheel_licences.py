"""Adds to an unpacked wheel the licence and the source of each Debian package that it holds.

Usage: wheel_licences.py FOLDER
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

COMPILED_IN = ["libceres-dev", "libeigen3-dev", "libboost-dev", "libhwy-dev", "librandom123-dev",
               "nlohmann-json3-dev", "libfmt-dev", "libkainjow-mustache-dev"]
"""Headers and static libraries, which leave no file of their own."""
NOTICE = """spukit's own source is under the MIT licence. This wheel also holds the libraries below.
Some are under the GPL, so the wheel as a whole may be passed on only under the GPL, version 3.
Whoever passes it on must offer their sources and spukit's. "apt-get source" fetches each, by the
name and the version that are given here. Each one's terms are in the file of its package's name,
and the licences that those refer to are in common-licenses.

"""


def query(*words: str) -> str:
    return subprocess.check_output(["dpkg-query", *words], text=True)


def packages_of(bundled: Path) -> set[str]:
    """The repair tool has put a hash into the library's name. Packages may share the rest."""
    name = re.sub(r"-[0-9a-f]{8}(?=\.)", "", bundled.name)
    system = subprocess.check_output(["g++", "-print-multiarch"], text=True).strip()
    found = query("--search", f"*/lib/{system}/*{name}")
    return {line.split(":")[0] for line in found.splitlines()}


def main(wheel: Path) -> None:
    folder = next(wheel.glob("*.dist-info")) / "licenses"
    shutil.copytree("/usr/share/common-licenses", folder / "common-licenses")
    packages = sorted(set(COMPILED_IN).union(*map(packages_of, wheel.glob("*.libs/*"))))
    for package in packages:
        shutil.copy(f"/usr/share/doc/{package}/copyright", folder / package)
    (folder / "NOTICE").write_text(NOTICE + query(
        "--show", "--showformat=${Package}: ${source:Package}=${source:Version}\\n", *packages))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
