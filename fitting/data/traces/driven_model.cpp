#include "fitting/data/traces/driven_model.h"

#include "spu/base/indices.h"
#include "spu/base/pi.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/response.h"

namespace spu {
namespace {

using Quantity = FrequencySweep::Quantity;

/// A response is worked out to a source of chips, so a known drive is one of those: unfiltered, and
/// with the power that makes a chip 1 high at a clock of 1 Hz.
Source UnitDrive(Terminal from, Terminal to, int series) {
  Source source{"", from, to, series, 2};
  source.chips = true;
  source.filter_hz = std::numeric_limits<double>::infinity();
  return source;
}

Source NamedDrive(const Model& model, const std::string& name) {
  if (model.of_netlist) {
    const int index = FindSource(model.network, name);
    const Element& element = model.network.elements[index];
    return UnitDrive(element.from, element.to,
                     element.kind == Element::Kind::kVoltage ? index : -1);
  }
  const auto cell = std::find_if(model.sources.begin(), model.sources.end(),
                                 [&](const Source& source) { return source.name == name; });
  return UnitDrive(cell->from, cell->to, -1);
}

Model DrivenModel(const State& state, const TracePlace& place, const ResponseWiring& wiring) {
  std::map<int, double> port_ohm;
  for (size_t port = 0; wiring.quantity == Quantity::kScattering && port < place.positions.size();
       ++port)
    port_ohm[place.condition.channels[place.positions[port]]] = wiring.reference_ohm[port];
  const bool ported = wiring.quantity != Quantity::kTransfer;
  Model model = ported ? state.system->AtTerminals(state.values, place.condition, port_ohm)
                       : state.system->At(state.values, place.condition);
  std::vector<Output> outputs;
  std::vector<Source> drives;
  for (const int position : place.positions) {
    const Output& output = outputs.emplace_back(model.outputs[position]);
    if (ported) drives.push_back(UnitDrive(output.minus, output.plus, -1));
  }
  if (!ported) drives.push_back(NamedDrive(model, wiring.drive));
  // The cables, or a recorded drive's own timing, stand for the delay that all channels share.
  for (Output& output : outputs) {
    if (ported || outputs.size() == 1) output.delay_s = 0;
  }
  model.outputs = outputs;
  model.sources = drives;
  model.chip_clock_hz = 1;
  return model;
}

/// Delays each trace, and its derivatives, by how much later its channel is than the first.
void SkewChannels(const Response& response, const ResponseWiring& wiring,
                  const Vector& frequency_hz, std::vector<ComplexMatrix>& all) {
  const std::vector<Output>& outputs = response.TheModel().outputs;
  const Eigen::ArrayXcd turns = Complex(0, -kTwoPi) * frequency_hz;
  for (Index t = 0; t < all[0].cols(); ++t) {
    const int to = wiring.paths[t].to;
    const double skew_s = outputs[to].delay_s.value - outputs[0].delay_s.value;
    const Vector slopes = response.DelaySlopes().row(to) - response.DelaySlopes().row(0);
    if (skew_s == 0 && slopes.isZero(0)) continue;
    for (Index p = 0; p < slopes.size(); ++p)
      all[1 + p].col(t).array() += slopes[p] * turns * all[0].col(t).array();
    const Eigen::ArrayXcd factor = (turns * skew_s).exp();
    for (ComplexMatrix& one : all) one.col(t).array() *= factor;
  }
}

/// Multiplies the traces and their derivatives by what the cables do, and adds the derivatives by
/// those.
void PassThroughCables(const State& state, const TracePlace& place, const ResponseWiring& wiring,
                       const Vector& frequency_hz, const std::vector<ParameterKey>& keys,
                       std::vector<ComplexMatrix>& all) {
  const Eigen::ArrayXcd turns = Complex(0, kTwoPi) * frequency_hz;
  for (Index t = 0; t < all[0].cols(); ++t) {
    double seconds = 0, loss = 0;
    for (int port = 0; port < wiring.Ports(place); ++port) {
      seconds +=
          wiring.Passes(wiring.paths[t], port) * state.ValueOr(CableKey(place.number, port), 0);
      loss +=
          wiring.Passes(wiring.paths[t], port) * state.ValueOr(CableLossKey(place.number, port), 0);
    }
    if (seconds != 0 || loss != 0) {
      const Eigen::ArrayXcd factor = (-loss - turns * seconds).exp();
      for (ComplexMatrix& one : all) one.col(t).array() *= factor;
    }
    for (int port = 0; port < wiring.Ports(place); ++port) {
      const Eigen::ArrayXcd lost =
          -static_cast<double>(wiring.Passes(wiring.paths[t], port)) * all[0].col(t);
      if (const int p = PositionOf(keys, CableKey(place.number, port)); p >= 0)
        all[1 + p].col(t) = turns * lost;
      if (const int p = PositionOf(keys, CableLossKey(place.number, port)); p >= 0)
        all[1 + p].col(t) = lost;
    }
  }
}

}  // namespace

std::vector<ParameterKey> KeysOfResponses(const State& state, const TracePlace& place,
                                          const ResponseWiring& wiring) {
  std::vector<ParameterKey> keys = state.system->KeysOf(DrivenModel(state, place, wiring));
  for (int port = 0; port < wiring.Ports(place); ++port)
    keys.insert(keys.end(), {CableKey(place.number, port), CableLossKey(place.number, port)});
  return keys;
}

std::vector<ComplexMatrix> ModelResponses(const State& state, const TracePlace& place,
                                          const ResponseWiring& wiring, const Vector& frequency_hz,
                                          const std::vector<ParameterKey>& keys) {
  constexpr Index kAtOnce = 256;
  const Model model = DrivenModel(state, place, wiring);
  NodalResponse response(model, keys, {});
  std::vector all(1 + keys.size(), ComplexMatrix(frequency_hz.size(), wiring.paths.size()));
  for (Index first = 0; first < frequency_hz.size(); first += kAtOnce) {
    const Index count = std::min(kAtOnce, frequency_hz.size() - first), blocks = std::ssize(all);
    const ComplexMatrix waves = response.ChipsAt(frequency_hz.segment(first, count), true);
    for (Index t = 0; t < all[0].cols(); ++t) {
      const ResponseWiring::Path& path = wiring.paths[t];
      // With the references in the circuit, S = 2 Z / √(R R') − I.
      const double factor =
          wiring.quantity == Quantity::kScattering
              ? 2 / std::sqrt(wiring.reference_ohm[path.to] * wiring.reference_ohm[path.from])
              : 1;
      for (Index b = 0; b < blocks; ++b)
        all[b].col(t).segment(first, count) =
            factor * waves.col((path.to * response.ChipSources() + path.from) * blocks + b);
      all[0].col(t).segment(first, count).array() += wiring.Offset(path);
    }
  }
  SkewChannels(response, wiring, frequency_hz, all);
  PassThroughCables(state, place, wiring, frequency_hz, keys, all);
  return all;
}

}  // namespace spu
