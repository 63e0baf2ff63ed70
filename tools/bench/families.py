"""Which families of 8 × 8 precision matrices each example board reaches. All is simulated.

Usage: families.py [BOARD]...
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import spukit
from numpy.typing import NDArray

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
SIZE, DRAWS = 8, 3
Array = NDArray[np.float64]
Family = Callable[[np.random.Generator], Array]
APART = np.abs(np.subtract.outer(np.arange(SIZE), np.arange(SIZE)))


def autoregressive(correlation: float) -> Family:
    return lambda rng: np.linalg.inv(correlation**APART)


def wishart(degrees: int) -> Family:
    def draw(rng: np.random.Generator) -> Array:
        rows = rng.standard_normal((degrees, SIZE))
        return rows.T @ rows
    return draw


def kernel(length: float, noise: float) -> Family:
    """As spu gp inverts it, at points one apart that are each moved by up to 0.2."""
    def draw(rng: np.random.Generator) -> Array:
        points = np.arange(SIZE) + rng.uniform(-0.2, 0.2, SIZE)
        near: Array = np.exp(-np.subtract.outer(points, points)**2 / (2 * length**2))
        return near + noise**2 * np.eye(SIZE)
    return draw


FAMILIES = {f"AR(1), correlation {value}": autoregressive(value) for value in (0.3, 0.5, 0.8, 0.95)}
FAMILIES |= {f"Wishart, {value} degrees of freedom": wishart(value) for value in (200, 32, 16, 10)}
FAMILIES |= {f"GP kernel, length {value}, noise 0.1": kernel(value, 0.1)
             for value in (0.5, 0.7, 1, 1.5)}
BOARDS = {"published": spukit.published_device(),
          "paper_board": spukit.load_device(EXAMPLES / "paper_board.json"),
          "resistive": spukit.load_device(EXAMPLES / "resistive.json")}


def cell(board: spukit.Device, matrices: list[Array]) -> str:
    """The median error at infinite samples."""
    errors = [spukit.compile(board, precision=matrix, tolerance=0.005)["predicted_error"]
              for matrix in matrices]
    return f"{np.median(errors):.2%}"


if __name__ == "__main__":
    NAMES = sys.argv[1:] or list(BOARDS)
    print(f"| Precision | Condition number | {' | '.join(NAMES)} |")
    print("|" + " --- |" * (2 + len(NAMES)))
    for title, family in FAMILIES.items():
        drawn = [family(np.random.default_rng(seed))
                 for seed in range(1 if "AR" in title else DRAWS)]
        print(f"| {title} | {float(f'{np.median(np.linalg.cond(drawn)):.2g}'):g} | "
              + " | ".join(cell(BOARDS[name], drawn) for name in NAMES) + " |", flush=True)
