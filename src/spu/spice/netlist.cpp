#include "spu/spice/netlist.h"

#include <numbers>
#include <set>

#include <fmt/format.h>
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/circuit/library.h"
#include "spu/circuit/sampled_model.h"
#include "spu/spice/cards.h"

namespace spu {
namespace {

constexpr int kDeckSamples = 1000;
constexpr int kDeckSteps = 32;

/// ngspice runs parts of some titles and comments, so a name keeps only harmless characters.
std::string Harmless(const std::string& name) {
  std::string safe = name.substr(0, 60);
  for (char& letter : safe) {
    const bool plain = (letter > 0 && std::isalnum(letter) != 0) || letter == '-' || letter == ' ';
    if (!plain) letter = '_';
  }
  return safe;
}

std::string Definitions(const Circuit& circuit, std::set<std::string> used) {
  for (const Section& section : circuit.sections) {
    for (const Part& part : section.parts) used.insert(part.subcircuit);
  }
  std::string text;
  const std::vector<Subcircuit>& library = SubcircuitLibrary();
  for (auto subcircuit = library.rbegin(); subcircuit != library.rend(); ++subcircuit) {
    if (!used.contains(subcircuit->name)) continue;
    for (const auto& card : subcircuit->cards) used.insert(card.back());
    text.insert(0, subcircuit->text + "\n");
  }
  return text + VettedModels(circuit.models);
}

std::string Pins(const Circuit& circuit) {
  std::string pins;
  for (const Port& port : circuit.ports) pins += " " + port.net;
  return pins;
}

std::string Board(const Circuit& circuit) {
  std::string text =
      "* The board. Pin nK is cell K. A coupler's transformer has its primary on the lower cell,\n"
      "* and its switch leads from pos (+), from neg (-) or from neither to the higher cell.\n"
      ".subckt spu" +
      Pins(circuit) + "\n";
  for (const Section& section : circuit.sections) {
    text += "\n* " + section.title + "\n";
    for (const Part& part : section.parts) text += Card(part, EngineeringNumber);
  }
  return text + ".ends spu\n";
}

std::string Title(const Device& device) {
  return fmt::format("* spukit: board \"{}\", {} and {}\n\n", Harmless(device.name),
                     Count(device.CellCount(), "cell"), Count(device.CouplerCount(), "coupler"));
}

}  // namespace

std::string SubcircuitNetlist(const Device& device, const Setting& setting) {
  device.Validate();
  const Circuit circuit = Elaborate(device, setting);
  return Title(device) + Definitions(circuit, {}) + Board(circuit);
}

std::string DeckNetlist(const Device& device, const Setting& setting) {
  device.Validate();
  const Circuit circuit = Elaborate(device, setting);
  const double step = 1 / (device.sample_rate_hz * kDeckSteps);
  std::string text = Title(device) +
                     Definitions(circuit, {device.noise_source ? "spu_noise_filter" : ""}) +
                     Board(circuit);
  text += "\nxboard" + Pins(circuit) + " spu\n\n";
  text +=
      "* Gaussian noise of one-sided density 4 kappa0. TRNOISE cannot be seeded and leaves\n"
      "* variances a few percent low; spu simulate --engine spice has neither fault.\n";
  for (const Port& port : circuit.ports) {
    const std::string fed = device.noise_source ? fmt::format("s{}", port.cell) : port.net;
    text += fmt::format("inoise{} 0 {} dc 0 trnoise({} {} 0 0)\n", port.cell, fed,
                        EngineeringNumber(std::sqrt(2 * port.kappa0_a2_per_hz * port.level / step)),
                        EngineeringNumber(step));
    if (device.noise_source) {
      text += fmt::format(
          "xfilter{} {} {} spu_noise_filter tau={}\n", port.cell, fed, port.net,
          EngineeringNumber(1 / (2 * std::numbers::pi * device.noise_source->filter_hz)));
    }
  }
  const std::string stop = EngineeringNumber(kDeckSamples / device.sample_rate_hz);
  text += fmt::format(
      "\n* {} samples at {}, {} steps each.\n.option method=trap\n.tran {} {} 0 {} uic\n\n",
      kDeckSamples, FormatSi(device.sample_rate_hz, "Hz"), kDeckSteps,
      EngineeringNumber(1 / device.sample_rate_hz), stop, EngineeringNumber(step));
  const Vector variances =
      device.models.empty() ? Vector(VoltageCovariance(device, setting).diagonal()) : Vector();
  for (const Port& port : circuit.ports) {
    if (variances.size() > 0)
      text += fmt::format("* Cell {} tends to {:.4g} V rms.\n", port.cell,
                          std::sqrt(variances[port.cell]));
    text += fmt::format(".meas tran rms{} rms v({})\n", port.cell, port.net);
  }
  return text + ".end\n";
}

}  // namespace spu
