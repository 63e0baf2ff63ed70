"""Users' circuits in the Python module."""

import numpy as np
import pytest
import spukit
from conftest import answer, save
from test_circuits import EXAMPLES, FREE, PROBES, TRUTH, ngspice, record

# Stock ngspice reads this deck as it stands, so no part of spukit is in what it finds.
DECK = """every kind of linear element
.temp 60
.param gain=3 r=2.2k
.func half(x) {x/2}
V1 in 0 dc 0 ac 1
R1 in a {r}
C1 a 0 10n
L1 a m 10m
Vs m n 0
R2 n 0 {half(r)}
L2 s 0 22m
K1 L1 L2 0.6
R3 s 0 4.7k m=2
X1 s t stage g={gain}
R4 t b 1k
C2 b a 4.7n
F1 0 b Vs 0.5
H1 h 0 Vs 300
R5 h b 3.3k
G1 b 0 a 0 0.1m
B1 0 b I=1e-5*v(s)
.subckt stage x y g=1
E1 z 0 x 0 {g}
Ro z y 100
Co y 0 1n
.ends
"""


def test_the_native_model_is_that_of_ngspice_on_the_users_deck():
    circuit = spukit.load_netlist(save("user.cir", DECK), ["a", "b"], sources={"V1": 1.0})
    for hertz in (300, 7e3, 2e5):
        budget = spukit.noise_budget(circuit, band=(hertz, 2 * hertz))
        assert budget["frequency_hz"][0] == pytest.approx(hertz, rel=1e-12)
        resistors = [i for i, name in enumerate(budget["contributors"]) if name[0] in "RX"]
        for probe, densities in zip("ab", budget["densities"]):
            sweep = f"lin 3 {hertz} {2 * hertz}"
            gain = ngspice(DECK, f"ac {sweep}", f"vm({probe})")[0, 1]
            noise = ngspice(DECK, f"noise v({probe}) V1 {sweep}\nsetplot noise1",
                            "onoise_spectrum")[0, 1]
            assert densities[0, 0] == pytest.approx(gain**2, rel=1e-8)
            assert densities[0, resistors].sum() / noise**2 == pytest.approx(1, rel=1e-5)


def test_python_gives_what_the_command_gives():
    volts = record()
    assert np.allclose(spukit.simulate(spukit.load_device(EXAMPLES / "sampler.json"),
                                       samples=1 << 18), volts)
    design = spukit.load_netlist(EXAMPLES / "sampler.cir", ["a", "b"],
                                 sources={"V1": None, "V2": None})
    wanted = answer("fit", "run", "--nominal", EXAMPLES / "sampler.cir", *PROBES, *FREE)
    for fitted in (spukit.fit_circuit(volts, design, rate=250e3, free=list(TRUTH)),
                   spukit.fit(spukit.load_run("run"), design, free=list(TRUTH))):
        assert fitted.fit["parameters"] == wanted["parameters"]
    assert "\nC1 a 0 2" in spukit.netlist(fitted)
