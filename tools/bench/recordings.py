"""How often the error bars of a lone resonator cover, for each kind of recording.

The recordings come from SciPy and closed forms, and share no code with the library.
Usage: recordings.py [PART[=TRIALS]]...
"""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import spukit
from numpy.typing import NDArray
from scipy import integrate, linalg, signal
from speed import heading, row

# SciPy has no type annotations, so what comes from it is of any type.
Array = NDArray[Any] | Any
Random = np.random.Generator
Trial = tuple[spukit.Recording, dict[str, float]]
Cases = dict[str, Callable[[Random], Trial]]


def truth(hertz: float, quality: float) -> dict[str, float]:
    return {"resonance_hz": hertz, "quality_factor": quality}


def noise_of(rng: Random, cycles: float, quality: float, count: int, row: int = 0) -> Array:
    """Exact samples of a tank's voltage, or in row 1 of its current, with a variance of 1."""
    omega = 2 * np.pi * cycles
    step = linalg.expm(np.array([[-omega / quality, -omega], [omega, 0]]))
    values, vectors = np.linalg.eigh(np.eye(2) - step @ step.T)
    kicks = (vectors * np.sqrt(np.maximum(values, 0))) @ rng.standard_normal((2, count))
    kicks[:, 0] = rng.standard_normal(2)
    poles, modes = np.linalg.eig(step)
    parts = np.linalg.solve(modes, kicks)
    total: Array = sum(modes[row, i] * signal.lfilter([1], [1, -poles[i]], parts[i])
                       for i in range(2))
    return total.real


def noise(cycles: float, quality: float, count: int = 1 << 17, row: int = 0, floor: float = 0.03,
          spoil: Callable[[Random, Array], Array] = lambda rng, volts: volts
          ) -> Callable[[Random], Trial]:
    """At 8,192 samples a second."""
    def trial(rng: Random) -> Trial:
        own = cycles * rng.uniform(0.9, 1.1)
        volts = noise_of(rng, own, quality, count, row) + floor * rng.standard_normal(count)
        return spukit.Recording(spoil(rng, volts), rate=8192), truth(8192 * own, quality)
    return trial


def wandering(rng: Random, hertz: float, share: float, count: int) -> Array:
    """The turns of a tone whose frequency moves by about a share of itself, a few times."""
    knots = np.interp(np.arange(count), np.linspace(0, count, 6), rng.uniform(-1, 1, 6))
    return np.cumsum(hertz * (1 + share * knots)) / 8192


def hum(hertz: float, share: float) -> Callable[[Random, Array], Array]:
    def spoil(rng: Random, volts: Array) -> Array:
        turns = wandering(rng, hertz, share, len(volts))
        for harmonic in range(1, 61):
            size = np.exp(rng.normal(0, 0.8)) / np.sqrt(harmonic) * (1 if harmonic % 2 else 0.15)
            volts = volts + size * np.sin(2 * np.pi * (harmonic * turns + rng.random()))
        return volts
    return spoil


def flicker(rng: Random, volts: Array) -> Array:
    bins = np.fft.rfft(rng.standard_normal(len(volts)))
    return volts + np.fft.irfft(0.02 * bins / np.sqrt(np.fft.rfftfreq(len(volts), 1) + 1e-6))


def skirt(rng: Random, volts: Array) -> Array:
    passed: Array = signal.lfilter(*signal.butter(6, 0.4), volts)
    return passed + 0.002 * rng.standard_normal(len(volts))


NOISE: Cases = {
    "Q of 10": noise(0.1, 10),
    "Q of 10, as a displacement": noise(0.1, 10, row=1),
    "Q of 1": noise(0.05, 1),
    "Q of 0.05, 1,000 samples to a period": noise(0.001, 0.05, 1 << 20, floor=0.003),
    "Q of 30, 1,000 samples to a period": noise(0.001, 30, 1 << 21),
    "Q of 10,000": noise(0.1, 1e4, 1 << 21),
    "under 60 harmonics of 50 Hz": noise(0.2, 12, 1 << 15, floor=0.2, spoil=hum(50, 0.001)),
    "under 60 Hz that wanders by 0.3%": noise(0.2, 12, floor=0.2, spoil=hum(60, 0.003)),
    "under a spur that wanders by 0.2%": noise(0.1, 10, spoil=lambda rng, volts: volts + 0.5 * (
        np.sin(2 * np.pi * wandering(rng, 950, 0.002, len(volts))))),
    "under 1/f noise": noise(0.03, 5, spoil=flicker),
    "behind an anti-alias filter": noise(0.05, 5, spoil=skirt),
}


def decay(cycles: float, quality: float, count: int) -> Array:
    """A capacitor's voltage in a series circuit, which starts from rest at 1."""
    omega = 2 * np.pi * cycles
    first, second = np.roots([1, omega / quality, omega**2]).astype(complex)
    steps = np.arange(count)
    curve: Array = (second * np.exp(first * steps) - first * np.exp(second * steps))
    return (curve / (second - first)).real


def ringdown(cycles: float, quality: float, count: int = 2000, floor: float = 0.004,
             lead: Callable[[float, Array], Array] = lambda own, ring: np.r_[np.ones(200), ring],
             colour: float = 0) -> Callable[[Random], Trial]:
    def trial(rng: Random) -> Trial:
        own = cycles * rng.uniform(0.9, 1.1)
        volts = lead(own, decay(own, quality, count)) + 0.3
        hiss = signal.lfilter([np.sqrt(1 - colour**2)], [1, -colour],
                              rng.standard_normal(len(volts)))
        return spukit.Recording(volts + floor * hiss, rate=1e6), truth(1e6 * own, quality)
    return trial


def stiffening(rng: Random) -> Trial:
    """Its spring is 0.3% stiffer at the first swing."""
    omega = 2 * np.pi * 0.01
    path = integrate.solve_ivp(lambda t, x: [x[1], -omega / 20 * x[1] - omega**2 * (
        x[0] + 0.003 * x[0]**3)], (0, 2000), [1, 0], "DOP853", np.arange(2000), rtol=1e-9,
        atol=1e-12)
    volts = path.y[0] + 0.004 * rng.standard_normal(2000)
    return spukit.Recording(volts, rate=1e6), truth(1e4, 20)


RINGDOWNS: Cases = {
    "Q of 15, after a level": ringdown(0.01, 15),
    "with no pre-trigger": ringdown(0.1, 50, lead=lambda own, ring: ring[3:]),
    "a step, Q of 0.8": ringdown(0.003, 0.8, lead=lambda own, ring: np.r_[np.zeros(500), 1 - ring]),
    "a step, Q of 0.2": ringdown(0.003, 0.2, lead=lambda own, ring: np.r_[np.zeros(500), 1 - ring]),
    "after a burst": ringdown(0.05, 60, lead=lambda own, ring: np.r_[
        np.cos(2 * np.pi * own * np.arange(-1500, 0)), ring]),
    "a square wave": ringdown(0.02, 4, 1000, lead=lambda own, ring: np.tile(
        np.r_[ring, 1 - ring], 6)[700:]),
    "Q of 10,000": ringdown(0.1, 1e4, 50000),
    "Q of 100,000, which lasts for 2¹⁹ samples": ringdown(0.1, 1e5, 1 << 19),
    "1,000 samples to a period": ringdown(0.001, 10, 20000),
    "beside a second mode": ringdown(0.02, 30, lead=lambda own, ring: np.r_[
        np.full(200, 1.4), ring + 0.4 * decay(1.15 * own, 25, 2000)]),
    "in noise of a tenth of its size": ringdown(0.01, 15, floor=0.1),
    "in correlated noise": ringdown(0.01, 15, colour=0.95),
    "not modelled: a spring that is 0.3% nonlinear": stiffening,
}


def driven(wave: Callable[[Random], Array], quality: float = 10, held: bool = True,
           shaken: float = 0) -> Callable[[Random], Trial]:
    """The drive is held between samples, or else runs straight from one to the next."""
    def trial(rng: Random) -> Trial:
        cycles, drive = 0.04 * rng.uniform(0.9, 1.1), wave(rng)
        omega = 2 * np.pi * cycles
        top, bottom, _ = signal.cont2discrete(([omega**2], [1, omega / quality, omega**2]), 1,
                                              "zoh" if held else "foh")
        volts = signal.lfilter(top[0], bottom, drive) + 0.01 * rng.standard_normal(len(drive))
        volts += shaken * noise_of(rng, cycles, quality, len(drive))
        both = np.c_[drive + 1e-4 * rng.standard_normal(len(drive)), volts][300:]
        return spukit.Recording(both, rate=1e6, input=0), truth(1e6 * cycles, quality)
    return trial


STEPS = np.arange(8000)
DRIVES: Cases = {
    "noise": driven(lambda rng: rng.standard_normal(8000)),
    "noise, Q of 1,000": driven(lambda rng: 0.1 * rng.standard_normal(8000), 1000),
    "noise, Q of 0.4": driven(lambda rng: rng.standard_normal(8000), 0.4, held=False),
    "a chirp": driven(lambda rng: signal.chirp(STEPS, 0.01, 8000, 0.1), held=False),
    "a square wave": driven(lambda rng: signal.square(STEPS / 97.3)),
    "a step": driven(lambda rng: 1.0 * (STEPS > 3000)),
    "a chirp, and noise that is not recorded": driven(
        lambda rng: signal.chirp(STEPS, 0.01, 8000, 0.1), shaken=0.3),
}


def hiss_of(rng: Random, size: float, count: int, smoothing: int = 1) -> Array:
    white = rng.standard_normal((count + smoothing - 1, 2)) @ [1, 1j]
    return size * np.convolve(white, np.ones(smoothing) / np.sqrt(smoothing), "valid")


def summarize(name: str, cases: Cases, trials: int) -> None:
    """One row for all cases. Each case's own figures go to the standard error."""
    accepted, covered, times = 0, {}, []
    for title, case in cases.items():
        def one(seed: int) -> tuple[float, list[tuple[float, float]]]:
            recording, wanted = case(np.random.default_rng(seed))
            began = time.perf_counter()
            fit = spukit.fit_recordings([recording])
            took = time.perf_counter() - began
            if not (fit["acceptable"] and fit["determined"] and set(wanted) <= set(fit)):
                print(f"{title}, seed {seed}: {fit['findings'][:1]}", file=sys.stderr)
                return took, []
            return took, [(abs(fit[key]["value"] - value) / fit[key]["sigma"],
                           fit[key]["sigma"] / value) for key, value in wanted.items()]
        with ThreadPoolExecutor(2) as pool:
            seconds, found = zip(*pool.map(one, range(trials)))
        pulls, sigmas = np.transpose(sum(found, []) or [(np.nan, np.nan)])
        accepted += sum(map(bool, found))
        covered[title] = np.mean(pulls < 1.96)
        times.append(np.median(seconds))
        print(f"{title}: sigma {np.median(sigmas):.2%}, {covered[title]:.0%} cover, at worst",
              f"{pulls.max():.1f} sigmas, {times[-1]:.2f} s", file=sys.stderr)
    least, worst = min((share, title) for title, share in covered.items())
    row(name.capitalize(), len(cases), f"{accepted} of {trials * len(cases)}",
        f"{np.mean(list(covered.values())):.0%}", f"{least:.0%}: {worst}",
        f"{min(times):.2f} to {max(times):.2f}")


if __name__ == "__main__":
    PARTS = {"noise": (NOISE, 20), "ring-downs": (RINGDOWNS, 40), "drives": (DRIVES, 40)}
    heading("Kind", "Cases", "Accepted", "95% intervals that cover", "In the worst case", "Seconds")
    for word in sys.argv[1:] or PARTS:
        part, _, number = word.partition("=")
        summarize(part, PARTS[part][0], int(number or PARTS[part][1]))
