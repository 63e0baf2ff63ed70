"""What the diagnosis makes of simulated 8-cell boards with one fault or none, and how small a
deviation it catches. Usage: confusion.py [BOARDS]
"""

import math
import os
import random
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import spukit

NOMINAL = spukit.nominal_device()
PLAN = spukit.plan(NOMINAL, "diagnose")
KINDS = {"healthy": [""], "noise-dead": [""], "inductor": [":open", ":small", ":large"],
         "capacitor-bank": [f":switch{n}-{way}" for n in (1, 2) for way in ("open", "closed")],
         "cell-short": [""], "readout-dead": [""], "coupler-open": [""],
         "coupler-stuck": [":plus", ":minus"], "coupler-reversed": [""]}
# Each goes the way of its fault, on cell 3 or coupler 0-4 of a nominal board.
DEVIATIONS = [("cells", "inductance_h", 1), ("cells", "resistance_ohm", -1),
              ("cells", "kappa0_a2_per_hz", -1), ("cells", "capacitance_f", 1),
              ("couplers", "capacitance_f", -1), ("couplers", "series_ohm", 1)]


def diagnose(board: dict[str, Any], seed: int, nominal: spukit.Device = NOMINAL,
             plan: list[dict[str, Any]] = PLAN) -> dict[str, Any]:
    for cell in board["cells"]:
        cell["readout"] = {"noise_v": 8e-4, "offset_v": 0.005} | cell.get("readout", {})
    played = spukit.simulated_board(spukit.Device(board), seed=seed, threads=1)
    return spukit.diagnose(spukit.acquire(played, plan), nominal, threads=1)


def trial(seed: int) -> tuple[str, str]:
    choices = random.Random(seed)
    kind = [*KINDS, "healthy"][seed % (len(KINDS) + 1)]
    a, b = choices.sample(range(8), 2)
    part = f"coupler{min(a, b)}-{max(a, b)}" if kind.startswith("coupler") else f"cell{a}"
    board = spukit.scattered_device(NOMINAL, seed=seed)
    if kind != "healthy":
        board = spukit.with_fault(board, f"{kind}:{part}{choices.choice(KINDS[kind])}")
    found = [(fault["kind"], fault["part"]) for fault in diagnose(board.to_dict(), seed)["faults"]]
    if found != ([] if kind == "healthy" else [(kind, part)]):
        print(f"board {seed}: {kind} at {part}, found {found}", file=sys.stderr)
    if not found:
        return kind, "healthy"
    return kind, found[0][0] if found == [(found[0][0], part)] else "other"


def two_faults(seed: int) -> str:
    """On four cells, where two faults are likely to touch."""
    choices, nominal = random.Random(seed), spukit.nominal_device(4)
    board = spukit.scattered_device(nominal, seed=seed)
    planted: dict[str, str] = {}
    while len(planted) < 2:
        kind, (a, b) = choices.choice(list(KINDS)[1:]), choices.sample(range(4), 2)
        part = f"coupler{min(a, b)}-{max(a, b)}" if kind.startswith("coupler") else f"cell{a}"
        if part not in planted:
            planted[part] = kind
            board = spukit.with_fault(board, f"{kind}:{part}{choices.choice(KINDS[kind])}")
    result = diagnose(board.to_dict(), seed, nominal, spukit.plan(nominal, "diagnose"))
    if not result["explained"]:
        return "not explained"
    if any(planted.get(fault["part"]) not in [fault["kind"], *fault["alternatives"]]
           for fault in result["faults"]):
        return "a wrong fault"
    missed = set(planted) - {fault["part"] for fault in result["faults"]}
    if not missed:
        return "both named"
    listed = missed <= {one["part"] for one in result["untested"]}
    return "one named, and one listed as not tested" if listed else "one missed"


def least_caught(deviation: tuple[str, str, int], under: str, nominal: spukit.Device) -> str:
    """Bisects the logarithm of the deviation's logarithm, from 0.1% to a factor of 100."""
    parts, field, way = deviation
    low, high = 0.001, 4.6
    for step in range(7):
        size = (low * high)**0.5
        board = NOMINAL.to_dict()
        part, factor = board[parts][3], math.exp(way * size)
        part[field] = ([part[field][0] * factor, *part[field][1:]] if isinstance(part[field], list)
                       else part[field] * factor)
        found = diagnose(board, step, nominal)
        low, high = (low, size) if found[under] or found["faults"] else (size, high)
    percent = float(f"{100 * math.expm1(way * high):.2g}")
    return f"{percent:+,g}%".replace("-", "−")


def main() -> None:
    boards = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    earlier = spukit.characterize(NOMINAL, spukit.simulated_board(NOMINAL, seed=99))["device"]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        counts = Counter(pool.map(trial, range(boards)))
        print(f"Of {boards:,} boards of 8 cells with one fault or none, the diagnosis is right for",
              f"{sum(counts[kind, kind] for kind in KINDS):,}.")
        for (planted, found), count in counts.items():
            if planted != found:
                print(f"It takes {count} `{planted}` for `{found}`.")
        pairs = Counter(pool.map(two_faults, range(10**6, 10**6 + boards)))
        print("With two faults among four cells, where they often touch, the outcomes are:",
              "; ".join(f"{outcome}, {count:,}" for outcome, count in pairs.most_common()) + ".")
        print("\n| The least change of | A fault | A note | A note, against an earlier fit |")
        print("| --- " * 4 + "|")
        for deviation, sizes in zip(DEVIATIONS, pool.map(lambda one: [
                least_caught(one, "faults", NOMINAL), least_caught(one, "notes", NOMINAL),
                least_caught(one, "notes", earlier)], DEVIATIONS)):
            print(f"| {deviation[0][:-1]} `{deviation[1]}` |", " | ".join(sizes), "|")


if __name__ == "__main__":
    main()
