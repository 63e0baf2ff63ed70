"""Fits of users' circuits: how fast they are, and whether their intervals cover. All is simulated.

Usage: circuits.py [small] [large] [coverage[=CIRCUITS]]
"""

import itertools
import json
import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
import scipy.signal
import spukit
from numpy.typing import NDArray
from speed import megabytes, row, run, seconds, timed

RATE = 1e5
READOUT_NOISE_V = 1e-5
ALL_ELSE_EXACT = dict.fromkeys(
    ["bench", "resistance", "capacitance", "inductance", "coupling", "gain"], 0.0) | {"density": 1}
Values = dict[str, float]
Array = NDArray[np.float64]

TANKS = """I1 0 a 0\nL1 a x 2.2m\nRs1 x 0 10\nC1 a 0 100n\nR1 a 0 2k
I2 0 b 0\nL2 b y 1m\nRs2 y 0 8\nC2 b 0 100n\nR2 b 0 1k\nCc a b 22n\nK1 L1 L2 0.3"""
OPAMP = """.subckt amp p m o\nG1 0 x p m 1\nRa x 0 100k\nCa x 0 160n\nE1 o 0 x 0 1\n.ends"""
# Each kind has its cards, its sources' densities, and the nominal values of all that is fitted.
KINDS: dict[str, tuple[str, Values, Values]] = {
    "coupled resonators": (TANKS, {"I1": 2e-8, "I2": 3e-8}, {
        "L1": 2.2e-3, "Rs1": 10, "C1": 1e-7, "R1": 2e3, "L2": 1e-3, "Rs2": 8, "C2": 1e-7,
        "R2": 1e3, "Cc": 22e-9, "K1": 0.3}),
    "RC nodes": ("V1 d 0 0\nV2 e 0 0\nR1 d a 4.7k\nR2 e b 4.7k\nR3 a b 6.8k\nC1 a 0 22n\n"
                 "C2 b 0 10n", {"V1": 2e-5, "V2": 2e-5},
                 {"C1": 22e-9, "C2": 1e-8, "R3": 6.8e3, "V1.density": 2e-5, "V2.density": 2e-5}),
    "an active filter": ("V1 d 0 0\nR1 d a 4.7k\nR2 a p 10k\nC1 a b 10n\nC2 p 0 1n\n"
                         "X1 p b b amp\n" + OPAMP, {"V1": 1e-5},
                         {"R2": 1e4, "C1": 1e-8, "C2": 1e-9, "V1.density": 1e-5}),
    "a gyrator": ("I1 0 a 0\nI2 0 b 0\nC1 a 0 10n\nR1 a 0 10k\nC2 b 0 22n\nR2 b 0 5k\n"
                  "G1 a 0 b 0 1m\nG2 0 b a 0 0.5m", {"I1": 1e-8, "I2": 1e-8},
                  {"C1": 1e-8, "R1": 1e4, "C2": 22e-9, "R2": 5e3, "G1": 1e-3, "G2": 5e-4}),
    "sloped noise": ("V1 d 0 0\nR1 d a 2.2k\nC1 a 0 22n\nL1 a b 47m\nC2 b 0 10n\nR2 b 0 4.7k",
                     {"V1": 1e-5}, {"C1": 22e-9, "L1": 47e-3, "C2": 1e-8, "V1.slope": -0.5}),
}


def circuit(cards: str, probes: list[str], sources: Values, values: Values) -> spukit.Device:
    def source(name: str) -> dict[str, Any]:
        return {"name": name, "density": values.get(f"{name}.density", sources[name]),
                "slope": values.get(f"{name}.slope", 0)}
    return spukit.Device({
        "format": "spukit-circuit", "version": 1, "sample_rate_hz": RATE,
        "netlist": {"text": f"* benchmark\n{cards}\n"}, "sources": list(map(source, sources)),
        "probes": [{"node": node, "noise_v": READOUT_NOISE_V} for node in probes],
        "values": {name: value for name, value in values.items() if "." not in name}})


def scattered(nominal: Values, seed: int, most: float) -> Values:
    generator = np.random.default_rng(seed)
    return {name: value * generator.uniform(1 - most, 1 + most) for name, value in nominal.items()}


def pulls(fit: dict[str, Any] | None, truth: Values) -> Array:
    assert fit is not None
    found = {one["name"]: one for one in fit["parameters"]}
    return np.array([(found[name]["value"] - value) / found[name]["sigma"]
                     for name, value in truth.items()])


def ngspice_residuals(volts: Array, sources: Values, nominal: Values) -> Callable[[Array], Array]:
    """Measured less modelled spectra and coherence, with one `ngspice -b` for each model.

    The sweep runs to four times the sample rate and is folded, as aliasing would bias the values.
    """
    segment, folds = 256, 4
    used = np.arange(2, segment // 2)

    def features(cross: NDArray[np.complex128]) -> Array:
        own = np.array([cross[0, 0].real, cross[1, 1].real])
        coherence = cross[0, 1] / np.sqrt(own.prod(0))
        return np.concatenate([*np.log(own), 2 * coherence.real, 2 * coherence.imag])
    channels = volts.T
    measured = features(
        scipy.signal.csd(channels[:, None], channels[None], RATE, nperseg=segment)[1][..., used])

    def residuals(logs: Array) -> Array:
        values = dict(zip(nominal, np.exp(logs) * list(nominal.values())))
        cards = [" ".join([*words[:-1], str(values.get(words[0], words[-1]))])
                 for words in map(str.split, TANKS.splitlines())]
        sweeps = [f"alter {name} acmag=1\nac lin {folds * segment} {RATE / segment} {folds * RATE}"
                  f"\nwrdata {name}.txt v(a) v(b)\nalter {name} acmag=0" for name in ("i1", "i2")]
        Path("peer.cir").write_text(
            "\n".join(["peer", *cards, ".control", *sweeps, "quit", ".endc"]))
        run("ngspice", "-b", "peer.cir")
        cross = np.zeros((2, 2, segment), complex)
        for name, density in sources.items():
            table = np.loadtxt(f"{name.lower()}.txt").T
            gains = density * (table[1::3] + 1j * table[2::3]).reshape(2, folds, segment)
            cross += np.roll((gains[:, None].conj() * gains[None]).sum(2), 1, -1)
        return measured - features(cross[..., used] + cross[..., -used].conj())
    return residuals


def small() -> None:
    cards, sources, nominal = KINDS["coupled resonators"]
    truth = scattered(nominal, 1, 0.1)
    volts = spukit.simulate(circuit(cards, ["a", "b"], sources, truth), samples=1 << 18)
    np.save("volts.npy", volts)
    circuit(cards, ["a", "b"], sources, {}).save("nominal.json")
    ours = timed("spu", "fit", "volts.npy", "--nominal", "nominal.json", "-o", "fitted.json",
                 *(word for name in truth for word in ("--free", name)), tries=5)

    def worst(values: Array) -> str:
        return f"{np.abs(values / list(truth.values()) - 1).max():.1%}"
    fit = json.loads(Path("fitted.json").read_text())["fit"]
    row("10 values, from 2 channels of 2¹⁸ samples", f"{ours:.3g} s",
        f"worst value {worst(np.array([one['value'] for one in fit['parameters'][:10]]))} off")
    peers: dict[str, Callable[[Callable[[Array], Array]], Any]] = {
        "least_squares": lambda cost: scipy.optimize.least_squares(
            cost, np.zeros(10), jac=lambda x: scipy.optimize.approx_fprime(x, cost, 1e-4)),
        "minimize": lambda cost: scipy.optimize.minimize(
            lambda x: np.mean(cost(x)**2), np.zeros(10), method="Nelder-Mead",
            options={"initial_simplex": 0.1 * np.eye(11, 10, -1), "xatol": 1e-3})}
    for name, solve in peers.items():
        found = []
        theirs = seconds(lambda: found.append(solve(ngspice_residuals(volts, sources, nominal))), 1)
        row(f"The same by `scipy.optimize.{name}` around `ngspice -b`",
            f"{theirs:.3g} s, {theirs / ours:.0f} times as long",
            f"worst value {worst(np.exp(found[0].x) * list(nominal.values()))} off")


def large() -> None:
    """A chain of 100 lossy resonators, each with its own noise, and a probe on every twelfth."""
    cards = "\n".join(f"I{k} 0 n{k} 0\nC{k} n{k} 0 100n\nL{k} n{k} m{k} {1 + k % 12 * 0.4}m\n"
                      f"R{k} m{k} 0 10\nCc{k} n{k} n{(k + 1) % 100} 47n" for k in range(100))
    probes, sources = [f"n{k}" for k in range(0, 96, 12)], {f"I{k}": 2e-8 for k in range(100)}
    truth = scattered({f"C{k}": 1e-7 for k in range(100)}, 1, 0.05)
    np.save("volts.npy", spukit.simulate(circuit(cards, probes, sources, truth), samples=1 << 18))
    nominal = circuit(cards, probes, sources, {}).to_dict()
    held = {"resistance": 0, "inductance": 0, "density": 1} | {f"Cc{k}": 0 for k in range(100)}
    spukit.Device(nominal | {"tolerances": held | {"capacitance": 0.05}}).save("nominal.json")
    words = ["spu", "fit", "volts.npy", "--nominal", "nominal.json", "-o", "fitted.json"]
    peak = []
    time = seconds(lambda: peak.append(megabytes(*words)), 1)
    errors = pulls(json.loads(Path("fitted.json").read_text())["fit"], truth)
    row("100 values of 200 nodes, from 8 such channels",
        f"{time:.3g} s, in {peak[0]} MB", f"error over sigma {np.mean(errors**2)**0.5:.2f} rms")


def coverage(circuits: int = 500) -> None:
    def trial(kind: str, seed: int) -> tuple[bool, Array]:
        cards, sources, nominal = KINDS[kind]
        truth = scattered(nominal, seed, 0.25)
        volts = spukit.simulate(circuit(cards, ["a", "b"], sources, truth), samples=1 << 17,
                                seed=seed, threads=1)
        fit = spukit.fit_circuit(volts, circuit(cards, ["a", "b"], sources, nominal),
                                 free=list(truth), tolerances=ALL_ELSE_EXACT, threads=1).fit
        return bool(fit and fit["acceptable"]), pulls(fit, truth)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(trial, itertools.cycle(KINDS), range(circuits)))
    errors = np.concatenate([result[1] for result in results])
    row(f"{circuits} circuits of {len(KINDS)} kinds", f"{sum(one[0] for one in results)} accepted",
        f"{np.mean(np.abs(errors) < 1.96):.1%} of the 95% intervals cover")


def main() -> None:
    parts: dict[str, Callable[..., None]] = {"small": small, "large": large, "coverage": coverage}
    row("Fitting", "Result", "Error")
    row(*["---"] * 3)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, *counts in (word.split("=") for word in sys.argv[1:] or parts):
            parts[name](*map(int, counts))


if __name__ == "__main__":
    main()
