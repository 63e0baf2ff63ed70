"""A board that is given as a netlist: op-amp integrators, whose leaks and links are digital
potentiometers of six bits, on the FPGA's noise behind AND gates. All is simulated, with a bench's
flaws, a shared supply, lossy capacitors and strays.

Arguments name the parts to run: large, coverage, faults. PART=N sets its number of boards.
"""

import itertools
import os
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import spukit
from flaws import each
from sizes import job
from speed import DATA, heading, row

FLAWS = ["usual", "supply", "dielectric", "strays"]
LIBRARY = """
.subckt amplifier inverting out
Ggain x 0 inverting 0 1m
Rgain x 0 200meg noiseless
Cgain x 0 30p
Ebuffer out 0 x 0 1
.ends
.subckt wiper a b code=0 least=1 track=50k
Rtrack a b {least+track*code/63}
.ends
"""


def design(nodes: int, folder: str) -> spukit.Device:
    """The integrating capacitors are stated as exact, which sets each node's scale."""
    cards = ["Integrators with switched links"]
    controls: dict[str, Any] = {}
    for k in range(nodes):
        controls[f"leak{k}"] = {"low": 0, "high": 63}
        cards += [f".param leak{k}=10", f"VP{k} pin{k} 0 0", f"RA{k} pin{k} mid{k} 4.7k",
                  f"CA{k} mid{k} 0 470p", f"RB{k} mid{k} sum{k} 47k",
                  f"CI{k} sum{k} out{k} 4.7n", f"XA{k} sum{k} out{k} amplifier",
                  f"EN{k} neg{k} 0 out{k} 0 -1",
                  f"XL{k} sum{k} out{k} wiper code={{leak{k}}} least=4.7k"]
    for a, b in itertools.combinations(range(nodes), 2):
        controls |= {f"link{a}{b}": {"low": 0, "high": 63}, f"way{a}{b}": [-1, 0, 1]}
        cards.append(f".param link{a}{b}=31 way{a}{b}=0")
        for to, source in ((a, b), (b, a)):
            cards += [f"RP{to}{source} out{source} w{to}{source} {{way{a}{b} > 0 ? 10k : 1e12}}",
                      f"RN{to}{source} neg{source} w{to}{source} {{way{a}{b} < 0 ? 10k : 1e12}}",
                      f"XW{to}{source} w{to}{source} sum{to} wiper code={{link{a}{b}}}"]
    netlist = Path(folder) / "integrators.cir"
    netlist.write_text("\n".join(cards) + LIBRARY + ".end\n")
    return spukit.Device({
        "format": "spukit-circuit", "version": 2, "netlist": str(netlist), "sample_rate_hz": 1e5,
        "probes": [{"node": f"out{k}", "noise_v": 3e-4} for k in range(nodes)],
        "sources": [{"name": f"VP{k}", "density": 7e-3, "adjustable": True} for k in range(nodes)],
        "noise_source": {"kind": "lfsr", "clock_hz": 1e5, "filter_hz": 1e8}, "controls": controls,
        "tolerances": {"resistance": 0.01, "gain": 0.01, "parameter": 0.2, "density": 1.1,
                       "CI*": 0, "XW*.least": 0}})


def built(nominal: spukit.Device, seed: int) -> spukit.Device:
    board = spukit.with_flaws(spukit.scattered_device(nominal, seed=seed), FLAWS, seed=seed)
    values = board.to_dict()
    values["noise_source"]["gate"] = "and"
    return spukit.Device(values)


def errors_of(fitted: spukit.Device, board: spukit.Device,
              ending: str) -> list[tuple[float, float]]:
    """The relative error and sigma of each value whose name ends so."""
    truth = board.to_dict()["values"]
    assert fitted.fit is not None
    return [(p["value"] / truth[p["name"]] - 1, p["sigma"] / abs(truth[p["name"]]))
            for p in fitted.fit["parameters"] if p["name"] in truth and p["name"].endswith(ending)]


def large(folder: str, count: int = 1) -> None:
    nominal, target = design(8, folder), np.loadtxt(DATA / "matrices/dense8.csv", delimiter=",")
    nominal.save("nominal.json")
    for seed in range(count):
        board = built(nominal, seed)
        board.save("board.json")
        job("Characterizing a board of 8 integrators", "characterize", "nominal.json",
            "--board", "board.json", "--engine", "native", "-o", "out", "--force")
        fitted = spukit.load_device("out/fitted.json")
        truth, found = board.to_dict()["values"], fitted.to_dict()["values"]
        # With its capacitor exact, a node's time constant goes as its leak, here at the code 32.
        leaks = [[values[f"XL{k}.least"] + values[f"XL{k}.track"] * 32 / 63 for k in range(8)]
                 for values in (found, truth)]
        computer = spukit.board_computer(fitted, spukit.simulated_board(board, seed=seed))
        inverse, exact = spukit.invert(computer, target, samples=2**24), np.linalg.inv(target)
        row("Its leaks at the median, and an 8 × 8 inverse on it",
            f"{np.median(abs(np.divide(leaks[0], leaks[1]) - 1)):.3%} and "
            f"{np.linalg.norm(inverse['inverse'] - exact) / np.linalg.norm(exact):.2%} off")


def characterized(nominal: spukit.Device, board: spukit.Device, seed: int) -> dict[str, Any]:
    played = spukit.simulated_board(board, seed=seed, threads=1)
    result: dict[str, Any] = spukit.characterize(nominal, played, samples=2**18, threads=1)
    return result


def coverage(folder: str, count: int = 200) -> None:
    nominal = design(2, folder)

    def trial(seed: int) -> tuple[bool, list[tuple[float, float]]]:
        board = built(nominal, seed)
        result = characterized(nominal, board, seed)
        healthy = result["acceptable"] and result["explained"] and not result["faults"]
        if not healthy:
            print(f"board {seed}:", result["faults"], result["device"].fit["findings"][:1],
                  file=sys.stderr)
        return healthy, errors_of(result["device"], board, "")
    results = each(trial, range(count))
    errors, sigmas = np.concatenate([found for _, found in results]).T
    row(f"{count} sound boards of 2 integrators",
        f"{sum(passed for passed, _ in results)} pass, and "
        f"{np.mean(abs(errors) < 1.96 * sigmas):.1%} of the 95% intervals cover")


def faults(folder: str, count: int = 200) -> None:
    nominal = design(2, folder)
    codes = ["leak0", "leak1", "link01"]
    kinds = {"bit-low": [f"{name}:{bit}" for name in codes for bit in range(6)],
             "bit-high": [f"{name}:{bit}" for name in codes for bit in range(6)],
             "open": ["RP01", "RN01", "RP10", "RN10", "RB0", "RA1"],
             "wrong-value": ["XL0.track:3", "XW10.track:0.3", "CA0:10", "EN1:0.4"],
             "control-stuck": ["leak1:20", "link01:40", "way01:0"],
             "source-silent": ["VP0"], "probe-silent": ["out1"]}

    def trial(seed: int) -> bool:
        kind = list(kinds)[seed % len(kinds)]
        fault = random.Random(seed).choice(kinds[kind])
        board = spukit.with_fault(built(nominal, seed), f"{kind}:{fault}")
        found = characterized(nominal, board, seed)["faults"]
        named = [name for one in found for name in (one["part"], *one.get("alternatives", []))]
        part = fault.split(":")[0]
        right = len(found) == 1 and (part in named or part.split(".")[0] in named)
        if not right:
            print(f"board {seed}: {kind}:{fault}, found {named}", file=sys.stderr)
        return right
    row(f"{count} such boards with one fault",
        f"{Counter(each(trial, range(count)))[True]} have just that one named")


if __name__ == "__main__":
    PARTS: list[Callable[..., None]] = [large, coverage, faults]
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        heading("Work", "Result")
        for word in sys.argv[1:] or [part.__name__ for part in PARTS]:
            wanted, *number = word.split("=")
            {part.__name__: part for part in PARTS}[wanted](scratch, *map(int, number))
