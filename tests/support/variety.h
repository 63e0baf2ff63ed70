#pragma once

#include <string>
#include <utility>
#include <vector>

#include "tests/support/support.h"

namespace spu::test {

/// Three cells: one coupler at +, one at -, one off; unequal banks and noise.
inline Setting Mixed() { return {{{0, 1, -1}, {1, 1, 0}, {-1, 0, 3}}, {1, 0.5, 0.75}}; }

/// Boards of three cells that between them have every kind of part.
inline std::vector<std::pair<std::string, Device>> Variety() {
  std::vector<std::pair<std::string, Device>> all;
  const auto add = [&](const char* name, const auto& change) {
    change(all.emplace_back(name, WithoutAdc(Board(3, all.size()))).second);
  };
  const auto couplers = [](Device& d, const auto& change) {
    std::for_each(d.couplers.begin(), d.couplers.end(), change);
  };
  add("plain", [](Device&) {});
  add("weightless", [](Device& d) { d.transformer.reset(); });
  add("lossless", [&](Device& d) { couplers(d, [](Coupler& c) { c.series_ohm = 0; }); });
  add("leakage", [](Device& d) { d.transformer = Transformer{12e-6, 270, 0.99, 0.3}; });
  add("bare leakage", [&](Device& d) {
    d.transformer = Transformer{12e-6, 270, 0.995};
    couplers(d, [](Coupler& c) { c.series_ohm = 0; });
  });
  add("windings", [](Device& d) { d.transformer = Transformer{12e-6, 270, 1, 2}; });
  add("symmetric", [&](Device& d) { couplers(d, [](Coupler& c) { c.symmetric = true; }); });
  add("leaky switches", [](Device& d) { d.parasitics.switch_off_f = 5e-12; });
  add("everything", [](Device& d) {
    d.transformer = Transformer{12e-6, 270, 0.99, 0.3};
    d.noise_source = NoiseSource{NoiseSource::Kind::kGold31, 24e6, 8e6, 2000};
    d.parasitics = {0.5, 0.2, 4, 5e-12};
    d.couplers[1].symmetric = true;
  });
  return all;
}

}  // namespace spu::test
