#include "spu/circuit/circuit.h"

#include <fmt/format.h>

#include "spu/base/indices.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;
using Role = PartModel::Role;

const std::string kGround = "0";

/// Adds the parts of one cell or coupler. Its parts and inner nets are named after `stem`.
class SectionBuilder {
 public:
  SectionBuilder(const Device& device, std::string stem, Section& section)
      : device_(device), stem_(std::move(stem)), section_(section) {}

  void AddCell(int index, int bank, const std::string& net) {
    const Cell& cell = device_.cells[index];
    const PartValue l{"l", cell.inductance_h, {Kind::kInductance, index}};
    const PartValue r{"r", cell.resistance_ohm, {Kind::kResistance, index}};
    const PartValue c{"c", cell.capacitance_f[bank], {Kind::kBank, index, bank}};
    const Parasitics& extra = device_.parasitics;
    const PartModel* model = device_.Model(Role::kInductor);
    if (model == nullptr && extra.inductor_ohm == 0 && extra.esr_ohm == 0) {
      Library("", "spu_cell", {net}, {l, r, c});
    } else {
      Two(Part::Kind::kResistor, "", net, kGround, r);
      const std::string bank_net = Series("_esr", net, extra.esr_ohm, {Kind::kEsr});
      Two(Part::Kind::kCapacitor, "", bank_net, kGround, c);
      const std::string coil_net = Series("_coil", net, extra.inductor_ohm, {Kind::kInductorOhm});
      if (model == nullptr) {
        Two(Part::Kind::kInductor, "", coil_net, kGround, l);
      } else if (model->value_parameter.empty()) {
        User("_inductor", *model, {coil_net, kGround}, {});
      } else {
        User("_inductor", *model, {coil_net, kGround},
             {{model->value_parameter, l.value, l.source}});
      }
    }
    if (device_.noise_source && device_.noise_source->series_ohm > 0) {
      Two(Part::Kind::kResistor, "_source", net, kGround,
          {"r", device_.noise_source->series_ohm, {}});
    }
  }

  void AddCoupler(int index, int polarity, const std::string& net_a, const std::string& net_b) {
    const Coupler& coupler = device_.couplers[index];
    const bool leaks =
        device_.parasitics.switch_off_f > 0 || device_.Model(Role::kSwitch) != nullptr;
    const bool conducts = coupler.capacitance_f > 0 && (polarity != 0 || leaks);
    std::string primary = net_a;
    if (coupler.symmetric) {
      if (!conducts) return;
      primary = Net("_pri");
      Link("_a", index, Contact("_a", primary, polarity != 0), net_a);
    }
    AddTransformer(primary);
    if (!conducts) return;
    const std::string pos = Winding("_pos", polarity > 0 || leaks);
    const std::string neg = Winding("_neg", polarity < 0 || leaks);
    if (leaks) {
      Contact("_plus", pos, polarity > 0, Net("_pole"));
      Contact("_minus", neg, polarity < 0, Net("_pole"));
      Link("", index, Net("_pole"), net_b);
    } else {
      Link("", index, Contact("", polarity > 0 ? pos : neg, true), net_b);
    }
  }

 private:
  std::string Net(const std::string& suffix) const { return stem_ + suffix; }

  void Two(Part::Kind kind, const std::string& suffix, const std::string& from,
           const std::string& to, const PartValue& value) {
    section_.parts.push_back({kind, stem_ + suffix, "", {from, to}, {value}});
  }

  void Library(const std::string& suffix, const std::string& subcircuit,
               std::vector<std::string> pins, std::vector<PartValue> values) {
    section_.parts.push_back(
        {Part::Kind::kLibrary, stem_ + suffix, subcircuit, std::move(pins), std::move(values)});
  }

  void User(const std::string& suffix, const PartModel& model, std::vector<std::string> pins,
            std::vector<PartValue> values) {
    const int index = static_cast<int>(&model - device_.models.data());
    for (int i = 0; i < std::ssize(model.parameters); ++i) {
      values.push_back(
          {model.parameters[i].first, model.parameters[i].second, {Kind::kModel, index, i}});
    }
    section_.parts.push_back(
        {Part::Kind::kUser, stem_ + suffix, model.subcircuit, std::move(pins), std::move(values)});
  }

  /// The net at the far end of a resistor from `net`. SPICE has no resistor of 0 Ω.
  std::string Series(const std::string& suffix, const std::string& net, double ohm,
                     Parameter source) {
    if (ohm == 0) return net;
    Two(Part::Kind::kResistor, suffix + "_r", net, Net(suffix + "_r"), {"r", ohm, source});
    return Net(suffix + "_r");
  }

  std::string Winding(const std::string& suffix, bool in_use) {
    if (!in_use || !device_.transformer || device_.Model(Role::kTransformer) != nullptr) {
      return Net(suffix);
    }
    return Series(suffix, Net(suffix), device_.transformer->winding_ohm, {Kind::kWindingOhm});
  }

  void AddTransformer(const std::string& primary) {
    std::vector<std::string> pins = {primary, Net("_pos"), Net("_neg")};
    if (const PartModel* model = device_.Model(Role::kTransformer)) {
      User("_t", *model, pins, {});
    } else if (!device_.transformer) {
      Library("_t", "spu_transformer_ideal", pins, {});
    } else {
      const Transformer& transformer = *device_.transformer;
      pins[0] = Series("_pri", primary, transformer.winding_ohm, {Kind::kWindingOhm});
      std::vector<PartValue> values = {{"lm", transformer.magnetizing_h, {Kind::kMagnetizing}},
                                       {"rcore", transformer.core_loss_ohm, {Kind::kCoreLoss}}};
      const bool wound = transformer.coupling < 1;
      if (wound) values.push_back({"k", transformer.coupling, {Kind::kCoupling}});
      Library("_t", wound ? "spu_transformer_wound" : "spu_transformer", pins, values);
    }
  }

  /// One contact of a switch from `from`. Returns its far net, which is `to` if that is given.
  std::string Contact(const std::string& suffix, const std::string& from, bool closed,
                      std::string to = "") {
    const Parasitics& extra = device_.parasitics;
    const PartModel* model = device_.Model(Role::kSwitch);
    if (model == nullptr && closed && extra.switch_on_ohm == 0) {
      if (!to.empty()) wired_ = from;
      return from;
    }
    if (to.empty()) to = Net(suffix + "_pole");
    const std::string name = suffix + "_switch";
    if (model != nullptr) {
      User(name, *model, {from, to}, {{"closed", closed ? 1.0 : 0.0, {}}});
    } else if (closed) {
      Two(Part::Kind::kResistor, name, from, to, {"r", extra.switch_on_ohm, {Kind::kSwitchOn}});
    } else {
      Two(Part::Kind::kCapacitor, name, from, to, {"c", extra.switch_off_f, {Kind::kSwitchOff}});
    }
    return to;
  }

  void Link(const std::string& suffix, int index, const std::string& from, const std::string& to) {
    const Coupler& coupler = device_.couplers[index];
    const double sides = coupler.symmetric ? 2 : 1;
    const PartValue c{"c", coupler.capacitance_f * sides, {Kind::kCouplerCapacitance, index}};
    const PartValue r{"r", coupler.series_ohm / sides, {Kind::kCouplerResistance, index}};
    if (r.value > 0) {
      Library(suffix, "spu_link", {from, to}, {c, r});
    } else {
      Two(Part::Kind::kCapacitor, suffix, from, to, c);
    }
    if (wired_.empty()) return;
    // A closed contact of 0 Ω makes the switch's pole and that winding one net.
    for (Part& part : section_.parts) {
      std::replace(part.pins.begin(), part.pins.end(), Net("_pole"), wired_);
    }
  }

  const Device& device_;
  std::string stem_;
  Section& section_;
  std::string wired_;
};

}  // namespace

Circuit Elaborate(const Device& device, const Setting& setting) {
  setting.ValidateFor(device);
  return Elaborate(device, setting, Indices(device.CellCount()));
}

Circuit Elaborate(const Device& device, const Setting& setting, const std::vector<int>& cells) {
  Circuit circuit{
      {}, {}, device.noise_source, device.models, device.sample_rate_hz, device.ChipsPerSample()};
  // An open coupler's two contacts leak equal and opposite signals, so it only loads each end,
  // and the far end may as well be ground.
  std::vector<std::string> nets(device.CellCount(), kGround);
  for (const int cell : cells) {
    nets[cell] = fmt::format("n{}", cell);
    circuit.ports.push_back(
        {cell, nets[cell], device.cells[cell].kappa0_a2_per_hz, setting.noise[cell]});
    circuit.sections.push_back({fmt::format("Cell {}, bank {}", cell, setting.Bank(cell)), {}});
    SectionBuilder(device, CellName(cell), circuit.sections.back())
        .AddCell(cell, setting.Bank(cell), nets[cell]);
  }
  const bool leaks = device.parasitics.switch_off_f > 0 || device.Model(Role::kSwitch) != nullptr;
  for (int index = 0; index < device.CouplerCount(); ++index) {
    const Coupler& coupler = device.couplers[index];
    if (nets[coupler.a] == kGround && (!leaks || nets[coupler.b] == kGround)) continue;
    const int polarity = setting.Polarity(coupler);
    const char* position = polarity == 0 ? "off" : polarity > 0 ? "+" : "-";
    circuit.sections.push_back(
        {fmt::format("Coupler {}-{}: {}", coupler.a, coupler.b, position), {}});
    SectionBuilder(device, fmt::format("k{}_{}", coupler.a, coupler.b), circuit.sections.back())
        .AddCoupler(index, polarity, nets[coupler.a], nets[coupler.b]);
  }
  return circuit;
}

}  // namespace spu
