#include "spu/spice/netlist.h"

#include <numbers>
#include <set>

#include <fmt/format.h>

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/circuit_losses.h"
#include "spu/board/circuit_values.h"
#include "spu/board/part_models.h"
#include "spu/board/uneven_steps.h"
#include "spu/circuit/library.h"
#include "spu/circuit/model.h"
#include "spu/circuit/predictions.h"
#include "spu/circuit/schematic.h"
#include "spu/netlist/numbers.h"
#include "spu/netlist/writer.h"
#include "spu/ngspice/cards.h"
#include "spu/spice/switchable.h"

namespace spu {
namespace {

constexpr int kDeckSamples = 1000;
constexpr int kDeckSteps = 32;

/// Writes a board in one setting, or in all.
class BoardWriter {
 public:
  BoardWriter(const Device& device, const Setting& setting)
      : BoardWriter(device, Elaborate(device, setting, Indices(device.CellCount())), nullptr) {}
  explicit BoardWriter(const SwitchableBoard& board)
      : BoardWriter(board.TheDevice(), board.Parts(), &board) {}

  BoardWriter(const Device& device, Schematic schematic, const SwitchableBoard* switchable)
      : schematic_(std::move(schematic)), switchable_(switchable), models_(ReservedNames()) {
    for (const PartModel& model : device.models) {
      const std::shared_ptr<const Netlist> library = NetlistOf(model);
      Network alone;
      std::vector<Terminal> pins(library->Root().pins.size());
      for (Terminal& pin : pins) pin = alone.AddNode();
      AddInstance(*library, "", pins, {}, alone);
      names_[&model] =
          models_.Define(*library, {.composites = CompositeCards(alone, device.sample_rate_hz)});
    }
  }

  /// The subcircuits that the board uses, and those of the library that are named in `used`.
  std::string Definitions(std::set<std::string> used) const {
    for (const Section& section : schematic_.sections) {
      for (const Part& part : section.parts)
        used.insert(part.kind == Part::Kind::kLibrary ? part.subcircuit : "");
    }
    std::string text;
    for (auto part = PartLibrary().rbegin(); part != PartLibrary().rend(); ++part) {
      if (!used.contains(part->subcircuit->name)) continue;
      for (const Component& inner : part->subcircuit->components)
        used.insert(inner.subcircuit != nullptr ? inner.subcircuit->name : "");
      text.insert(0, part->text + "\n");
    }
    return text + (names_.empty() ? "" : "* The user's models.\n" + models_.Definitions());
  }

  std::string Pins() const { return " " + Join(schematic_.cell_nets, " "); }

  std::string Board() const {
    std::string text =
        "* The board. Pin nK is cell K. A coupler's transformer has its primary on the lower "
        "cell,\n"
        "* and its switch leads from pos (+), from neg (-) or from neither to the higher cell.\n"
        ".subckt spu" +
        Pins();
    constexpr size_t kToLine = 8;
    for (size_t i = 0; switchable_ != nullptr && i < switchable_->Parameters().size(); ++i)
      text += fmt::format("{}{} {}=0", i % kToLine == 0 ? "\n+" : "", i == 0 ? " params:" : "",
                          switchable_->Parameters()[i]);
    text += "\n";
    for (size_t i = 0; i < schematic_.sections.size(); ++i) {
      text += "\n* " + schematic_.sections[i].title + "\n";
      for (const Part& part : schematic_.sections[i].parts) text += CardOf(i, part) + "\n";
    }
    return text + ".ends spu\n";
  }

 private:
  static std::set<std::string> ReservedNames() {
    std::set<std::string> names = {"spu"};
    for (const LibraryPart& part : PartLibrary()) names.insert(part.subcircuit->name);
    return names;
  }

  std::string CardOf(size_t section, const Part& part) const {
    const std::string card = LetterOf(part) + part.name + " " + Join(part.pins, " ") + " ";
    std::vector<std::pair<std::string, std::string>> values;
    for (const PartValue& value : part.values) {
      values.emplace_back(value.name, switchable_ != nullptr
                                          ? switchable_->ValueText(section, part, values.size())
                                          : EngineeringNumber(value.value.value));
    }
    if (LetterOf(part) != 'x') return card + values[0].second;
    return card + (part.model != nullptr ? names_.at(part.model) : part.subcircuit) +
           OptionsText(values);
  }

  Schematic schematic_;
  const SwitchableBoard* switchable_;
  NetlistWriter models_;
  std::map<const PartModel*, std::string> names_;
};

NetlistWriter::Parasitics ParasiticsOf(const Device& device, const Setting& setting) {
  const Circuit& circuit = device.TheCircuit();
  const Network network = Expand(*circuit.netlist, OverridesWithSteps(device, setting));
  NetlistWriter::Parasitics parasitics{.composites =
                                           CompositeCards(network, device.sample_rate_hz)};
  for (int i = 0; i < std::ssize(circuit.losses); ++i) {
    const int index = LossyElement(network, circuit.losses[i]);
    if (index < 0) continue;
    const Element& ideal = network.elements[index];
    parasitics.parts.try_emplace(Lower(ideal.name), ideal.kind, ideal.value, LossesOf(device, i));
  }
  for (const Element& one : network.elements) {
    if (one.kind == Element::Kind::kResistor &&
        Lower(one.name.substr(one.name.rfind('.') + 1)).starts_with('s'))
      parasitics.parts.try_emplace(Lower(one.name), one.kind, one.value, LossyPart::Losses());
  }
  for (const Stray& stray : circuit.strays)
    parasitics.strays[network.NodeName(FindNode(network, stray.node).node)] = stray.capacitance_f;
  return parasitics;
}

/// The user's netlist with the circuit's values. A netlist cannot say how noisy a source is, so
/// comments do.
std::string CircuitDeck(const Device& device, const Setting& setting) {
  const Circuit& circuit = device.TheCircuit();
  const std::string title = circuit.netlist->Title();
  std::string text = "* " + Harmless(title.empty() ? device.name : title) + "\n";
  if (device.fit) {
    text += device.fit->acceptable
                ? "* Written by spukit, with fitted values.\n"
                : "* Written by spukit, with the values of a fit that did NOT explain its data.\n";
  }
  const Units units(device);
  for (size_t i = 0; i < circuit.sources.size(); ++i) {
    const NoisySource& source = circuit.sources[i];
    if (source.density == 0) continue;
    text += fmt::format(
        "* Noise of {}: {:.6g} {} per root hertz{}\n", Harmless(source.name),
        source.density * std::sqrt(setting.Level(static_cast<int>(i))), units(source.name),
        source.slope == 0
            ? ""
            : fmt::format(" at 1 kHz, with its power as f to the {:.4g}", source.slope));
  }
  NetlistWriter writer;
  const std::string cards = writer.TopLevel(*circuit.netlist, OverridesWithSteps(device, setting),
                                            ParasiticsOf(device, setting));
  return text + "\n" + writer.Definitions() + cards + "\n.op\n.end\n";
}

std::string Title(const Device& device) {
  return fmt::format("* spukit: board \"{}\", {} and {}\n\n", Harmless(device.name),
                     Count(device.CellCount(), "cell"), Count(device.CouplerCount(), "coupler"));
}

/// What a colleague must know before taking a value for a part's own.
std::string Cautions(const Device& device) {
  std::string text = "* The noise sources and the readout are not part of the subcircuit.\n";
  if (!device.unusable.empty())
    text +=
        "* These parts are broken or could not be measured: " + Join(device.unusable, ", ") + ".\n";
  if (!device.fit) return text + "\n";
  const FitLabel& label = device.fit->label;
  if (!label.date.empty())
    text += fmt::format("* Fitted to the board \"{}\" on {}.\n", Harmless(label.board),
                        Harmless(label.date));
  if (!device.fit->acceptable) text += "* The fit did NOT explain its data.\n";
  return text +
         "*\n"
         "* These are EQUIVALENT values. Together they behave as the board does, but a meter on "
         "one\n"
         "* part may read otherwise:\n"
         "* - A cell's l and r are known only in parallel with the lm and rcore of the "
         "transformers\n"
         "*   on it. How they are divided between those is partly assumed.\n"
         "* - A cell's c is its whole bank in that position, with the strays of the board and "
         "probes.\n"
         "* - A coupler's c and r stand for its whole path, with the switch and the windings.\n"
         "* - Every c may be off by one common factor, with every l and r off by its inverse. "
         "That\n"
         "*   scale was set by: " +
         Printable(device.fit->anchor, 300) + ".\n\n";
}

/// PSpice needs "params:" ahead of a subcircuit's parameters, and the other programs allow it.
std::string WithParamsKeyword(const std::string& netlist) {
  std::string text;
  for (std::string line : Split(netlist, '\n')) {
    const size_t equals = line.find('=');
    if ((line.starts_with(".subckt") || line.starts_with('x')) && equals != std::string::npos &&
        line.find("params:") == std::string::npos)
      line.insert(line.rfind(' ', equals), " params:");
    text += line + "\n";
  }
  text.pop_back();
  return text;
}

}  // namespace

std::string SwitchableSubcircuit(const Device& device) {
  device.Validate();
  RequireBoard(device, "a subcircuit");
  const SwitchableBoard board(device);
  const BoardWriter writer(board);
  return Title(device) +
         "* The parameter bankK is the position of cell K's bank, from 0. signA_B is the polarity "
         "of\n"
         "* the coupler between cells A and B: -1, 1, or 0 for off. All are 0 unless they are "
         "given.\n" +
         Cautions(device) + WithParamsKeyword(writer.Definitions({}) + writer.Board());
}

std::string SubcircuitNetlist(const Device& device, const Setting& setting) {
  device.Validate();
  RequireBoard(device, "a subcircuit");
  setting.ValidateFor(device);
  const BoardWriter writer(device, setting);
  return Title(device) + Cautions(device) +
         WithParamsKeyword(writer.Definitions({}) + writer.Board());
}

std::string DeckNetlist(const Device& device, const Setting& setting) {
  device.Validate();
  setting.ValidateFor(device);
  if (device.circuit) return CircuitDeck(device, setting);
  const BoardWriter writer(device, setting);
  const double step = 1 / (device.sample_rate_hz * kDeckSteps);
  std::string text = Title(device) +
                     writer.Definitions({device.noise_source ? "spu_noise_filter" : ""}) +
                     writer.Board();
  text += "\nxboard" + writer.Pins() + " spu\n\n";
  text +=
      "* Gaussian noise of one-sided density 4 kappa0. TRNOISE cannot be seeded and leaves\n"
      "* variances a few percent low; spu simulate --engine spice has neither fault.\n";
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    const std::string net = fmt::format("n{}", cell);
    const std::string fed = device.noise_source ? fmt::format("s{}", cell) : net;
    text += fmt::format("inoise{} 0 {} dc 0 trnoise({} {} 0 0)\n", cell, fed,
                        EngineeringNumber(std::sqrt(2 * device.cells[cell].kappa0_a2_per_hz *
                                                    setting.noise[cell] / step)),
                        EngineeringNumber(step));
    if (device.noise_source) {
      text += fmt::format("xfilter{} {} {} spu_noise_filter tau={}\n", cell, fed, net,
                          EngineeringNumber(1 / (2 * std::numbers::pi * device.FilterHz(cell))));
    }
  }
  const std::string stop = EngineeringNumber(kDeckSamples / device.sample_rate_hz);
  text += fmt::format(
      "\n* {} samples at {}, {} steps each.\n.option method=trap\n.tran {} {} 0 {}{}\n\n",
      kDeckSamples, FormatSi(device.sample_rate_hz, "Hz"), kDeckSteps,
      EngineeringNumber(1 / device.sample_rate_hz), stop, EngineeringNumber(step),
      IsNonlinear(device) ? "" : " uic");
  const Vector variances =
      device.models.empty() ? Vector(VoltageCovariance(device, setting).diagonal()) : Vector();
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    const std::string net = fmt::format("n{}", cell);
    if (variances.size() > 0)
      text += fmt::format("* Cell {} tends to {:.4g} V rms.\n", cell, std::sqrt(variances[cell]));
    text += fmt::format(".meas tran rms{} rms v({})\n", cell, net);
  }
  return text + ".end\n";
}

}  // namespace spu
