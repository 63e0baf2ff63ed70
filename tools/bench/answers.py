"""Whether the applications' error bars are true, and what adapting mends. All is simulated.

Usage: answers.py [adapt] [errors]
"""

import sys

import numpy as np
import spukit
from reach import target

NOMINAL = spukit.nominal_device()


def fitted(board: spukit.Device, design: spukit.Device, seed: int) -> spukit.Device:
    plan = spukit.plan(design, "fit")
    return spukit.fit(spukit.acquire(spukit.simulated_board(board, seed=seed), plan), design)


def drifted(board: spukit.Device, rng: np.random.Generator) -> spukit.Device:
    """Every noise level and every resistor is 5% up or down."""
    content = board.to_dict()
    for parts, keys in (("cells", ["kappa0_a2_per_hz", "resistance_ohm"]),
                        ("couplers", ["series_ohm"])):
        for part in content[parts]:
            for key in keys:
                part[key] *= rng.choice([0.95, 1.05])
    return spukit.Device(content)


def adapt() -> None:
    rows = []
    for seed in range(10):
        board = spukit.scattered_device(NOMINAL, seed=seed)
        known, later = fitted(board, NOMINAL, seed), drifted(board, np.random.default_rng(seed))
        rows.append([spukit.invert(
            spukit.board_computer(known, spukit.simulated_board(one, seed=seed), adapt=adapting),
            target(8, 0.12, seed), samples=1 << 24)["error"]
            for one, adapting in ((board, False), (later, False), (later, True))])
    print("| An 8 × 8 inverse from 2²⁴ samples | Median error | Worst |\n| --- | --- | --- |")
    for title, column in zip(("Just after the fit", "After the drift", "With `--adapt`"),
                             np.transpose(rows)):
        print(f"| {title} | {np.median(column):.2%} | {column.max():.2%} |")


def errors() -> None:
    """Each answer is computed on a board of 4 cells, which is known only by its own fit."""
    design = spukit.nominal_device(4)
    pulls: dict[str, list[float]] = {"regress": [], "gp": [], "logdet": []}
    for seed in range(100):
        rng, board = np.random.default_rng(seed), spukit.scattered_device(design, seed=seed)
        computer = spukit.board_computer(fitted(board, design, seed),
                                         spukit.simulated_board(board, seed=seed))
        features = rng.standard_normal((100, 4))
        fit = spukit.least_squares(computer, features, features @ rng.standard_normal(4))
        pulls["regress"] += list(((fit["device"] - fit["digital"]) / fit["sigma"])[1:])
        gp = spukit.gaussian_process(computer, 1.5 * np.arange(4), rng.standard_normal(4),
                                     rng.uniform(0, 4.5, 3))
        pulls["gp"] += list((gp["device_mean"] - gp["digital_mean"]) / gp["mean_error"])
        found = spukit.logdet(computer, target(4, 0.2, seed))
        value = found["log_determinant"]
        pulls["logdet"].append((value["value"] - found["digital"]) / value["sigma"])
    shares = (f"`{name}` {np.mean(np.abs(sizes) < 1.96):.0%}" for name, sizes in pulls.items())
    print("\nOn 100 boards of four cells, each known only by its own fit, the 95% intervals cover",
          f"the digital answer so often: {', '.join(shares)}.")


if __name__ == "__main__":
    for word in sys.argv[1:] or ["adapt", "errors"]:
        {"adapt": adapt, "errors": errors}[word]()
