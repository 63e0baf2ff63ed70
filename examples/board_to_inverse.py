#!/usr/bin/env python3
"""From a board to a matrix's inverse: characterize, compile, sample. The board is simulated."""

import itertools

import numpy as np
import numpy.typing as npt
import spukit

nominal = spukit.nominal_device(cells=4)
hidden = spukit.scattered_device(nominal, seed=7)
captures = itertools.count()


def bridge(setting: spukit.Setting, samples: int) -> npt.NDArray[np.float64]:
    """Stands for your instrument: set the switches, then return samples x cells in volts."""
    return spukit.simulate(hidden, setting, samples=samples, seed=next(captures))


board = spukit.function_board(nominal, bridge)
result = spukit.characterize(nominal, board)
print("faults:", result["faults"], "and the fit is acceptable:", result["acceptable"])
fitted = result["device"]

matrix = np.array([[1.0, 0.1, 0.0, -0.1],
                   [0.1, 1.2, 0.1, 0.0],
                   [0.0, 0.1, 0.9, 0.05],
                   [-0.1, 0.0, 0.05, 1.1]])
exact = np.linalg.inv(matrix)
for name, device in (("nominal", nominal), ("fitted", fitted)):
    inverse = spukit.invert(spukit.board_computer(device, board), matrix)["inverse"]
    error = np.linalg.norm(inverse - exact) / np.linalg.norm(exact)
    print(f"with the {name} device, the inverse is {error:.2%} off")
