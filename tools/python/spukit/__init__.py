"""Characterize, diagnose and program boards of noise-driven, coupled RLC cells.

Arrays have a sample to a row, and all values are in SI units. Long calls release the GIL and stop
at Ctrl-C. Bad input raises InputError, and any other failure Error.
"""

from pathlib import Path
from typing import Any

from ._core import *  # noqa: F401, F403
from ._core import __version__ as __version__  # noqa: F401
from ._results import Result as Result  # noqa: F401

Setting = dict[str, Any]
"""{"configuration": banks on the diagonal and polarities off it, "noise": each cell's level}."""

DATA = Path(__file__).parent / "data"
"""The folder of example devices, settings, matrices and studies."""
