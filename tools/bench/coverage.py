"""Do the fit's intervals cover, are they at the Cramér–Rao bound, and are healthy boards accepted?

Usage: coverage.py [BOARDS]. So many boards have two cells, and an eighth as many have eight. All
are simulated, and their bench is stated to be ideal. The bound comes from a model written here,
which shares nothing with the library: the spectra summed over aliases.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import spukit
from numpy.typing import NDArray

NOMINAL = spukit.nominal_device(2)
PLAN = spukit.plan(NOMINAL, "fit", samples=1 << 18)
READOUT_NOISE_V = 1e-3
IDEAL = {"bench": 0.0}
Values = dict[str, float]


def true_values(board: dict[str, Any]) -> Values:
    values: Values = {}
    load = board["transformer"]
    for coupler in board["couplers"]:
        name = f"coupler{coupler['a']}-{coupler['b']}"
        values |= {f"{name}.C": coupler["capacitance_f"], f"{name}.R": coupler["series_ohm"]}
    for i, cell in enumerate(board["cells"]):
        count = len(board["cells"]) - 1 - i
        values |= {f"cell{i}.L": 1 / (1 / cell["inductance_h"] + count / load["magnetizing_h"]),
                   f"cell{i}.R": 1 / (1 / cell["resistance_ohm"] + count / load["core_loss_ohm"]),
                   f"cell{i}.kappa0": cell["kappa0_a2_per_hz"],
                   f"cell{i}.floor": READOUT_NOISE_V**2 + 1 / 512**2 / 12}
        values |= {f"cell{i}.C{bank}": c for bank, c in enumerate(cell["capacitance_f"])}
    return values


def spectra(values: Values, setting: spukit.Setting) -> NDArray[np.complex128]:
    rate, switches = NOMINAL.sample_rate_hz, setting["configuration"]
    s = 2j * np.pi * rate * ((np.arange(64)[:, None] + 0.5) / 128 + np.arange(-100, 100))
    across = np.array([switches[0][1], -abs(switches[0][1])])
    link = 1 / (values["coupler0-1.R"] + 1 / (s * values["coupler0-1.C"]))
    admittance = link[..., None, None] * np.outer(across, across)
    for i in range(2):
        admittance[..., i, i] += (1 / values[f"cell{i}.R"] + 1 / (s * values[f"cell{i}.L"])
                                  + s * values[f"cell{i}.C{switches[i][i]}"])
    drive = np.array([2 * rate * values[f"cell{i}.kappa0"] * setting["noise"][i] for i in range(2)])
    gain = np.linalg.inv(admittance) * np.sqrt(drive)
    terms = gain @ gain.conj().swapaxes(-1, -2)
    # Terms fall as 1/m², so those past the hundredth add up to about 100 times it.
    total: NDArray[np.complex128] = terms.sum(1) + 100 * (terms[:, 0] + terms[:, -1])
    total += np.diag([values["cell0.floor"], values["cell1.floor"]])
    return total


def bound(values: Values, names: list[str]) -> Values:
    information = np.zeros((len(names), len(names)))
    for capture in PLAN:
        base = spectra(values, capture["setting"])
        slopes = np.array([np.linalg.solve(base, spectra(
            values | {name: values[name] * (1 + 1e-5)}, capture["setting"]) - base) / 1e-5
            for name in names])
        information += np.einsum("afij,bfji->ab", slopes, slopes).real * capture["samples"] / 128
    return {name: values[name] * variance**0.5
            for name, variance in zip(names, np.diag(np.linalg.inv(information)))}


def trial(seed: int) -> tuple[bool, list[float], list[float]]:
    board = spukit.scattered_device(NOMINAL, seed=seed).to_dict()
    for cell in board["cells"]:
        cell["readout"] = {"noise_v": READOUT_NOISE_V}
    truth = true_values(board)
    run = spukit.acquire(spukit.simulated_board(spukit.Device(board), seed=seed, threads=1), PLAN)
    fit = spukit.fit(run, NOMINAL, known={"cell0.C3": truth["cell0.C3"]}, tolerances=IDEAL,
                     threads=1).fit
    assert fit is not None
    free = [p for p in fit["parameters"] if p["sigma"] > 0 and p["name"] in truth]
    least = bound(truth, [p["name"] for p in free]) if seed < 4 else {}
    return (fit["acceptable"], [(p["value"] - truth[p["name"]]) / p["sigma"] for p in free],
            [p["sigma"] / least[p["name"]] for p in free if least])


def whole_boards(name: str, nominal: spukit.Device, count: int, pool: ThreadPoolExecutor) -> None:
    """A board's errors are much correlated, so they are weighed by the fit's own covariance."""
    plan = spukit.plan(nominal, "fit", lock=False)

    def one(seed: int) -> tuple[bool, bool, float]:
        board = spukit.scattered_device(nominal, seed=seed)
        truth = true_values(board.to_dict())
        run = spukit.acquire(spukit.simulated_board(board, seed=seed, threads=1), plan)
        fit = spukit.fit(run, nominal, known={"cell0.C3": truth["cell0.C3"]}, threads=1,
                         tolerances=IDEAL, lock=False).fit
        assert fit is not None
        free = {i: (p["value"] - truth[p["name"]]) / p["sigma"]
                for i, p in enumerate(fit["parameters"])
                if p["sigma"] > 0 and p["name"] in truth and not p["name"].endswith("floor")}
        pulls = np.array(list(free.values()))
        correlation = np.array(fit["correlation"])[np.ix_(list(free), list(free))]
        added = any(finding["kind"] in ("gain", "parasitic") for finding in fit["findings"])
        square = float(pulls @ np.linalg.solve(correlation, pulls)) / len(free)
        return fit["acceptable"], added, square
    accepted, added, squares = zip(*pool.map(one, range(10**6, 10**6 + count)))
    print(f"| {name} | {sum(accepted)} of {count} | {np.mean(squares)**0.5:.2f} |",
          f"A gain or a parasitic is invented for {sum(added)} |")


def main() -> None:
    boards = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(trial, range(boards)))
    pulls, ratios = (np.concatenate(column) for column in list(zip(*results))[1:])
    print("| Boards | Accepted | Error over sigma, rms | Besides |\n| --- | --- | --- | --- |")
    print(f"| 2 cells | {sum(result[0] for result in results):,} of {boards:,} |",
          f"{np.mean(pulls**2)**0.5:.2f} | {np.mean(np.abs(pulls) < 1.96):.1%} of {len(pulls):,}",
          f"intervals cover. Sigmas are {ratios.min():.2f} to {ratios.max():.2f} times the bound |")
    chips = {"noise_source": {"kind": "gold31", "clock_hz": 12e6, "filter_hz": 8e6}}
    eight = spukit.nominal_device()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        whole_boards("8 cells, no analogue noise", eight, max(1, boards // 8), pool)
        whole_boards("The same on chips, with `--no-lock`",
                     spukit.Device(eight.to_dict() | chips), max(1, boards // 25), pool)


if __name__ == "__main__":
    main()
