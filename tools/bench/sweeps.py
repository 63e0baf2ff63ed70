"""Sweeps that are fitted with no netlist and no flags. All are made from closed forms, with a
bench's cables. Arguments: the number of trials of each case, and then parts of the cases' names.
"""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import spukit
from numpy.typing import NDArray
from speed import row

Random = np.random.Generator
Values = NDArray[Any]
Truth = dict[str, float]
Part = tuple[Values, Values, Truth]
"""The frequencies, the impedance and the values that are to be found."""
Trial = tuple[spukit.Recording, Truth]
TAU, POINTS = 2 * np.pi, 401


def hiss(rng: Random, size: float) -> Values:
    noise: Values = size * (rng.standard_normal((POINTS, 2)) @ [1, 1j])
    return noise


def about(rng: Random, value: float, factor: float = 3) -> float:
    return float(value * factor ** rng.uniform(-1, 1))


def cable(rng: Random, hertz: Values, long: bool) -> Values:
    """There and back: what a calibration leaves, or a cable that was not calibrated out."""
    loss, delay = rng.uniform(-0.005, 0.005), rng.uniform(-50e-12, 50e-12)
    if long:
        loss, delay = rng.uniform(0, 0.05), rng.uniform(0.05, 1) / hertz[-1]
    return np.array(np.exp(-2 * loss - 2j * TAU * hertz * delay))


def resistor(rng: Random) -> Part:
    hertz, ohms = np.geomspace(1e3, 1e7, POINTS), about(rng, 100)
    return hertz, ohms + 0j * hertz, {"R": ohms}


def electrolytic(rng: Random) -> Part:
    """Its capacitance is that at its corner, and falls with the frequency."""
    ohms, corner, angle = about(rng, 2), about(rng, 400), rng.uniform(0.01, 0.08)
    hertz = np.geomspace(10, 1e5, POINTS)
    z = ohms * (1 + (1j * hertz / corner)**(2 * angle / np.pi - 1)) + 1j * TAU * hertz * 3e-8
    return hertz, z, {"R": ohms, "C": 1 / (TAU * corner * ohms), "corner_hz": corner,
                      "C_loss_angle": angle}


def coil(rng: Random) -> Part:
    henries, ohms, hertz = about(rng, 1e-4), about(rng, 2), np.geomspace(1e3, 1e6, POINTS)
    s = 1j * TAU * hertz
    return hertz, ohms + 1 / (1 / (s * henries) + 1 / about(rng, 3e3)), {"L": henries}


def rc_pair(rng: Random) -> Part:
    ohms, corner, hertz = about(rng, 200), about(rng, 3e4), np.geomspace(100, 1e7, POINTS)
    return (hertz, about(rng, 10) + ohms / (1 + 1j * hertz / corner),
            {"R": ohms, "C": 1 / (TAU * corner * ohms), "corner_hz": corner})


def tank(wiring: str) -> Callable[[Random], Part]:
    """Its capacitor has a loss angle, which makes up to a third of its loss."""
    def part(rng: Random) -> Part:
        hertz, at, quality = np.geomspace(1e5, 1e7, POINTS), about(rng, 1e6), about(rng, 10)
        level = about(rng, 10 if wiring == "parallel" else 100)
        angle, x = rng.uniform(0, 0.3) / quality, 1j * hertz / at
        loss, dielectric = 1 / quality - angle, x**(1 - 2 * angle / np.pi)
        z = {"series": x + loss + 1 / dielectric, "parallel": 1 / (dielectric + loss + 1 / x),
             "coil": 1 / (dielectric + 1 / (x + loss))}[wiring]
        return hertz, level * z, {"resonance_hz": at, "quality_factor": quality,
                                  "L": level / TAU / at, "C": 1 / (TAU * at * level)}
    return part


def crystal(rng: Random) -> Part:
    at, ohms, farads, across = (about(rng, value, 2) for value in (1e7, 20, 2e-14, 5e-12))
    hertz = at * (1 + np.linspace(-0.2, 0.7, POINTS) * farads / across)
    s, henries = 1j * TAU * hertz, 1 / (farads * (TAU * at)**2)
    z = 1 / (1 / (ohms + s * henries + 1 / (s * farads)) + s * across)
    return hertz, z, {"resonance_hz": at, "L": henries, "R": ohms, "C": farads, "C0": across}


def seen(part: Callable[[Random], Part], how: str) -> Callable[[Random], Trial]:
    def trial(rng: Random) -> Trial:
        hertz, z, truth = part(rng)
        passed = cable(rng, hertz, how == "cable")
        if how in ("impedance", "size"):
            z = z * passed * (1 + hiss(rng, 1e-3))
            return spukit.Recording(abs(z) if how == "size" else z, frequency_hz=hertz,
                                    impedance=True), truth
        through = {"series": 100 / (100 + z), "shunt": z / (25 + z)}.get(how)
        if through is None:
            waves = np.array([[passed * (z - 50) / (z + 50) + hiss(rng, 5e-4)]])
        else:
            back = 1 - through if how == "series" else through - 1
            waves = np.array([[passed * one + hiss(rng, 2e-4) for one in pair]
                              for pair in ((back, through), (through, back))])
            truth = {key.replace("quality_factor", "unloaded_q"): truth[key] for key in truth}
        return spukit.Recording(waves.transpose(2, 0, 1), frequency_hz=hertz), truth
    return trial


def cavity(coupling: str, phase: bool = True) -> Callable[[Random], Trial]:
    """Behind a long, lossy cable. A notch is asymmetric, and a reflection has a mismatch."""
    def trial(rng: Random) -> Trial:
        at, unloaded = about(rng, 5e9, 1.5), about(rng, 1e5)
        coupled = about(rng, unloaded, 4)
        loaded = 1 / (1 / unloaded + 1 / coupled)
        hertz = at * (1 + (np.linspace(-1, 1, POINTS) * about(rng, 5, 2) + rng.uniform(-1, 1))
                      / loaded)
        dip = loaded / coupled / (1 + 1j * loaded * (hertz / at - at / hertz))
        passed = rng.uniform(0.5, 1) * np.exp(-1j * TAU * hertz * rng.uniform(0, 5e-8))
        stray = rng.uniform(-0.01, 0.01, 2) @ [1, 1j]
        values = passed * {"notch": 1 - dip * (1 + 1j * rng.uniform(-0.5, 0.5)),
                           "reflection": 2 * dip - 1 + stray, "transmission": dip + stray}[coupling]
        values = values + hiss(rng, 1e-3)
        truth = {"resonance_hz": at, "loaded_q": loaded}
        if coupling == "notch" or coupling == "reflection" and phase:
            truth |= {"unloaded_q": unloaded, "coupling_q": coupled}
        how: Any = coupling
        return spukit.Recording(values if phase else abs(values), frequency_hz=hertz,
                                coupling=how), truth
    return trial


def low_pass(rng: Random) -> Trial:
    """With 0.1% to 2% of ripple."""
    hertz, corner = np.geomspace(100, 1e7, POINTS), about(rng, 1e5)
    ripple = about(rng, 0.005, 4) * np.sin(about(rng, 5) * np.log(hertz) + rng.uniform(0, TAU))
    values = (1 + ripple + hiss(rng, 1e-3)) / (1 + 1j * hertz / corner) * cable(rng, hertz, True)
    return spukit.Recording(values, frequency_hz=hertz), {"corner_hz": corner}


PARTS = {"resistor": resistor, "electrolytic": electrolytic, "coil": coil, "RC pair": rc_pair,
         "series tank": tank("series"), "parallel tank": tank("parallel"),
         "resonant coil": tank("coil"), "crystal": crystal}
WAYS = {"impedance": "impedance", "size": "size of the impedance", "reflection": "reflection",
        "cable": "reflection behind a long cable", "series": "between two ports",
        "shunt": "across two ports"}
CASES = {f"{name}, {way}": seen(part, how) for name, part in PARTS.items()
         for how, way in WAYS.items() if (name, how) != ("crystal", "cable")}
CASES |= {f"cavity, {coupling}{'' if phase else ' with no phase'}": cavity(coupling, phase)
          for coupling in ("notch", "reflection", "transmission") for phase in (True, False)}
CASES["low pass, with ripple"] = low_pass


@dataclass
class Outcome:
    seconds: float
    accepted: bool
    false_resonance: bool
    wanted: int
    pulls: list[float]
    """The error over sigma of each value that was given."""


def outcome(name: str, seed: int) -> Outcome:
    recording, truth = CASES[name](np.random.default_rng([seed, *name.encode()]))
    began = time.perf_counter()
    fit = spukit.fit_recordings([recording])
    took, false = time.perf_counter() - began, "resonance_hz" in set(fit) - set(truth)
    if "C_loss_angle" in truth and "circuit" in fit:
        above = fit["circuit"]["reference_hz"] / truth["corner_hz"]
        truth["C"] *= above**(-2 / np.pi * truth["C_loss_angle"])
    pulls = {key: round((fit[key]["value"] - value) / fit[key]["sigma"], 2)
             for key, value in truth.items() if key in fit}
    if not fit["acceptable"] or false or any(abs(one) > 4 for one in pulls.values()):
        print(f"{name}, seed {seed}: {pulls} {fit['findings'][:2]}", file=sys.stderr)
    return Outcome(took, fit["acceptable"], false, len(truth), list(pulls.values()))


def report(title: str, results: list[Outcome]) -> None:
    accepted = [one for one in results if one.accepted]
    pulls = np.abs([pull for one in accepted for pull in one.pulls])
    row(title, f"{len(accepted)} of {len(results)}",
        f"{len(pulls) / sum(one.wanted for one in accepted):.0%}", f"{np.mean(pulls < 1.96):.0%}",
        f"{np.mean(pulls**2)**0.5:.2f}", sum(one.false_resonance for one in results))


def main(trials: int, wanted: list[str]) -> None:
    global POINTS
    names = [name for name in CASES if not wanted or any(part in name for part in wanted)]
    row("What is swept", "Accepted", "Values given", "95% intervals that cover",
        "Error over sigma, rms", "False resonances")
    row(*["---"] * 6)
    with ThreadPoolExecutor(2) as pool:
        results = {name: list(pool.map(outcome, [name] * trials, range(trials))) for name in names}
    for title, resonates in (("Parts", False), ("Cavities", True)):
        if some := [name for name in names if name.startswith("cavity") == resonates]:
            report(title, sum((results[name] for name in some), []))
    POINTS = 2000
    seconds = {name: outcome(name, 0).seconds for name in names}
    print(f"\n2,000 points take {np.median(list(seconds.values())):.2f} s at the median, and",
          f"{max(seconds.values()):.2f} s at most.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10, sys.argv[2:])
