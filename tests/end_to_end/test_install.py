"""Each way of installing, used away from the checkout."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from conftest import BUILD, ROOT, run, save

PROJECT = """cmake_minimum_required(VERSION 3.20)
project(user CXX)
find_package(spukit {version} REQUIRED)
add_executable(user {source})
target_link_libraries(user spukit::spukit)
"""

# It frees the library's matrices, and multiplies ones so large that Eigen allocates buffers.
SHARES_MATRICES = """#include <spu/spu.h>
int main() {
  const spu::Matrix one = spu::Matrix::Identity(300, 300);
  const spu::LinearSde sde = spu::OverdampedLangevin(4 * one, spu::Vector::Zero(300), 1, 1);
  const spu::Matrix square = spu::StationaryCovariance(sde) * spu::StationaryCovariance(sde);
  return square.isApprox(one / 16) ? 0 : 1;
}
"""


def build_and_run(folder, prefix, source, version="", flags=""):
    save("CMakeLists.txt", PROJECT.format(version=version, source=source))
    run("cmake", "-S", ".", "-B", folder, f"-DCMAKE_PREFIX_PATH={prefix}",
        f"-DCMAKE_CXX_FLAGS={flags}")
    run("cmake", "--build", folder)
    run("./user", prefix / "share/spukit/data", cwd=folder)


def main_job(spu, data):
    run(spu, "device", "new", "--cells", 2, "-o", "small.json")
    run(spu, "characterize", "small.json", "--board", "small.json", "--engine", "spice",
        "--accuracy", 0.1, "--samples", "50k", "-o", "out")
    run(spu, "invert", "out/fitted.json", "--matrix", data / "matrices/strong2.csv", "--tolerance",
        0.5, "-o", "inverse.csv")
    assert Path("out/report.html").exists()


def test_a_moved_prefix():
    run("cmake", "--install", BUILD, "--prefix", "first")
    prefix = Path("first").rename("moved").resolve()
    main_job(prefix / "bin/spu", prefix / "share/spukit/data")
    assert not list(prefix.rglob("whittle.h"))
    for release in (ROOT / "tests/interface").iterdir():
        build_and_run(release.name, prefix, release / "program.cpp", version=release.name)


@pytest.mark.parametrize("flags", ["-march=native", "-fsanitize=address"])
def test_a_program_with_flags_of_its_own(flags):
    run("cmake", "--install", BUILD, "--prefix", "prefix")
    save("shares.cpp", SHARES_MATRICES)
    build_and_run("user", Path("prefix").resolve(), "shares.cpp", flags=flags)


def test_the_debian_package():
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", ".")
    package = next(Path().glob("spukit_*.deb"))
    depends = run("dpkg-deb", "--field", package, "Depends").stdout
    # Debian's Ceres is linked statically, and brings in glog.
    assert all(name in depends for name in ("libngspice", "glog", "libfftw3")), depends
    run("dpkg-deb", "--extract", package, "root")
    main_job("root/usr/bin/spu", Path("root/usr/share/spukit/data"))


def test_pip():
    # pip leaves its own files in the source folder, so it gets a view of it. It reuses our build.
    Path("source").mkdir()
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    shutil.copytree(ROOT / "tools/python", "source/tools/python")
    Path("source/setup.py").symlink_to(ROOT / "setup.py")
    run(sys.executable, "-m", "pip", "install", "--no-build-isolation", "--no-deps", "--no-index",
        "--target", "site", "./source", env=os.environ | {"SPUKIT_BUILD_FOLDER": str(BUILD)})
    main_job("site/spukit/spu", Path("site/spukit/data"))
    script = ("import spukit; d = spukit.load_device(spukit.DATA / 'nominal.json'); "
              "print(spukit.simulate(d, spukit.plan(d, 'diagnose')[0]['setting'], samples=9, "
              "engine='spice').shape)")
    inside = os.environ | {"PYTHONPATH": "site"}
    assert run(sys.executable, "-c", script, env=inside).stdout == "(9, 8)\n"
    assert run("site/bin/spu", "--version", env=inside).stdout.startswith("spu ")
