"""The time and the memory of whole commands on large boards and matrices. All is simulated.

Usage: sizes.py [bench] [boards] [most]
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
import spukit
from speed import DATA, heading, row, run, seconds


def cost(*words: object) -> str:
    done = subprocess.run(["/usr/bin/time", "-q", "-f", "%e %M", "-o", "cost", "spu",
                           *map(str, words)], capture_output=True, text=True)
    if done.returncode not in (0, 3):
        sys.exit(done.stderr)
    took, kilobytes = map(float, Path("cost").read_text().split())
    return f"{took:.{int(took < 10)}f} s, {kilobytes / 1024:,.0f} MB" + (
        ", with a finding" if done.returncode else "")


def job(work: str, *words: object) -> None:
    row(work, cost(*words))


def board(cells: int, **changes: object) -> None:
    """Writes design.json and board.json. So many primaries would short the first cells."""
    design = spukit.nominal_device(cells).to_dict() | changes
    del design["transformer"]
    spukit.Device(design).save("design.json")
    spukit.scattered_device(spukit.Device(design)).save("board.json")


def couple_all(cells: int) -> None:
    """Writes setting.json, which closes every coupler, each with a random sign."""
    upper = np.triu(np.random.default_rng(1).choice([-1, 1], (cells, cells)), 1)
    Path("setting.json").write_text(json.dumps(
        {"configuration": (upper + upper.T + 3 * np.eye(cells, dtype=int)).tolist()}))


def simulated(cells: int) -> str:
    couple_all(cells)
    return cost("simulate", "board.json", "--setting", "setting.json", "--samples", 1 << 18,
                "--threads", 1, "-o", "run", "--force")


def take_planned_run(purpose: str, design: str = "design.json", built: str = "board.json",
                     *flags: object) -> str:
    """Returns the cost of the plan."""
    planning = cost("plan", design, "--for", purpose, *flags, "-o", "plan.json")
    run("spu", "simulate", built, "--plan", "plan.json", "-o", "run", "--force")
    return planning


def bench() -> None:
    heading("On one thread", "Time and memory")
    run("spu", "device", "new", "--noise", "lfsr", "-o", "design.json")
    run("spu", "device", "new", "--from", "design.json", "--scatter", "--flaws", "usual", "-o",
        "board.json")
    take_planned_run("fit", "design.json", "board.json", "--samples", 300_000)
    job("A locked fit of 8 flawed cells, from 25 ms of samples", "fit", "run", "--nominal",
        "design.json", "--threads", 1, "-o", "fitted.json")
    job("Compiling 8 × 8 for that board", "compile", "fitted.json", "--precision",
        DATA / "matrices/dense8.csv", "--threads", 1, "-o", "program.json")
    turns = np.arange(1 << 20) / 20
    noise = 0.01 * np.random.default_rng(1).standard_normal(len(turns))
    for title, quality in (("that soon dies away", 300), ("that lasts", 60_000)):
        np.save("ring.npy", np.exp(-np.pi * turns / quality) * np.cos(2 * np.pi * turns) + noise)
        job(f"A ring-down of 2²⁰ samples {title}", "fit", "ring.npy", "--rate", 1e6, "--threads", 1)
    Path("ladder.cir").write_text("\n".join(["a ladder", "V1 n0 0 0", *(
        f"R{k} n{k - 1} n{k} 1k\nC{k} n{k} 0 1n\nRg{k} n{k} 0 100k" for k in range(1, 101))]))
    run("spu", "device", "new", "--from", "ladder.cir", "--source", "V1=10u", "--rate", 1e6,
        *(f"--probe=n{k}" for k in (1, 10, 50, 100)), "-o", "ladder.json")
    run("spu", "device", "new", "--from", "ladder.json", "--fault", "open:C3", "-o", "broken.json")
    row("Planning a diagnosis of 100 nodes and 300 parts, with four probes",
        take_planned_run("diagnose", "ladder.json", "broken.json", "--threads", 1))
    job("Diagnosing one fault among them", "diagnose", "run", "--nominal", "ladder.json",
        "--threads", 1)


def boards() -> None:
    heading("Cells", "Simulating 2¹⁸ samples, all coupled, on one thread", "Planning a fit",
            "Fitting", "Diagnosing", "Compiling a dense matrix")
    for cells in (8, 32, 64):
        board(cells)
        costs = [simulated(cells), take_planned_run("fit"),
                 cost("fit", "run", "--nominal", "design.json")]
        take_planned_run("diagnose")
        upper = np.triu(np.random.default_rng(1).uniform(-0.4, 0.4, (cells, cells)), 1) / cells
        np.save("dense.npy", np.eye(cells) + upper + upper.T)
        row(cells, *costs, cost("diagnose", "run", "--nominal", "design.json"),
            cost("compile", "board.json", "--precision", "dense.npy", "-o", "program.json"))


def sde() -> None:
    root = np.random.default_rng(1).standard_normal((1024, 1024)) / 32
    for name, drift in (("symmetric", root @ root.T + np.eye(1024)),
                        ("general", root + 2 * np.eye(1024))):
        system = spukit.Sde(drift, np.zeros(1024), np.eye(1024))
        took = seconds(lambda: system.simulate(0.1, 4000, threads=1), 2)
        row(f"`Sde`: 4,000 samples of 1,024 states, {name}, on one thread", f"{took:.2f} s")


def solve() -> None:
    for side in (100, 1024):
        line = scipy.sparse.diags([-1.0, 2.001, -1], [-1, 0, 1], (side, side))
        scipy.io.mmwrite("grid.mtx", scipy.sparse.kronsum(line, line))
        np.save("rhs.npy", np.random.default_rng(1).standard_normal(side * side))
        job(f"`solve` on a grid of {side * side:,} rows", "solve", "--ideal",
            "--matrix", "grid.mtx", "--rhs", "rhs.npy", "-o", "x.npy")


def most_cells() -> None:
    board(16, noise_source={"kind": "lfsr", "clock_hz": 12e6, "filter_hz": 8e6})
    take_planned_run("fit")
    job("A locked fit of 16 cells", "fit", "run", "--nominal", "design.json")
    board(24)
    couple_all(24)
    take_planned_run("fit")
    run("spu", "simulate", "board.json", "--setting", "setting.json", "--samples", 1 << 16,
        "-o", "coupled", "--force")
    job("Fitting 24 cells, with a capture that couples them all", "fit", "run", "coupled",
        "--nominal", "design.json")
    board(256)
    row("Simulating 2¹⁸ samples of 256 coupled cells, on one thread", simulated(256))
    job("Compiling 8 × 8 for 256 cells", "compile", "board.json", "--precision",
        DATA / "matrices/dense8.csv", "-o", "program.json")


def most_rows() -> None:
    for size, words in ((8192, ["invert"]), (1024, ["expm"]),
                        (1024, ["lyapunov", "--rhs", "line.mtx"])):
        scipy.io.mmwrite("line.mtx", scipy.sparse.diags([-0.3, 1, -0.3], [-1, 0, 1], (size, size)))
        job(f"`{words[0]}` of {size:,} rows from 10,000 samples", *words,
            "--ideal", "--matrix", "line.mtx", "--samples", 10_000, "-o", "x.npy")


def most_nodes() -> None:
    cards = [f"R{k} n{k} n{k + 1} 10\nC{k} n{k + 1} 0 100p" for k in range(998)]
    Path("line.cir").write_text("\n".join(["a line", "V1 n0 0 0", *cards, ".end"]))
    circuit = ["line.cir", "--probe", "n100", "--probe", "n998", "--source", "V1=1u"]
    job("Simulating 2¹⁶ samples of a netlist of 1,000 nodes", "simulate", *circuit,
        "--rate", 1e5, "--samples", 1 << 16, "-o", "run", "--force")
    job("Fitting one of its values", "fit", "run", "--nominal", *circuit, "--free", "V1.density")


def most() -> None:
    heading("Job", "Time and memory")
    for part in (most_cells, most_nodes, solve, most_rows, sde):
        part()


if __name__ == "__main__":
    TABLES = {table.__name__: table for table in (bench, boards, most)}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for word in sys.argv[1:] or TABLES:
            TABLES[word]()
