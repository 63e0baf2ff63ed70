#include "spu/circuit/model.h"

#include <algorithm>
#include <utility>

#include <cmath>
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/board/circuit_losses.h"
#include "spu/board/circuit_values.h"
#include "spu/board/sequence.h"
#include "spu/board/uneven_steps.h"
#include "spu/circuit/flatten.h"
#include "spu/circuit/small_signal.h"
#include "spu/netlist/element_builder.h"
#include "spu/netlist/netlist.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

bool IsPassive(const Element& element) {
  return !element.IsSource() && !element.formula && element.value.value > 0;
}

/// Adds a channel's output, and the load of its probe.
void AddOutput(const Device& device, int channel, const Output& output, Model& model) {
  model.outputs.push_back(output);
  for (const auto& load : {std::pair(Kind::kLoadOhm, Element::Kind::kResistor),
                           {Kind::kLoadFarad, Element::Kind::kCapacitor}}) {
    const Dual value = Parameter{load.first, channel}.AsDual(device);
    if (value.value > 0)
      model.network.elements.push_back({load.second, output.plus, output.minus, value});
  }
}

/// Puts the small signals in the network's place, and returns the noise of its devices.
std::vector<NoiseAtRest> Linearize(const Netlist* netlist, Model& model) {
  if (!NeedsLinearizing(model.network)) return {};
  SmallSignal small = Linearize(model.network, netlist);
  model.large_signal = std::exchange(model.network, std::move(small.network));
  model.curves = std::make_shared<const std::vector<Curve>>(std::move(small.curves));
  return std::move(small.noises);
}

void AddBoard(const Device& device, const Setting& setting, const std::vector<int>& cells,
              Model& model) {
  model.network = Flatten(Elaborate(device, setting, cells, false));
  for (int node = 0; node < std::ssize(cells); ++node) {
    const int cell = cells[node];
    model.sources.push_back({CellName(cell),
                             {},
                             {node},
                             -1,
                             4 * Parameter{Kind::kKappa0, cell}.AsDual(device),
                             0,
                             setting.noise[cell],
                             cell,
                             device.noise_source.has_value(),
                             device.cells[cell].filter_hz > 0
                                 ? Parameter{Kind::kFilter, cell}.AsDual(device)
                                 : device.FilterHz(cell)});
    AddOutput(device, cell, {{node}, {}}, model);
  }
  const Network& network = model.network;
  const auto leaks = [](const Mutual& mutual) { return std::abs(mutual.k.value) < 1; };
  model.passive_board = network.semiconductors.empty() &&
                        std::all_of(network.elements.begin(), network.elements.end(), IsPassive) &&
                        std::all_of(network.mutuals.begin(), network.mutuals.end(), leaks);
  Linearize(nullptr, model);
}

void AddCircuit(const Device& device, const Setting& setting, const std::vector<int>& probes,
                Model& model) {
  const Circuit& circuit = device.TheCircuit();
  model.of_netlist = true;
  model.controls = setting.controls;
  model.network = Expand(*circuit.netlist, OverridesWithSteps(device, setting));
  AddLossesAndStrays(device, model.network);
  const Network& network = model.network;
  for (int i = 0; i < std::ssize(circuit.sources); ++i) {
    const int index = FindSource(network, circuit.sources[i].name);
    const Element& element = network.elements[index];
    const Dual density = Parameter{Kind::kDensity, i}.AsDual(device);
    model.sources.push_back({element.name, element.from, element.to,
                             element.kind == Element::Kind::kVoltage ? index : -1,
                             density * density, Parameter{Kind::kSlope, i}.AsDual(device),
                             setting.Level(i), i, circuit.sources[i].fpga,
                             device.noise_source ? device.noise_source->filter_hz : 0});
  }
  for (const Element& element : network.elements) {
    if (element.kelvin == 0) continue;
    model.sources.push_back({element.name, element.from, element.to, -1,
                             4 * kBoltzmann * element.kelvin / element.value});
  }
  // A probe loads the circuit even while its channel is not read.
  for (int index = 0; index < device.ChannelCount(); ++index) {
    const Probe& probe = circuit.probes[index];
    AddOutput(device, index, {FindNode(network, probe.node), FindNode(network, probe.against)},
              model);
  }
  At(circuit.netlist->Text().name, [&] { CheckWiring(network); });
  for (const NoiseAtRest& noise : Linearize(circuit.netlist.get(), model))
    model.sources.push_back({noise.name, noise.from, noise.to, -1,
                             noise.power * std::pow(kSlopeReferenceHz, noise.slope), noise.slope});
  const std::vector<Output> all = std::exchange(model.outputs, {});
  for (const int index : probes) model.outputs.push_back(all[index]);
}

/// Every kind of part is in use when the couplers are closed.
Network WithEveryPart(const Device& device) {
  if (device.circuit) return Expand(*device.circuit->netlist, OverridesOf(device));
  Setting setting = Setting::Uncoupled(device, 0);
  if (!device.couplers.empty()) setting.Couple(device.couplers[0].a, device.couplers[0].b, 1);
  return device.models.empty() ? Network() : ModelOf(device, setting).Drawn();
}

}  // namespace

std::vector<Source> Model::Sources(bool chips) const {
  std::vector<Source> some = sources;
  std::erase_if(some, [&](const Source& source) { return source.chips != chips; });
  return some;
}

bool Model::HasSlopedSource() const {
  return std::any_of(sources.begin(), sources.end(),
                     [](const Source& source) { return source.slope.value != 0; });
}

Model Model::Only(bool chips) const {
  Model part = *this;
  part.sources = Sources(chips);
  if (!chips) {
    part.chip_clock_hz = 0;
    part.chips_per_frame = 1;
  }
  return part;
}

Matrix Model::SupplyMixing(Index pins) const {
  return (1 + supply_share.value) * Matrix::Identity(pins, pins) -
         Matrix::Constant(pins, pins, supply_share.value);
}

double Model::FrameRateHz() const {
  return ClockPhases(ClockRatio()) == 1 ? sample_rate_hz : chip_clock_hz / chips_per_frame;
}

bool Model::SampledAtFrames() const {
  // Gaussian noise has no clock, so a delay that all channels share does not show.
  const double unseen = chip_clock_hz > 0 ? 0 : outputs[0].delay_s.value;
  return ClockPhases(ClockRatio()) == 1 &&
         std::all_of(outputs.begin(), outputs.end(),
                     [&](const Output& output) { return output.delay_s.value == unseen; });
}

Terminal Model::AddStage(Stage stage) {
  // A current of one ampere for each volt flows into 1 Ω, and into a capacitor beside that.
  const Terminal node = {network.nodes};
  for (Network* both : {&network, large_signal ? &*large_signal : nullptr}) {
    if (both == nullptr) continue;
    both->AddNode();
    both->elements.push_back({Element::Kind::kCurrent, {}, node, 0, stage.inputs});
    both->elements.push_back({Element::Kind::kResistor, {}, node, 1});
    if (stage.seconds.value != 0)
      both->elements.push_back({Element::Kind::kCapacitor, {}, node, stage.seconds});
  }
  stages.push_back(std::move(stage));
  return node;
}

Network Model::WithoutStages() const {
  Network bare = network;
  bare.nodes -= static_cast<int>(stages.size());
  std::erase_if(bare.elements, [&](const Element& one) { return one.to.node >= bare.nodes; });
  return bare;
}

Model ModelOf(const Device& device, const Setting& setting, const std::vector<int>& channels) {
  Model model;
  model.sample_rate_hz = device.sample_rate_hz;
  (device.circuit ? AddCircuit : AddBoard)(device, setting, channels, model);
  const auto plays_chips = [](const Source& source) { return source.chips; };
  if (device.noise_source && std::any_of(model.sources.begin(), model.sources.end(), plays_chips)) {
    model.chips_per_frame = device.ChipsPerSample();
    model.chip_clock_hz = device.noise_source->clock_hz;
    model.and_gate = device.HasAndGate();
    if (device.noise_source->supply_share != 0)
      model.supply_share = Parameter{Kind::kSupplyShare}.AsDual(device);
  }
  return model;
}

Model ModelOf(const Device& device, const Setting& setting) {
  setting.ValidateFor(device);
  return ModelOf(device, setting, Indices(device.ChannelCount()));
}

bool IsNonlinear(const Device& device) { return !WithEveryPart(device).IsPlain(); }

bool Bends(const Model& model) {
  return model.curves != nullptr && std::ranges::any_of(*model.curves, [](const Curve& curve) {
           return !BentControls(curve).empty() &&
                  !(curve.formula && curve.formula->FollowsFrequency());
         });
}

void RequireSteady(const Model& model) {
  if (model.large_signal && model.large_signal->Mentions("time"))
    Refuse(
        "a formula of the netlist follows 'time', so the circuit has no steady spectrum, and only "
        "--engine spice can play it");
}

}  // namespace spu
