"""Has CMake build the Python package. `tools/install-packages` installs what that needs."""

import os
import re
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parent


def pybind11_options() -> list[str]:
    """pip's own pybind11, or without build isolation, the system's."""
    try:
        import pybind11
    except ImportError:
        return []
    return [f"-Dpybind11_DIR={pybind11.get_cmake_dir()}"]


class BuildWithCmake(build_ext):  # type: ignore[misc]
    def build_extension(self, extension: Extension) -> None:
        folder = os.environ.get("SPUKIT_BUILD_FOLDER", self.build_temp)
        prefix = Path(self.get_ext_fullpath(extension.name)).resolve().parent.parent
        for words in (
            # A folder that has served another Python must forget that one's headers.
            ["-S", ROOT, "-B", folder, "-U", "_Python_*", f"-DPython_EXECUTABLE={sys.executable}",
             *pybind11_options()],
            ["--build", folder, "--parallel", os.cpu_count() or 1, "--target", "_core", "spu"],
            ["--install", folder, "--component", "python", "--prefix", prefix, "--strip"],
        ):
            subprocess.run(["cmake", *map(str, words)], check=True)


setup(
    version=re.findall(r"spukit VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[0],
    ext_modules=[Extension("spukit._core", sources=[])],
    cmdclass={"build_ext": BuildWithCmake},
)
