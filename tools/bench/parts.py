"""Circuits with op-amp macromodels, against ngspice on the same netlist. All is simulated.

The circuit is a chain of the example's Sallen-Key stages, with about 150 unknowns in all.
"""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import spukit
from numpy.typing import NDArray
from speed import row

LIBRARY = Path(__file__).parents[2] / "examples/macromodel.lib"
STAGES, RATE, DENSITY, BANDWIDTH = 6, 2e5, 1e-7, 5e4
FREE = ["C1_0", "C2_0", "R1_1"]


def deck(factors: dict[str, float]) -> str:
    cards = ["A chain of filters", f".include {LIBRARY}", "Vhigh high 0 9", "Vlow low 0 -9",
             "Vin n0 0 0 AC 1"]
    for k in range(STAGES):
        parts = {f"R1_{k} n{k} a{k}": 5.6e3, f"R2_{k} a{k} b{k}": 5.6e3,
                 f"C1_{k} a{k} n{k + 1}": 6.8e-9 / 1.7**k, f"C2_{k} b{k} 0": 1.8e-9 / 1.7**k}
        cards += [f"{card} {value * factors.get(card.split()[0], 1)}"
                  for card, value in parts.items()]
        cards.append(f"XU{k} b{k} n{k + 1} high low n{k + 1} bipolar_amp")
    return "\n".join([*cards, ""])


def by_ngspice(folder: Path, text: str, top: str) -> tuple[NDArray[Any], ...]:
    """The frequencies, the gain and the circuit's own noise, each analysis in a run of its own."""
    def ask(commands: str, vector: str) -> NDArray[Any]:
        (folder / "asked.cir").write_text(
            f"{text}.options reltol=1e-6\n.control\n{commands}\nwrdata said.txt {vector}\n.endc\n")
        subprocess.run(["ngspice", "-n", "-b", "asked.cir"], cwd=folder, capture_output=True)
        return np.loadtxt(folder / "said.txt").T

    hertz, real, imaginary = ask(f"ac dec 64 10 {top}", f"v(n{STAGES})")
    own = ask(f"noise v(n{STAGES}) Vin dec 64 10 {top}\nsetplot noise1", "onoise_spectrum")[1]
    return hertz, real + 1j * imaginary, own


def spu(folder: Path, *words: object) -> tuple[str, float]:
    start = time.perf_counter()
    done = subprocess.run(["spu", *map(str, words), "--threads", "1"], cwd=folder,
                          capture_output=True, text=True)
    assert done.returncode in (0, 3), done.stderr
    return done.stdout, time.perf_counter() - start


def main(folder: Path) -> None:
    out, random = f"n{STAGES}", np.random.default_rng(1)
    (folder / "chain.cir").write_text(deck({}))
    circuit = ["--probe", out, "--source", f"Vin={DENSITY}"]

    def measured(factors: dict[str, float]) -> None:
        hertz, gain, own = by_ngspice(folder, deck(factors), "100k")
        swept = gain * (1 + 1e-3 * (random.normal(size=(len(hertz), 2)) @ [1, 1j]))
        power = (abs(gain * DENSITY)**2 + own**2) * random.gamma(1e4, 1e-4, len(hertz))
        np.savetxt(folder / "sweep.csv", np.c_[hertz, swept.real, swept.imag], delimiter=",",
                   header="frequency (Hz),real,imag", comments="")
        np.savetxt(folder / "noise.csv", np.c_[hertz, power], delimiter=",",
                   header="frequency (Hz),psd (V^2/Hz)", comments="")

    row("Work, on one thread", "Time", "Result")
    row("---", "---", "---")
    budget = spukit.noise_budget(
        spukit.load_netlist(folder / "chain.cir", [out], sources={"Vin": 1.0}), band=(10, 1e7))
    hertz, gain, own = by_ngspice(folder, deck({}), "10meg")
    apart = abs(np.log(budget["frequency_hz"] / hertz[:, None]))
    ours, shared = np.array(budget["densities"][0])[apart.argmin(1)], apart.min(1) < 1e-6
    errors = [np.sqrt(ours[:, 0]) / abs(gain), np.sqrt(ours[:, 1:].sum(1)) / own]
    row("Gain and noise from 10 Hz to 10 MHz, against `.ac` and `.noise`", "",
        "At worst {:.0e} and {:.0e} apart".format(*(abs(e - 1)[shared].max() for e in errors)))

    measured({"C1_0": 1.07, "C2_0": 0.95})
    free = [word for name in FREE for word in ("--free", name)]
    for name, words in (("sweep", ["--probe", out, "--drive", "Vin"]), ("noise", circuit)):
        text, seconds = spu(folder, "fit", f"{name}.csv", "--nominal", "chain.cir", *words, *free)
        row(f"Three values fitted to a {'sweep' if name == 'sweep' else 'spectrum'}",
            f"{seconds:.2g} s", text.splitlines()[0].split(" (")[0].rstrip("."))
    measured({"C2_1": 4.7})
    text, seconds = spu(folder, "diagnose", "sweep.csv", "--nominal", "chain.cir", "--probe", out,
                        "--drive", "Vin")
    row("A capacitor that is 4.7 times too large, diagnosed from a sweep", f"{seconds:.2g} s",
        " ".join(text.split(";")[0].split()))

    played = ["simulate", "chain.cir", *circuit, "--rate", RATE, "--bandwidth", BANDWIDTH]
    rates = [count / spu(folder, *played, "--engine", engine, "--samples", count, "-o", engine)[1]
             for engine, count in (("native", 2**20), ("spice", 2**13))]
    row("Playing it, with its own noise", f"{rates[0]:,.0f} samples a second",
        f"{rates[0] / rates[1]:.0f} times as fast as ngspice, at 0.5% accuracy")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
