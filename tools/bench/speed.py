"""spukit beside its peers, all measured in this run. Each time is the best of a few.

Arguments name the tables to print: peers, binaries, kernels.
"""

import functools
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.signal
import spukit

DATA = spukit.DATA.resolve()
ALL_PLUS = DATA / "settings/all-plus.json"


def run(*words: object) -> str:
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout


def seconds(work: Callable[[], object], tries: int = 3) -> float:
    times = []
    for _ in range(tries):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def timed(*words: object, tries: int = 3) -> float:
    return seconds(lambda: run(*words), tries)


def megabytes(*words: object) -> int:
    run("/usr/bin/time", "-f", "%M", "-o", "peak", *words)
    return round(int(Path("peak").read_text()) / 1024)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def rates(work: str, ours: float, peer: str, theirs: float, unit: str = "samples") -> None:
    def shown(rate: float) -> str:
        return f"{rate / 1e6:.3g} M" if rate >= 1e6 else (
            f"{rate / 1e3:.3g} k" if rate >= 1e3 else f"{rate:.3g}")
    row(work, f"{shown(ours)} {unit}/s", f"{peer}, {shown(theirs)}", f"{ours / theirs:.1f}×")


def numpy_loop(size: int) -> float:
    generator = np.random.default_rng(1)
    step, spread = generator.standard_normal((2, size, size)) / size
    count = (1 << 29) // size**2

    def loop() -> None:
        x = np.zeros(size)
        for noise in generator.standard_normal((count, size)):
            x = step @ x + spread @ noise
    return count / seconds(loop)


@functools.cache
def timed_kernels() -> dict[str, Any]:
    report = json.loads(run("spu-bench", "--benchmark_format=json"))
    return {entry["name"]: entry for entry in report["benchmarks"]}


def kernels() -> None:
    peak = max(float(run("spu-textbook", "peak")) for _ in range(3))
    heading("Kernel", "Items a second", f"Share of {peak / 1e9:.0f} Gflop/s")
    for name, title in {
            "RunFilter/16": "The engine, on 8 cells with lossless couplers",
            "RunFilter/44": "With lossy ones", "RunFilter/52": "With lossy ones, on chips",
            "RunPlainRecursion/128": "A general `Sde` of 128 states",
            "Gemm/128": "OpenBLAS's matrix product of that size",
            "Welch/0": "Spectra of 8 channels", "Welch/1": "With their cross spectra"}.items():
        entry = timed_kernels()[name]
        limit = peak / (2 if name.startswith(("Gemm", "RunPlain")) else 1)
        row(title, f"{entry['items'] / 1e6:.3g} M", f"{entry['flops'] / limit:.0%}")


def engine() -> None:
    board = spukit.scattered_device(spukit.nominal_device()).to_dict()
    lossless = board | {"couplers": [c | {"series_ohm": 0} for c in board["couplers"]]}
    chips = board | {"noise_source": {"kind": "lfsr", "clock_hz": 12e6, "filter_hz": 8e6}}
    samples = 1 << 25

    def rate(device: dict[str, Any], threads: int) -> float:
        spukit.Device(device).save("device.json")
        best = 0.0
        for _ in range(4):
            run("rm", "-rf", "run")
            best = max(best, samples / timed(
                "spu", "simulate", "device.json", "--setting", ALL_PLUS, "--samples", samples,
                "--threads", threads, "-o", "run", tries=1))
        return best
    for title, device, states in (
            ("8 cells, all coupled and lossless, with the ADC and a file", lossless, 16),
            ("With lossy couplers", board, 44)):
        one = rate(device, 1)
        textbook = max(float(run("spu-textbook", states)) for _ in range(2))
        rates(title, one, "The textbook loop", textbook)
        rates("The same with AVX2 alone, and no file",
              timed_kernels()[f"RunFilterWithAvx2/{states}"]["items"], "The textbook loop",
              textbook)
    rates("With lossy couplers, on two threads", rate(board, 2), "One thread", one)
    rates("On the FPGA's chips", rate(chips, 1), "The real board", 12e6)
    for size in (128, 1024):
        rates(f"A general `Sde` of {size:,} states",
              timed_kernels()[f"RunPlainRecursion/{size}"]["items"], "A NumPy loop",
              numpy_loop(size))


def memory() -> None:
    peaks = []
    for count in ("2M", "32M"):
        flags = ["--setting", DATA / "settings/bank3.json", "--samples", count, "--force"]
        peaks.append("{}, {} and {} MB".format(
            megabytes("spu", "simulate", "nominal", *flags, "-o", "run"),
            megabytes("spu", "psd", "run", "-o", "psd.csv"),
            megabytes("spu", "fit", "run", "--nominal", "nominal")))
    Path("small.json").write_text(json.dumps({
        "format": "spukit-study", "version": 1, "device": "nominal", "boards": 1,
        "vary": [{"name": "cells", "values": [2]}], "steps": ["predict"]}))
    study = ["spu", "sweep", "small.json", "--force", "-o", "study", "--boards"]
    few, many = (megabytes(*study, count) for count in (1000, 10000))
    print(f"\n`simulate`, `psd` and `fit` take {peaks[0]} for 2 M samples, and {peaks[1]} for",
          f"32 M. A study takes {few} MB for 1,000 boards, and {many} MB for 10,000.")


def spectra() -> None:
    rows = np.random.default_rng(1).standard_normal((1 << 21, 8), np.float32)
    channels = np.ascontiguousarray(rows.T)
    few = channels[:, :1 << 18]
    rates("Spectra of 8 channels", len(rows) / seconds(lambda: spukit.psd(rows, 1, threads=1)),
          "`scipy.signal.welch`",
          len(rows) / seconds(lambda: scipy.signal.welch(channels, nperseg=1024)))
    rates("Their cross spectra",
          len(rows) / seconds(lambda: spukit.psd(rows, 1, cross=True, threads=1)),
          "`scipy.signal.csd`, pair by pair", few.shape[1] / seconds(lambda: [
              scipy.signal.csd(a, b, nperseg=1024) for a in few for b in few], 1))
    rates("The same", len(rows) / seconds(lambda: spukit.psd(rows, 1, cross=True, threads=1)),
          "`scipy.signal.csd`, broadcast", few.shape[1] / seconds(
              lambda: scipy.signal.csd(few[:, None], few[None], nperseg=1024)))


def spice() -> None:
    # The deck takes 32 steps a sample. At bank 3 that is what TRNOISE needs for a variance to 2%.
    deck = run("spu", "netlist", "published", "--setting", ALL_PLUS)
    samples = int(re.findall(r"\* (\d+) samples at", deck)[0])
    Path("deck.cir").write_text(deck)
    flags = ["spu", "simulate", "published", "--setting", ALL_PLUS, "--engine", "spice",
             "--samples", 1 << 16, "--accuracy", 0.02, "--force", "-o", "run", "--threads"]
    one = (1 << 16) / timed(*flags, 1, tries=1)
    rates("8 coupled cells in ngspice, to 2%", one, "`ngspice -b` with TRNOISE",
          samples / timed("ngspice", "-b", "deck.cir", tries=2))
    rates("The same on two cores", (1 << 16) / timed(*flags, 2, tries=1), "One core", one)


def files() -> None:
    values = np.random.default_rng(1).standard_normal((1 << 16, 4))
    np.savetxt("piece.csv", values, "%.6e", ",")
    piece = Path("piece.csv").read_bytes()
    theirs = len(piece) / seconds(lambda: np.loadtxt("piece.csv", delimiter=","))
    with open("table.csv", "wb") as table:
        table.writelines([piece] * (10**9 // len(piece)))
    rates(f"Reading 1 GB of CSV, in {megabytes('spu', 'inspect', 'table.csv')} MB",
          os.path.getsize("table.csv") / timed("spu", "inspect", "table.csv", tries=2),
          "`numpy.loadtxt`", theirs, "bytes")
    os.remove("table.csv")


def binaries() -> None:
    """400 MB of samples in each format, as inspect reads them."""
    codes = np.random.default_rng(1).normal(0, 30, 1 << 20).astype(np.int16)
    volts = np.resize(codes / np.float32(100), 10**8)

    def isf(path: str) -> None:
        with open(path, "wb") as file:
            file.write(b":WFMP:BYT_N 2;BN_F RI;BYT_O MSB;XIN 1E-9;YMU 1E-3;YOF 3;:CURV #9400000000")
            np.resize(codes, 2 * 10**8).astype(">i2").tofile(file)

    def hdf5(path: str, **options: object) -> None:
        with h5py.File(path, "w") as file:
            for name, half in zip("ab", np.split(volts, 2)):
                file.create_dataset(name, data=half, **options)
    writers: dict[str, Callable[[str], object]] = {
        "plain.npy": lambda path: np.save(path, volts), "plain.isf": isf, "plain.h5": hdf5,
        "compressed.h5": lambda path: hdf5(path, compression="gzip"),
        "plain.npz": lambda path: np.savez(path, volts),
        "compressed.npz": lambda path: np.savez_compressed(path, volts),
        "plain.mat": lambda path: scipy.io.savemat(path, {"volts": volts}),
        "compressed.mat": lambda path: scipy.io.savemat(path, {"volts": volts},
                                                        do_compression=True)}
    heading("`spu inspect` of 400 MB of samples", "Rate and memory")
    for name, write in writers.items():
        write(name)
        row(f"`{name}`", f"{400 / timed('spu', 'inspect', name, tries=2):.0f} MB/s, "
            f"{megabytes('spu', 'inspect', name)} MB")
        os.remove(name)


def sweep() -> None:
    study = ["spu", "sweep", DATA / "studies/tolerances.json", "--force", "-o", "study", "--boards"]
    loopback = ["--mca", "oob_tcp_if_include", "lo"] * (") 4." in run("mpirun", "--version"))
    mpirun = ["mpirun", *(["--allow-run-as-root"] if os.geteuid() == 0 else []), "--mca", "btl",
              "self,vader", *loopback, "-n"]
    one, two = (timed(*mpirun, ranks, *study, 2000, "--threads", 1, tries=1) for ranks in (1, 2))
    rates("A study on two MPI ranks", 2000 / two, "One rank", 2000 / one, "boards")


def peers() -> None:
    heading("Work", "spukit", "Peer", "Ratio")
    for part in (engine, spectra, spice, files, sweep, memory):
        part()


if __name__ == "__main__":
    TABLES = {table.__name__: table for table in (peers, binaries, kernels)}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for word in sys.argv[1:] or TABLES:
            TABLES[word]()
