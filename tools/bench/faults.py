"""Diagnoses of users' circuits: how often they are right, and how fast. All is simulated.

Usage: faults.py [named[=FAULTS]] [sound[=CIRCUITS]] [unmodelled[=CIRCUITS]] [speed]
"""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import spukit
from circuits import KINDS, READOUT_NOISE_V, circuit
from speed import heading, row

SAMPLES = 1 << 18
Content = dict[str, Any]


def ladder(sections: int, probes: list[str]) -> spukit.Device:
    cards = ["V1 d 0 0", "RS d n0 1k", f"RL n{sections} 0 1k", "C0 n0 0 6.8n"]
    for k in range(1, sections + 1):
        cards += [f"L{k} n{k - 1} m{k} {10 + k % 3}m", f"R{k} m{k} n{k} 33",
                  f"C{k} n{k} 0 {9 + k % 4}n"]
    return circuit("\n".join(cards), probes, {"V1": 1e-5}, {})


def switched() -> spukit.Device:
    """Three RC nodes with 3-bit links and leaks, and biases."""
    cards = [".param k01=0 k02=0 k12=0 a0=4 a1=4 a2=4 b0=0 b1=0 b2=0"]
    for a, b in ((0, 1), (0, 2), (1, 2)):
        cards += [f".param g{a}{b}=40u", f"R{a}{b} n{a} n{b} {{1/(k{a}{b}*g{a}{b}+1p)}}"]
    for k in range(3):
        cards += [f".param h{k}=30u", f"R{k} n{k} 0 {{1/(a{k}*h{k})}}", f"C{k} n{k} 0 4.7n",
                  f"I{k} 0 n{k} 0", f"IB{k} 0 n{k} {{b{k}*100n}}"]
    content = circuit("\n".join(cards), ["n0", "n1", "n2"], {f"I{k}": 1e-8 for k in range(3)},
                      {}).to_dict()
    content["controls"] = ({name: {"low": 0, "high": 7} for name in ("k01", "k02", "k12")}
                           | {f"a{k}": {"low": 1, "high": 7} for k in range(3)}
                           | {f"b{k}": {"low": -31, "high": 31} for k in range(3)})
    return spukit.Device(content)


DESIGNS = {name: circuit(cards, ["a", "b"], sources, {})
           for name, (cards, sources, _) in KINDS.items() if name != "sloped noise"}
DESIGNS |= {"an LC ladder": ladder(4, ["n0", "n4"]), "switched RC nodes": switched()}


def faults_of(design: spukit.Device, plan: list[Content]) -> list[str]:
    """Those that the forecast says would show."""
    faults = []
    for part in spukit.fault_coverage(design, plan)["parts"]:
        for kind in part["seen"]:
            of_probe = "probe-silent" in part["seen"]
            if kind != "wrong-value":
                faults += [f"{kind}:{part['part']}"]
            elif not of_probe:
                faults += [f"{kind}:{part['part']}:{factor}"
                           for factor in (0.1, 0.22, 0.4, 2.5, 4.7)]
    for name, values in design.to_dict().get("controls", {}).items():
        faults += [f"control-stuck:{name}:{value}" for value in (values[0], values[-2])]
    return faults


def diagnosis(design: spukit.Device, plan: list[Content], board: spukit.Device,
              seed: int) -> Content:
    run = spukit.acquire(spukit.simulated_board(board, seed=seed, threads=1), plan)
    return spukit.diagnose(run, design, threads=1)


def named(count: int) -> None:
    found_among = []
    for title, design in DESIGNS.items():
        plan = spukit.plan(design, "diagnose", samples=SAMPLES)
        faults = faults_of(design, plan)

        def rivals(seed: int) -> int | None:
            """How many parts are named with the right one; 0 if it is not among them."""
            fault = faults[np.random.default_rng(seed).integers(len(faults))]
            try:
                board = spukit.with_fault(spukit.scattered_device(design, seed=seed), fault)
                spukit.covariance(board, plan[0]["setting"])
            except spukit.InputError:
                return None  # The fault leaves no equilibrium to record.
            found = diagnosis(design, plan, board, seed)
            names = [[one["part"], *one["alternatives"]] for one in found["faults"]]
            part = fault.split(":")[1]
            right = found["explained"] and len(names) == 1 and (
                part in names[0] or part.split(".")[0] in names[0])
            if not right or len(names[0]) > 3:
                print(title, seed, fault, found["explained"], names,
                      [note["evidence"] for note in found["notes"]], file=sys.stderr)
            return len(names[0]) if right else 0
        with ThreadPoolExecutor(2) as pool:
            found_among += [size for size in pool.map(rivals, range(count // len(DESIGNS)))
                            if size is not None]
    sizes = np.array(found_among)
    row("One planted fault", f"{sum((sizes > 0) & (sizes <= 3))} of {len(sizes)} are named within "
        f"three alternatives, and {sum(sizes == 1)} of them alone")


def on_a_bench(content: Content, rng: np.random.Generator) -> None:
    """What the nominal circuit does not know of."""
    for probe in content["probes"]:
        probe.update(gain=rng.uniform(0.98, 1.02), load_f=15e-12, load_ohm=1e6)
    for source in content["sources"]:
        source["slope"] = rng.uniform(-0.03, 0.03)
    content["spurs"] = [{"frequency_hz": rng.uniform(1e3, 4e4),
                         "amplitude_v": [30 * READOUT_NOISE_V] * len(content["probes"])}]


def sound(count: int, spoil: Callable[[Content, np.random.Generator], None] | None = None) -> None:
    rows: list[tuple[bool, bool]] = []
    for title, design in DESIGNS.items():
        plan = spukit.plan(design, "diagnose", samples=SAMPLES)

        def flags(seed: int) -> tuple[bool, bool]:
            content = spukit.scattered_device(design, seed=seed).to_dict()
            if spoil:
                spoil(content, np.random.default_rng(seed))
            found = diagnosis(design, plan, spukit.Device(content), seed)
            if found["faults"] or not found["explained"]:
                print(title, seed, found["faults"], found["notes"], file=sys.stderr)
            return found["explained"] and bool(found["faults"]), not found["explained"]
        with ThreadPoolExecutor(2) as pool:
            rows += pool.map(flags, range(1000, 1000 + count // len(DESIGNS)))
    wrong, unexplained = np.sum(rows, axis=0)
    row("Sound, with probe loads, gains 2% off, sloped noise and a spur" if spoil else "Sound",
        f"Of {len(rows)}, {wrong} have a fault named and {unexplained} are not explained")


def speed(_: int) -> None:
    took = []
    design = ladder(9, ["n0", "n4", "n9"])
    plan = spukit.plan(design, "diagnose", samples=SAMPLES)
    for fault in ("", "wrong-value:C3:4.7", "short:L6", "open:C8", "open:R2"):
        board = spukit.scattered_device(design, seed=1)
        run = spukit.acquire(spukit.simulated_board(
            spukit.with_fault(board, fault) if fault else board), plan)
        began = time.perf_counter()
        spukit.diagnose(run, design)
        took.append(time.perf_counter() - began)
    row("A ladder of 30 parts with 3 probes",
        f"{took[0]:.1f} s if sound, and {min(took[1:]):.1f} to {max(took[1:]):.1f} s with a fault")


if __name__ == "__main__":
    PARTS: dict[str, tuple[Callable[[int], None], int]] = {
        "named": (named, 540), "sound": (sound, 300),
        "unmodelled": (lambda count: sound(count, on_a_bench), 120), "speed": (speed, 0)}
    heading("Trial", "Result")
    for word in sys.argv[1:] or PARTS:
        part, _, number = word.partition("=")
        PARTS[part][0](int(number or PARTS[part][1]))
