"""How near the compiler gets, at infinite samples, on simulated boards that it knows exactly."""

import numpy as np
import spukit
from numpy.typing import NDArray

BOARDS = [spukit.scattered_device(spukit.nominal_device(), seed=seed) for seed in range(5)]


def target(size: int, reach: float, seed: int) -> NDArray[np.float64]:
    upper = np.triu(np.random.default_rng(seed).uniform(-reach, reach, (size, size)), 1)
    return np.asarray(np.eye(size) + upper + upper.T)


def strongest_pair(board: spukit.Device) -> float:
    low, high = 0.0, 1.0
    for _ in range(7):
        middle = (low + high) / 2
        reached = spukit.compile(board, precision=[[1, middle], [middle, 1]])["reached"]
        low, high = (middle, high) if reached else (low, middle)
    return low


def main() -> None:
    print("| Matrix | The paper's method | One setting | A mixture |\n" + "| --- " * 4 + "|")
    for size, reach in ((8, 0.12), (8, 0.2), (8, 0.25), (4, 0.3), (4, 0.4)):
        errors = [[spukit.compile(board, precision=target(size, reach, seed), steps=steps,
                                  method="paper" if steps == 2 else "mixture")["predicted_error"]
                   for steps in (2, 1, 64)] for seed, board in enumerate(BOARDS)]
        print(f"| {size} × {size}, entries to ±{reach} |",
              *(f"{error:.2%} |" for error in np.median(errors, axis=0)))
    print(f"\nA pair's correlation reaches {strongest_pair(spukit.nominal_device(2)):.2f} on two "
          f"nominal cells, and {strongest_pair(spukit.nominal_device()):.2f} with six to spare.")


if __name__ == "__main__":
    main()
