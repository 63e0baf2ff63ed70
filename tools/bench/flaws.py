"""Boards on the FPGA's noise, with a bench's flaws: how exact the locked fit is, whether its
intervals cover, and what the diagnosis names. All are simulated.

Arguments name the parts to run: board, coverage, clocks, unmodelled, faults. PART=N sets its number
of boards.
"""

import os
import random
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import spukit
from confusion import KINDS
from coverage import true_values
from numpy.typing import NDArray
from speed import DATA, heading, row

Array = NDArray[np.float64]
Result = TypeVar("Result")


def design(cells: int, rate: float = 12e6, **source: Any) -> spukit.Device:
    chips = {"kind": "lfsr", "clock_hz": 12e6, "filter_hz": 8e6} | source
    changes = {"noise_source": chips, "sample_rate_hz": rate}
    return spukit.Device(spukit.nominal_device(cells).to_dict() | changes)


def built(nominal: spukit.Device, seed: int, *more: str) -> spukit.Device:
    """With the paper's gate, the usual flaws, the strays and `more`, or with "none" without any."""
    scattered = spukit.scattered_device(nominal, seed=seed)
    if "none" in more:
        return scattered
    flaws = ["usual", "open-switch", "supply", "dielectric", *more]
    values = spukit.with_flaws(scattered, flaws, seed=seed).to_dict()
    values["noise_source"]["gate"] = "and"
    return spukit.Device(values)


def each(work: Callable[[int], Result], seeds: Iterable[int]) -> list[Result]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(work, seeds))


# The rows of a second table, of all but fits.
TRIALS: list[tuple[str, str]] = []


class Errors:
    """Of one fit, anchored on cell0.C0. κ0 is left out, as it shares a factor with the gains."""

    def __init__(self, run: spukit.Run, nominal: spukit.Device, board: spukit.Device) -> None:
        truth = true_values(board.to_dict())
        self.device = spukit.fit(run, nominal, known={"cell0.C0": truth["cell0.C0"]}, threads=1)
        fit = self.device.fit
        assert fit is not None
        found = [p for p in fit["parameters"] if p["name"] in truth and p["sigma"] > 0
                 and not p["name"].endswith(("kappa0", "floor"))]
        true = np.array([truth[p["name"]] for p in found])
        self.errors: Array = np.array([p["value"] for p in found]) / true - 1
        self.sigmas: Array = np.array([p["sigma"] for p in found]) / true
        misfit = np.array([sum(line["sigma"] for line in p["budget"] if line["source"] == "misfit")
                           for p in found]) / true
        self.without_misfit: Array = np.sqrt(self.sigmas**2 - misfit**2)
        self.accepted = fit["acceptable"] and fit.get("locked", False)


def summary(fits: list[Errors]) -> list[str]:
    errors, sigmas, without_misfit = (np.concatenate([getattr(fit, name) for fit in fits])
                                      for name in ("errors", "sigmas", "without_misfit"))
    return [f"{sum(fit.accepted for fit in fits)} of {len(fits)}",
            f"{np.median(abs(errors)):.3%}", f"{np.median(sigmas):.3%}",
            f"{np.mean(abs(errors) < 1.96 * sigmas):.1%}",
            f"{np.mean(abs(errors) < 1.96 * without_misfit):.1%}"]


def fitted(nominal: spukit.Device, plan: list[dict[str, Any]], seed: int, *more: str) -> Errors:
    board = built(nominal, seed, *more)
    run = spukit.acquire(spukit.simulated_board(board, seed=seed, threads=1), plan)
    return Errors(run, nominal, board)


def board(count: int = 24) -> None:
    nominal, target = design(8), np.loadtxt(DATA / "matrices/dense8.csv", delimiter=",")
    plan = spukit.plan(nominal, "fit", samples=1_200_000)
    fits = each(lambda seed: fitted(nominal, plan, seed), range(count))
    row("8 cells, 0.1 s of the board's time", *summary(fits))

    def inverse(seed: int) -> float:
        played = spukit.simulated_board(built(nominal, seed), seed=seed, threads=1)
        computer = spukit.board_computer(fits[seed].device, played, threads=1)
        exact = np.linalg.inv(target)
        found = spukit.invert(computer, target, samples=4_000_000)["inverse"]
        return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))
    errors = each(inverse, range(count))
    TRIALS.append(("An 8 × 8 inverse on the boards of 8 cells, from 4 M samples",
                   f"{np.median(errors):.2%} off at the median, and {max(errors):.2%} at most"))


def coverage(count: int = 200) -> None:
    nominal = design(3)
    plan = spukit.plan(nominal, "fit")
    row("3 cells", *summary(each(lambda seed: fitted(nominal, plan, seed), range(count))))
    row("No flaw, and no noise but the ADC's rounding",
        *summary(each(lambda seed: fitted(nominal, plan, seed, "none"), range(count // 2))))


def clocks(count: int = 10) -> None:
    cases: list[tuple[str, spukit.Device, list[str]]] = [
        ("A scope's clock, up to 50 ppm off", design(3), ["clock"]),
        ("Chips at 6 MHz", design(3, clock_hz=6e6), []),
        ("Chips at 50 MHz", design(3, clock_hz=50e6), []),
        ("Sampled at 250 MS/s, up to 50 ppm off", design(3, 250e6), ["clock"]),
        ("A Gold code of 31 bits", design(3, kind="gold31"), []),
        ("AC coupling", design(3), ["ac-coupling"])]
    for name, nominal, more in cases:
        plan = spukit.plan(nominal, "fit")
        row(name, *summary(each(lambda seed: fitted(nominal, plan, seed, *more), range(count))))


def drifting(device: spukit.Device, share: float, size: float) -> spukit.Device:
    """As it warms, each kind of part moves in its own way. The middle of the run is the truth."""
    moved = device.to_dict()
    for cell in moved["cells"]:
        cell["resistance_ohm"] *= 1 + size * (share - 0.5)
        factor = 1 - 0.3 * size * (share - 0.5)
        cell["capacitance_f"] = [factor * c for c in cell["capacitance_f"]]
    for coupler in moved["couplers"]:
        coupler["series_ohm"] *= 1 + size * (share - 0.5)
    return spukit.Device(moved)


def unmodelled(count: int = 30) -> None:
    nominal = design(3)
    plan = spukit.plan(nominal, "fit")
    ends = np.cumsum([capture["samples"] for capture in plan])

    def trial(seed: int, drift: float, square: float, cube: float) -> Errors:
        truth, taken = built(nominal, seed), iter(range(len(plan)))

        def capture(setting: dict[str, Any], samples: int) -> Array:
            index = next(taken)
            now = drifting(truth, (ends[index] - samples / 2) / ends[-1], drift)
            volts = spukit.simulate(now, setting, samples=samples, seed=1000 * seed + index,
                                    threads=1)
            bent: Array = volts + square * volts**2 - cube * volts**3
            return bent
        return Errors(spukit.acquire(spukit.function_board(nominal, capture), plan), nominal, truth)
    for name, sizes in {"Amplifiers that are 0.2% off at 0.3 V": (0, 0.002 / 0.3, 0.002 / 0.09),
                        "Amplifiers that are 2% off": (0, 0.02 / 0.3, 0.02 / 0.09),
                        "Not modelled: a drift of 0.5%": (0.005, 0, 0),
                        "Not modelled: a drift of 3%": (0.03, 0, 0)}.items():
        row(name, *summary(each(lambda seed: trial(seed, *sizes), range(count))))


def faults(count: int = 400) -> None:
    nominal = design(4)
    plan = spukit.plan(nominal, "diagnose")

    def trial(seed: int) -> tuple[bool, bool]:
        choices = random.Random(seed)
        kind = "healthy" if seed % 2 else list(KINDS)[1 + seed // 2 % (len(KINDS) - 1)]
        a, b = choices.sample(range(4), 2)
        part = f"coupler{min(a, b)}-{max(a, b)}" if kind.startswith("coupler") else f"cell{a}"
        played = built(nominal, seed)
        if kind != "healthy":
            played = spukit.with_fault(played, f"{kind}:{part}{choices.choice(KINDS[kind])}")
        run = spukit.acquire(spukit.simulated_board(played, seed=seed, threads=1), plan)
        result = spukit.diagnose(run, nominal, threads=1)
        found = [(fault["kind"], fault["part"]) for fault in result["faults"]]
        right = result["explained"] and found == ([] if kind == "healthy" else [(kind, part)])
        if not right or not result["locked"]:
            print(f"board {seed}: {kind} at {part}, found {found}", result["notes"],
                  file=sys.stderr)
        return kind == "healthy", right
    counts = Counter(each(trial, range(count)))
    TRIALS.append(("Boards of 4 cells with one fault, and sound ones",
                   f"{counts[False, True]} of {count // 2} have just that fault named, and "
                   f"{counts[True, True]} of {count // 2} sound ones pass"))


if __name__ == "__main__":
    PARTS: list[Callable[..., None]] = [board, coverage, clocks, unmodelled, faults]
    heading("Boards", "Accepted", "Median error", "Median sigma", "95% intervals that cover",
            "Without the budget's `misfit`")
    for word in sys.argv[1:] or [part.__name__ for part in PARTS]:
        wanted, *number = word.split("=")
        {part.__name__: part for part in PARTS}[wanted](*map(int, number))
    heading("Trial", "Result")
    for trial_row in TRIALS:
        row(*trial_row)
