"""Are the error bars true when the held parts and the bench are only within their tolerances?

Usage: budgets.py [PART[=TRIALS]]... All is simulated. Noise comes from spukit's own engine, and
ring-downs, drives and sweeps from the nodal equations here, which share no code with the library.
"""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.linalg
import spukit
from circuits import KINDS, RATE, READOUT_NOISE_V, circuit
from coverage import true_values
from numpy.typing import NDArray
from speed import heading, row

Values = dict[str, float]
Random = np.random.Generator
Trial = tuple[spukit.Device, Values]
Matrix = NDArray[np.float64]

# The default tolerances, by the first letter of a part's name.
TOLERANCES = {"R": 0.05, "L": 0.1, "C": 0.1, "K": 0.1, "G": 0.1, "E": 0.1}
FREE_VALUES_OFF = 0.15
# Each is a list of parts between two nodes, and the values that are asked for.
NETWORKS = [
    ("R1 d a 1k, L1 a x 2.2m, R2 x 0 10, C1 a 0 100n, C2 a b 10n, R3 b 0 4.7k", ["L1", "C1"]),
    ("R1 d a 100, L1 a b 10m, C1 b 0 22n, R2 b 0 47k, C2 a 0 10n", ["L1", "R2"]),
    ("R1 d a 2.2k, L1 a 0 4.7m, C1 a 0 47n, C2 a b 10n, L2 b 0 3.3m, C3 b 0 47n, R2 b 0 10k",
     ["L1", "L2"])]


def off(rng: Random, limit: float) -> float:
    return float(1 + rng.uniform(-limit, limit))


def number(text: str) -> float:
    scale = {"n": 1e-9, "m": 1e-3, "k": 1e3}.get(text[-1])
    return float(text[:-1]) * scale if scale else float(text)


def channel(rng: Random, rate: float) -> Values:
    """A readout with each flaw drawn evenly within its default allowance."""
    return {"gain": off(rng, 0.02), "delay_s": rng.uniform(-0.03, 0.03) / rate,
            "bandwidth_hz": 2 * rate / rng.uniform(0.01, 1)}


def crosstalk(rng: Random, channels: int) -> list[dict[str, float]]:
    return [{"from": a, "to": b, "share": rng.uniform(-0.003, 0.003)}
            for a in range(channels) for b in range(channels) if abs(a - b) == 1]


def noisy_circuit(rng: Random, seed: int) -> Trial:
    cards, sources, asked = list(KINDS.values())[seed % len(KINDS)]
    # The first few values are asked for, and the others are left under their tolerances.
    free = [name for name in asked if "." in name] + [n for n in asked if "." not in n][:2]
    parts = {words[0]: number(words[-1])
             for words in map(str.split, cards.split(".subckt")[0].splitlines())
             if words[0][0] in TOLERANCES}
    truth = {name: value * off(rng, TOLERANCES[name[0]]) for name, value in parts.items()}
    for name, density in sources.items():
        truth |= {f"{name}.density": density * 2**rng.uniform(-1, 1),
                  f"{name}.slope": rng.uniform(-0.025, 0.025)}
    truth |= {name: asked[name] * off(rng, FREE_VALUES_OFF) for name in free}
    built = circuit(cards, ["a", "b"], sources, truth).to_dict()
    built["probes"] = [{"node": node, "noise_v": READOUT_NOISE_V, "load_f": rng.uniform(0, 20e-12),
                        "load_ohm": 1e7 / rng.uniform(0.01, 1)} | channel(rng, RATE)
                       for node in "ab"]
    volts = spukit.simulate(spukit.Device(built | {"crosstalk": crosstalk(rng, 2)}),
                            samples=1 << 17, seed=seed, threads=1)
    fitted = spukit.fit_circuit(volts, circuit(cards, ["a", "b"], sources, asked), free=free,
                                threads=1)
    return fitted, {name: truth[name] for name in free}


def board(rng: Random, seed: int) -> Trial:
    """Every other one has a capacitor that is known."""
    nominal = spukit.nominal_device(3)
    built = spukit.scattered_device(nominal, seed=seed).to_dict()
    for cell in built["cells"]:
        cell["readout"] = channel(rng, nominal.sample_rate_hz) | {"noise_v": 1e-3}
    built["crosstalk"] = crosstalk(rng, 3)
    built["parasitics"] = {"inductor_ohm": rng.uniform(0, 0.5),
                           "switch_off_f": rng.uniform(0, 6e-12)}
    built["transformer"]["magnetizing_h"] *= off(rng, 0.35)
    truth = {name: value for name, value in true_values(built).items() if "floor" not in name}
    known = {"cell0.C3": truth.pop("cell0.C3")} if seed % 2 else {}
    run = spukit.acquire(spukit.simulated_board(spukit.Device(built), seed=seed, threads=1),
                         spukit.plan(nominal, "fit", samples=1 << 19))
    return spukit.fit(run, nominal, known=known, threads=1), truth


class Network:
    """As it was built, with its source at node d. Its equations are (G + s C) x = drive."""

    def __init__(self, rng: Random, seed: int, probed: bool = True) -> None:
        text, self.free = NETWORKS[seed % len(NETWORKS)]
        cards = [card.split() for card in text.split(", ")]
        self.nominal = circuit("\n".join(["V1 d 0 0", *text.split(", ")]), ["a", "b"],
                               {"V1": 1e-9}, {})
        self.values = {name: number(value) * off(
            rng, FREE_VALUES_OFF if name in self.free else TOLERANCES[name[0]])
            for name, _, _, value in cards}
        parts = [(name, a, b, self.values[name]) for name, a, b, _ in cards]
        for node in "ab" if probed else "":
            parts += [("C", node, "0", rng.uniform(0, 20e-12)),
                      ("R", node, "0", 1e7 / rng.uniform(0.01, 1))]
        rows = ["a", "b", *sorted({node for part in parts for node in part[1:3]} - set("ab0d")),
                *(name for name, *_ in parts if name[0] == "L")]
        self.g, self.c = np.zeros((2, len(rows), len(rows)))
        self.drive = np.zeros(len(rows))
        for name, a, b, value in parts:
            across = np.array([(row == a) - (row == b) for row in rows], float)
            if name[0] == "L":
                self.g[:, rows.index(name)] += across
                self.g[rows.index(name)] -= across
                self.c[rows.index(name), rows.index(name)] = value
            else:
                matrix = self.c if name[0] == "C" else self.g
                matrix += np.outer(across, across) * (value if name[0] == "C" else 1 / value)
                self.drive -= across / value * (a == "d")

    def solve(self, hertz: Matrix, inputs: Matrix, port_ohm: float = np.inf) -> NDArray[Any]:
        """The voltages at a and b, for each column of currents."""
        g = self.g + np.diag(np.arange(len(self.g)) < 2) / port_ohm
        matrices = g + 2j * np.pi * hertz[:, None, None] * self.c
        return np.linalg.solve(matrices, inputs[None])[:, :2]

    def fitted(self, recording: spukit.Recording) -> Trial:
        return (spukit.fit_recordings([recording], self.nominal, free=self.free, threads=1),
                {name: self.values[name] for name in self.free})


def heard(rng: Random, s: NDArray[Any], volts: NDArray[Any], rate: float) -> NDArray[Any]:
    """Two channels' readings of voltages that go as exp(s t), a row for each s."""
    mixing = np.eye(2) + rng.uniform(-0.003, 0.003, (2, 2)) * (1 - np.eye(2))
    gains = [one["gain"] * np.exp(-s * one["delay_s"]) / (1 + s / (2 * np.pi * one["bandwidth_hz"]))
             for one in (channel(rng, rate), channel(rng, rate))]
    readings: NDArray[Any] = (volts * np.transpose(gains)) @ mixing
    return readings


def ringdown(rng: Random, seed: int) -> Trial:
    """After a step of the source."""
    network, rate = Network(rng, seed), 1e6
    poles, modes = scipy.linalg.eig(-network.g, network.c)
    finite = np.abs(poles) < 1e9
    rest = np.linalg.solve(network.g, network.drive)
    sizes = np.linalg.lstsq(network.c @ modes[:, finite], network.c @ rest, rcond=None)[0]
    readings = heard(rng, poles[finite], (modes[:2, finite] * sizes).T, rate)
    volts = (np.exp(np.outer(np.arange(1, 2000) / rate, poles[finite])) @ readings).real
    volts += 0.003 * np.abs(volts).max(0) * rng.standard_normal(volts.shape)
    return network.fitted(spukit.Recording(volts, rate=rate, response="ringdown"))


def drive(rng: Random, seed: int) -> Trial:
    """Noise up to a quarter of the sample rate, whose own channel has a gain and noise too."""
    network, rate, count = Network(rng, seed), 2e5, 1 << 14
    hertz = np.fft.rfftfreq(count, 1 / rate)
    played = np.fft.rfft(rng.standard_normal(count)) * (hertz < rate / 4)
    readings = heard(rng, 2j * np.pi * hertz, network.solve(hertz, network.drive[:, None])[..., 0],
                     rate)
    volts = np.fft.irfft(played[:, None] * np.c_[np.full(len(hertz), off(rng, 0.02)), readings],
                         axis=0)[:count // 2]
    volts += 0.01 * volts.std(0) * rng.standard_normal(volts.shape)
    return network.fitted(spukit.Recording(volts, rate=rate, input=0))


def sweep(rng: Random, seed: int) -> Trial:
    """Two ports of 50 Ω, behind what a calibration leaves of their cables."""
    network, hertz = Network(rng, seed, probed=False), np.geomspace(1e3, 1e6, 201)
    waves = 2 / 50 * network.solve(hertz, np.eye(len(network.g), 2), 50) - np.eye(2)
    cables = np.exp(rng.uniform(-0.005, 0.005, 2)
                    - 2j * np.pi * np.outer(hertz, rng.uniform(-50e-12, 50e-12, 2)))
    waves = waves * cables[:, :, None] * cables[:, None]
    waves = waves + 1e-3 * rng.standard_normal((*waves.shape, 2)) @ [1, 1j]
    return network.fitted(spukit.Recording(waves, frequency_hz=hertz))


PARTS: dict[str, tuple[Callable[[Random, int], Trial], int]] = {
    "circuits": (noisy_circuit, 500), "boards": (board, 200), "ring-downs": (ringdown, 200),
    "drives": (drive, 200), "sweeps": (sweep, 200)}


def trials_of(part: str, trials: int) -> list[list[tuple[float, float]]]:
    """For each fit, the error over sigma and the relative sigma of each value; none if refused."""
    def one(seed: int) -> list[tuple[float, float]]:
        fitted, truth = PARTS[part][0](np.random.default_rng(seed), seed)
        assert fitted.fit is not None
        found = {p["name"]: p for p in fitted.fit["parameters"]}
        if not (fitted.fit["acceptable"] and set(truth) <= set(found)):
            print(f"{part}, seed {seed}: {fitted.fit['findings'][:1]}", file=sys.stderr)
            return []
        return [((found[name]["value"] - value) / found[name]["sigma"],
                 found[name]["sigma"] / abs(value)) for name, value in truth.items()]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(one, range(trials)))


def report(title: str, results: list[list[tuple[float, float]]]) -> None:
    pulls, sigmas = np.transpose(sum(results, []))
    row(title, f"{sum(map(bool, results)):,} of {len(results):,}", f"{np.median(sigmas):.2%}",
        f"{np.mean(np.abs(pulls) < 1.96):.1%} of {len(pulls):,}", f"{np.mean(pulls**2)**0.5:.2f}",
        f"{np.abs(pulls).max():.1f}")


if __name__ == "__main__":
    heading("Fits of", "Accepted", "Median sigma", "95% intervals that cover",
            "Error over sigma, rms", "At worst")
    EVERYTHING = []
    for word in sys.argv[1:] or PARTS:
        name, _, count = word.partition("=")
        EVERYTHING += (RESULTS := trials_of(name, int(count or PARTS[name][1])))
        report(name.capitalize(), RESULTS)
    if not sys.argv[1:]:
        report("All five kinds", EVERYTHING)
