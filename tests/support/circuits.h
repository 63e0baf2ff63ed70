#pragma once

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "spu/board/device.h"
#include "spu/netlist/netlist.h"

namespace spu::test {

/// A circuit of these cards, sampled at 100 kHz. Each of its probes is a node.
inline Device CircuitOf(const std::string& cards, const std::vector<std::string>& probes,
                        std::vector<NoisySource> sources) {
  Device device;
  device.sample_rate_hz = 1e5;
  Circuit& circuit = device.circuit.emplace();
  circuit.netlist =
      std::make_shared<const Netlist>(NetlistText{"test.cir", "* title\n" + cards, {}});
  for (const std::string& node : probes) circuit.probes.push_back({node});
  circuit.sources = std::move(sources);
  device.Validate();
  return device;
}

inline Device LowPass() {
  return CircuitOf("V1 in 0 0\nR1 in out 1k\nC1 out 0 33n", {"out"}, {{"V1", 1e-5}});
}

/// Two resonators near 10 and 16 kHz, with a magnetic coupling.
inline Device Tanks() {
  return CircuitOf(
      "I1 0 a 0\nL1 a 0 2.2m\nC1 a 0 100n\nR1 a 0 2k\nI2 0 b 0\nL2 b 0 1m\nC2 b 0 100n\nR2 b 0 "
      "1k\nK1 L1 L2 0.3",
      {"a", "b"}, {{"I1", 2e-8}, {"I2", 3e-8}});
}

/// A filter of the second order, around an op-amp with one pole.
inline Device SallenKey() {
  return CircuitOf(
      ".param r=4.7k\nV1 in 0 0\nR1 in m {r}\nR2 m p {2*r}\nC1 m out 10n\nC2 p 0 1n\nX1 p out out "
      "amp gbw=1meg\n"
      ".subckt amp plus minus out params: gbw=10meg\nG1 0 x plus minus 1\nRa x 0 100k "
      "noiseless\nCa x 0 {1/(2*pi*gbw)}\nE1 out 0 x 0 1\n.ends",
      {"m", "out"}, {{"V1", 1e-5}});
}

/// Linear circuits that between them have every kind of element and of source.
inline std::vector<std::pair<std::string, Device>> Circuits() {
  Device chips = Tanks(), sloped = LowPass(), dull = SallenKey();
  chips.noise_source = NoiseSource{NoiseSource::Kind::kGold31, 2e5, 6e4};
  chips.TheCircuit().sources[0].fpga = true;
  sloped.TheCircuit().sources[0].slope = -0.6;
  dull.TheCircuit().probes[1].readout.gain = 2;
  dull.TheCircuit().probes[1].readout.bandwidth_hz = 2e4;
  return {
      {"low pass", LowPass()},
      {"tanks", Tanks()},
      {"Sallen-Key", SallenKey()},
      {"chips", chips},
      {"sloped", sloped},
      {"readout", dull},
      {"gyrator", CircuitOf("I1 0 a 0\nCa a 0 10n\nRa a 0 10k\nCb b 0 22n\nRb b 0 5k\nG1 a 0 b 0 "
                            "1m\nG2 0 b a 0 0.5m",
                            {"a", "b"}, {{"I1", 1e-8}})},
      {"sensed currents", CircuitOf("V1 in 0 0\nL1 in x 20m\nVs x y 0\nR1 y 0 1k\nF1 0 a Vs 3\nRa "
                                    "a 0 470\nCa a 0 47n\nH1 h 0 Vs 200\nRh h b 1k\nCh b a 10n",
                                    {"a", "b"}, {{"V1", 1e-5}})},
      {"loops and cuts", CircuitOf("I1 0 a 0\nC1 a 0 10n\nC2 a b 22n\nC3 b 0 33n\nR1 b 0 3k\nL1 a "
                                   "m 5m\nL2 m n 7m\nR2 n 0 200 noiseless",
                                   {"a", "m"}, {{"I1", 1e-8}})},
      {"thermal", CircuitOf("R1 a 0 100k\nC1 a 0 100p\nR2 a b 220k\nC2 b 0 47p", {"a", "b"}, {})}};
}

}  // namespace spu::test
