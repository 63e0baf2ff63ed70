"""Holds samples of the ring of wells against Boltzmann's law for examples/wells.json.

Usage: python3 examples/boltzmann.py SAMPLES.npy
"""

import sys

import numpy as np

GM, CUBIC, OHMS, RING_OHMS, FARADS, DENSITY = 118e-6, 93e-6, 100e3, 150e3, 10e-9, 7.5e-7
HEAT = DENSITY**2 / (4 * FARADS)
"""kT, in the watts that the potential has."""

# The weight of a state is a product of one factor for each two neighbours.
volts = np.linspace(-2.5, 2.5, 400)
potential = CUBIC * volts**4 / 4 - (GM - 1 / OHMS) * volts**2 / 2
link = np.exp(-(potential[:, None] + np.subtract.outer(volts, volts)**2 / (2 * RING_OHMS)) / HEAT)
neighbours = link * np.linalg.matrix_power(link, 3).T
neighbours /= neighbours.sum()
positive = link[volts > 0][:, volts > 0]
all_agree = 2 * np.trace(np.linalg.matrix_power(positive, 4)) / np.trace(
    np.linalg.matrix_power(link, 4))

samples = np.load(sys.argv[1]).astype(float)
print(f"{'':30}{'samples':>9}{'law':>9}")
for name, found, law in (
        ("mean square of a node", np.mean(samples**2), neighbours.sum(1) @ volts**2),
        ("mean product of neighbours", np.mean(samples * np.roll(samples, 1, 1)),
         volts @ neighbours @ volts),
        ("all four have the same sign", np.mean(abs(np.sign(samples).sum(1)) == 4), all_agree)):
    print(f"{name:30}{found:9.3f}{law:9.3f}")
