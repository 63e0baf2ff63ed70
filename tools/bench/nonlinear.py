"""Circuits that are not linear. Their recordings are made here, by Runge-Kutta, with every held
part and the bench's gains off by their tolerances.

Arguments: the number of trials of each kind, and then some of fits, alarms and speed.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal
import spukit
from numpy.typing import NDArray
from speed import megabytes, row, timed

Values = NDArray[Any]
Parts = dict[str, Values]
Flow = Callable[[Parts, Values, Values, Values], tuple[Values, Values]]
"""From the parts, the probed voltage, the coil's current and the drive: how fast those two move."""
THERMAL_VOLTS, TOLERANCE, GAIN_ERROR = 0.0258649, 0.05, 0.02


@dataclass(frozen=True)
class Kind:
    cards: str
    nominal: dict[str, float]
    free: list[str]
    flow: Flow
    rate_hz: float
    drive_rms: float = 0
    """0 for noise, whose density is among the values."""


def well(p: Parts, v: Values, i: Values, u: Values) -> tuple[Values, Values]:
    return (u + (p["gm"] - 1 / p["R1"] - p["cubic"] * v * v) * v) / p["C1"], i


def duffing(p: Parts, v: Values, i: Values, u: Values) -> tuple[Values, Values]:
    return i / p["C1"], (u - p["R1"] * i - v - p["cubic"] * v * v * v) / p["L1"]


def diodes(p: Parts, v: Values, i: Values, u: Values) -> tuple[Values, Values]:
    through = 2 * p["sat"] * np.sinh(v / (p["emission"] * THERMAL_VOLTS))
    return ((u - v) / p["R1"] - i - through) / p["C1"], v / p["L1"]


def limiter(p: Parts, v: Values, i: Values, u: Values) -> tuple[Values, Values]:
    return (p["most"] * np.tanh((u - v) / p["knee"]) - v / p["R1"]) / p["C1"], i


def varactor(p: Parts, v: Values, i: Values, u: Values) -> tuple[Values, Values]:
    return i / (p["rest"] * (1 + p["bend"] * v * v)), (u - p["R1"] * i - v) / p["L1"]


WELL = "I1 0 out 0\nR1 out 0 $R1\nC1 out 0 $C1\nB1 0 out I={gm}*v(out)-{cubic}*v(out)*v(out)*v(out)"
WELL_PARTS = {"R1": 1e5, "C1": 1e-8, "gm": 1.1e-4, "cubic": 1e-4}
KINDS = {
    "a double well, from its noise": Kind(
        WELL, WELL_PARTS | {"density": 6.5e-7}, ["gm", "cubic"], well, 8e4),
    "a Duffing resonator, from its noise": Kind(
        "V1 in 0 0\nB1 a 0 V=v(in)-{cubic}*v(out)*v(out)*v(out)\nR1 a b $R1\nL1 b out $L1\n"
        "C1 out 0 $C1", {"R1": 100, "L1": 0.1, "C1": 1e-7, "cubic": 3, "density": 8e-4},
        ["R1", "L1", "cubic"], duffing, 16e3),
    "a double well that hops, driven": Kind(WELL, WELL_PARTS, ["gm", "cubic"], well, 8e4, 6e-5),
    "a tank with diodes, driven": Kind(
        "V1 in 0 0\nR1 in out $R1\nL1 out 0 $L1\nC1 out 0 $C1\nD1 out 0 d\nD2 0 out d\n"
        ".model d D(IS={sat} N={emission})",
        {"R1": 3300, "L1": 0.01, "C1": 1e-7, "sat": 2.5e-9, "emission": 1.75},
        ["R1", "L1", "sat", "emission"], diodes, 48e3, 1.5),
    "an amplifier that slews, driven": Kind(
        "V1 in 0 0\nB1 0 out I={most}*tanh(v(in,out)/{knee})\nR1 out 0 $R1\nC1 out 0 $C1",
        {"R1": 1e5, "C1": 1e-8, "most": 1e-4, "knee": 0.3}, ["most", "knee"], limiter, 1e5, 0.5),
    "a capacitor that bends, driven": Kind(
        "V1 in 0 0\nR1 in b $R1\nL1 b out $L1\nC1 out 0 Q={rest}*(x+{bend}*x*x*x/3)",
        {"R1": 150, "L1": 0.1, "rest": 1e-7, "bend": 0.2}, ["R1", "rest", "bend"], varactor,
        16e3, 0.3),
}


def played(kind: Kind, parts: Parts, drive: Callable[[int], Values], samples: int,
           steps: int) -> Values:
    """`drive` gives the start, the middle and the end of a step. All trials go side by side."""
    v = i = np.zeros(len(parts["R1"]))
    h, volts = 1 / (kind.rate_hz * steps), []
    for step in range(samples * steps):
        if step % steps == 0:
            volts.append(v)
        u = drive(step)
        a = kind.flow(parts, v, i, u[0])
        b = kind.flow(parts, v + h / 2 * a[0], i + h / 2 * a[1], u[1])
        c = kind.flow(parts, v + h / 2 * b[0], i + h / 2 * b[1], u[1])
        d = kind.flow(parts, v + h * c[0], i + h * c[1], u[2])
        v, i = (x + h / 6 * (a[k] + 2 * (b[k] + c[k]) + d[k]) for k, x in enumerate((v, i)))
    return np.array(volts)


def recordings(kind: Kind, trials: int, rng: np.random.Generator) -> tuple[Parts, list[Values]]:
    """Free values are up to 15% off. The first samples, which start from rest, are left out."""
    parts = {name: value * (1 + rng.uniform(-1, 1, trials)
                            * (0.15 if name in [*kind.free, "density"] else TOLERANCE))
             for name, value in kind.nominal.items()}
    samples, steps = (2**13, 16) if kind.drive_rms else (2**16, 4)
    if kind.drive_rms:
        tones = np.exp(2j * np.pi * rng.random((samples // 6, trials)))
        fine = np.fft.irfft(tones * (np.arange(len(tones)) > 0)[:, None], 2 * steps * samples, 0)
        fine = np.vstack([fine, fine[:1]]) * kind.drive_rms / fine.std(0)
        columns = [fine[:-1:2 * steps],
                   played(kind, parts, lambda step: fine[2 * step:][:3], samples, steps)]
    else:
        size = parts["density"] * np.sqrt(kind.rate_hz * steps / 2)
        columns = [played(kind, parts, lambda _: np.broadcast_to(
            size * rng.standard_normal(trials), (3, trials)), samples, steps)]
    floor = 1e-3 if kind.drive_rms else 1e-2
    columns[-1] += columns[-1].std(0) * (floor * rng.standard_normal((samples, trials)) + 0.01)
    gains = 1 + GAIN_ERROR * rng.uniform(-1, 1, (len(columns), 1, trials))
    return parts, list((np.array(columns) * gains)[:, 512:].T)


def circuit_of(kind: Kind, folder: Path) -> spukit.Device:
    cards = kind.cards
    for name, value in kind.nominal.items():
        cards = cards.replace(f"${name}", str(value)) + f"\n.param {name}={value}" * (
            f"{{{name}}}" in cards)
    (folder / "kind.cir").write_text(f"* one kind\n{cards}\n.end\n")
    return spukit.load_netlist(folder / "kind.cir", ["out"], sources={cards[:2]: None},
                               rate=kind.rate_hz)


def pulls_of(kind: Kind, circuit: spukit.Device, data: Values,
             truth: dict[str, float]) -> list[float] | None:
    """The error over sigma of each free value, or nothing if the fit has failed."""
    recording = spukit.Recording(data, rate=kind.rate_hz, input=0 if kind.drive_rms else None)
    fit = spukit.fit_recordings([recording], circuit, free=kind.free, threads=1).fit
    found = {one["name"]: one for one in fit["parameters"]}
    if not fit["acceptable"] or not set(kind.free) <= set(found):
        print(truth, fit["findings"][:3], file=sys.stderr)
        return None
    return [(found[name]["value"] - truth[name]) / found[name]["sigma"] for name in kind.free]


def report(title: str, results: list[list[float] | None], seconds: str = "") -> None:
    pulls = np.abs([pull for one in results if one for pull in one])
    row(title, f"{sum(map(bool, results))} of {len(results)}", f"{np.mean(pulls < 1.96):.1%}",
        f"{np.mean(pulls**2)**0.5:.2f}", seconds)


def fits(trials: int) -> None:
    row("Circuit", "Accepted", "95% intervals that cover", "Error over sigma, rms", "Time")
    row(*["---"] * 5)
    everything = []
    for number, (title, kind) in enumerate(KINDS.items()):
        parts, data = recordings(kind, trials, np.random.default_rng(number))
        circuit, began = circuit_of(kind, Path()), time.process_time()
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(pulls_of, [kind] * trials, [circuit] * trials, data, (
                {name: parts[name][k] for name in parts} for k in range(trials))))
        report(title[0].upper() + title[1:], results,
               f"{(time.process_time() - began) / trials:.1f} s")
        everything += results
    report("All", everything)


def is_called_nonlinear(seed: int) -> bool:
    """Of a linear resonator, under Gaussian noise, chips or a recorded drive, or ringing down."""
    rng = np.random.default_rng(seed)
    angle, quality = rng.uniform(0.1, 1.5), 10**rng.uniform(0.5, 2)
    radius, samples = np.exp(-angle / 2 / quality), 2**int(rng.integers(13, 17))
    drive = [rng.standard_normal(samples), rng.choice([-1.0, 1.0], samples),
             rng.standard_normal(samples), np.eye(1, int(10 * quality / angle) + 100)[0]][seed % 4]
    volts = scipy.signal.lfilter([0, 1], [1, -2 * radius * np.cos(angle), radius**2], drive)
    volts += volts.std() * 10**rng.uniform(-3, -1.5) * rng.standard_normal(len(volts))
    recording = (spukit.Recording(np.column_stack([drive, volts]), rate=1e4, input=0)
                 if seed % 4 == 2 else spukit.Recording(volts, rate=1e4))
    return any(one["kind"] == "nonlinear" for one in spukit.fit_recordings([recording])["findings"])


def alarms(trials: int) -> None:
    with ThreadPoolExecutor(2) as pool:
        called = np.flatnonzero(list(pool.map(is_called_nonlinear, range(12 * trials))))
    print("seeds:", called, file=sys.stderr)
    print(f"\n{len(called)} of {12 * trials} linear recordings are called nonlinear.")


def speed(_: int) -> None:
    """ngspice plays the same netlist, with noise of its own and as many steps to a sample."""
    rate_hz, density, samples = 50e3, 7.5e-7, 2**18
    wells = "".join(f"R{k} n{k} 0 100k\nC{k} n{k} 0 10n\nRR{k} n{k} n{(k + 1) % 8} 150k\n"
                    f"B{k} 0 n{k} I=110u*v(n{k})-100u*v(n{k})*v(n{k})*v(n{k})\n" for k in range(8))
    Path("ring.cir").write_text(
        "* ring\n" + wells + "".join(f"I{k} 0 n{k} 0\n" for k in range(8)) + ".end\n")
    spukit.load_netlist("ring.cir", [f"n{k}" for k in range(8)], rate=rate_hz,
                        sources={f"I{k}": density for k in range(8)}).save("ring.json")

    def play(captures: int, each: int) -> list[object]:
        Path("plan.json").write_text(json.dumps({
            "format": "spukit-plan", "version": 2,
            "captures": [{"setting": {}, "samples": each}] * captures}))
        return ["spu", "simulate", "ring.json", "--plan", "plan.json", "--threads", 1, "-o", "run",
                "--force"]
    one, many = (captures * 4 * samples / timed(*play(captures, 4 * samples), tries=1)
                 for captures in (1, 8))
    steps = json.loads(Path("run/run.json").read_text())["captures"][0]["integrator"]
    step = 1 / rate_hz / steps["steps_per_sample"]
    Path("peer.cir").write_text("* ring\n" + wells + "".join(
        f"I{k} 0 n{k} TRNOISE({density / np.sqrt(2 * step)} {step} 0 0)\n" for k in range(8))
        + f".tran {1 / rate_hz} {samples / 32 / rate_hz} 0 {step}\n.end\n")
    peer = samples / 32 / timed("ngspice", "-b", "-r", "peer.raw", "peer.cir", tries=1)
    print(f"On one thread, a ring of 8 wells plays {one / 1e3:.0f} k samples a second, at",
          f"{steps['steps_per_sample']} steps each: {one / peer:.0f} times as many as in",
          f"`ngspice -b`. In eight paths it plays {many / 1e3:.0f} k. It takes",
          f"{megabytes(*play(1, samples))} MB, and 16 times the length takes",
          f"{megabytes(*play(1, 16 * samples))} MB.")
    kind = KINDS["a double well, from its noise"]
    circuit_of(kind, Path())
    flags = ["--probe", "out", "--threads", 1]
    timed("spu", "simulate", "kind.cir", *flags, "--source", "I1=6e-7", "--rate", kind.rate_hz,
          "--samples", samples, "-o", "well", tries=1)
    took = timed("spu", "fit", "well", "--nominal", "kind.cir", *flags, "--source", "I1", "--free",
                 "gm", "--free", "cubic")
    print(f"A well is fitted to {samples:,} samples of noise in {took:.1f} s.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for part in (fits, alarms, speed):
            if part.__name__ in (sys.argv[2:] or [part.__name__]):
                part(int(sys.argv[1]) if len(sys.argv) > 1 else 34)
