#include "spu/circuit/schematic.h"

#include <fmt/format.h>

#include <algorithm>

#include "spu/board/parameter.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;
using Site = ParameterKind::Site;
using Role = PartModel::Role;

const std::string kGround = "0";

/// Adds the parts of one cell or coupler. Its parts and inner nets are named after `stem`.
class SectionBuilder {
 public:
  SectionBuilder(const Device& device, std::string stem, Section& section)
      : device_(device), stem_(std::move(stem)), section_(section) {}

  void AddCell(int index, int bank, const std::string& net) {
    const PartValue l = ValueOf("l", {Kind::kInductance, index}),
                    r = ValueOf("r", {Kind::kResistance, index}),
                    c = ValueOf("c", {Kind::kBank, index, bank});
    const PartModel* model = device_.Model(Role::kInductor);
    const auto on_cell = [&](const ParameterKind& row) {
      return Has(row, row.site) && row.site != Site::kElsewhere;
    };
    if (model == nullptr &&
        std::none_of(ParameterKinds().begin(), ParameterKinds().end(), on_cell)) {
      Library("", "spu_cell", {net}, {l, r, c});
    } else {
      Two(Part::Kind::kResistor, "", net, kGround, r);
      Two(Part::Kind::kCapacitor, "", AddParasitics(Site::kWithBank, "_esr", net), kGround, c);
      const std::string coil_net = AddParasitics(Site::kWithInductor, "_coil", net);
      if (model == nullptr) {
        Two(Part::Kind::kInductor, "", coil_net, kGround, l);
      } else if (model->value_parameter.empty()) {
        User("_inductor", *model, {coil_net, kGround}, {});
      } else {
        User("_inductor", *model, {coil_net, kGround}, {{model->value_parameter, l.value}});
      }
      AddParasitics(Site::kAcrossCell, "_stray", net);
    }
    if (device_.noise_source && device_.noise_source->series_ohm > 0) {
      Two(Part::Kind::kResistor, "_source", net, kGround, {"r", device_.noise_source->series_ohm});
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

  PartValue ValueOf(const std::string& name, const Parameter& parameter) const {
    return {name, parameter.AsDual(device_)};
  }

  bool Has(const ParameterKind& row, Site site) const {
    return row.site == site && row.owner == ParameterKind::Owner::kBoard &&
           Parameter{row.kind}.Own(device_) > 0;
  }

  /// Adds the table's parasitics for a site. Those of the bank or the inductor are in series with
  /// it, and the net at their far end is returned.
  std::string AddParasitics(Site site, std::string suffix, std::string net) {
    for (const ParameterKind& row : ParameterKinds()) {
      if (!Has(row, site)) continue;
      const bool ohms = row.unit == "Ω";
      suffix += ohms ? "_r" : "_x";
      const std::string far = site == Site::kAcrossCell ? kGround : Net(suffix);
      Two(ohms              ? Part::Kind::kResistor
          : row.unit == "F" ? Part::Kind::kCapacitor
                            : Part::Kind::kInductor,
          suffix, net, far, ValueOf("", {row.kind}));
      if (far != kGround) net = far;
    }
    return net;
  }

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
    for (int i = 0; i < std::ssize(model.parameters); ++i)
      values.push_back(ValueOf(model.parameters[i].first, {Kind::kModel, index, i}));
    section_.parts.push_back({Part::Kind::kUser, stem_ + suffix, model.subcircuit, std::move(pins),
                              std::move(values), &model});
  }

  /// The net at the far end of a winding's resistance. SPICE has no resistor of 0 Ω.
  std::string BehindWinding(const std::string& suffix, const std::string& net) {
    const PartValue ohms = ValueOf("r", {Kind::kWindingOhm});
    if (ohms.value.value == 0) return net;
    Two(Part::Kind::kResistor, suffix + "_r", net, Net(suffix + "_r"), ohms);
    return Net(suffix + "_r");
  }

  std::string Winding(const std::string& suffix, bool in_use) {
    if (!in_use || !device_.transformer || device_.Model(Role::kTransformer) != nullptr) {
      return Net(suffix);
    }
    return BehindWinding(suffix, Net(suffix));
  }

  void AddTransformer(const std::string& primary) {
    std::vector<std::string> pins = {primary, Net("_pos"), Net("_neg")};
    if (const PartModel* model = device_.Model(Role::kTransformer)) {
      User("_t", *model, pins, {});
    } else if (!device_.transformer) {
      Library("_t", "spu_transformer_ideal", pins, {});
    } else {
      pins[0] = BehindWinding("_pri", primary);
      std::vector<PartValue> values = {ValueOf("lm", {Kind::kMagnetizing}),
                                       ValueOf("rcore", {Kind::kCoreLoss})};
      const bool wound = device_.transformer->coupling < 1;
      if (wound) values.push_back(ValueOf("k", {Kind::kCoupling}));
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
      User(name, *model, {from, to}, {{"closed", closed ? 1.0 : 0.0}});
    } else if (closed) {
      Two(Part::Kind::kResistor, name, from, to, ValueOf("r", {Kind::kSwitchOn}));
    } else {
      Two(Part::Kind::kCapacitor, name, from, to, ValueOf("c", {Kind::kSwitchOff}));
    }
    return to;
  }

  void Link(const std::string& suffix, int index, const std::string& from, const std::string& to) {
    const Coupler& coupler = device_.couplers[index];
    const double sides = coupler.symmetric ? 2 : 1;
    const PartValue c{"c", Parameter{Kind::kCouplerCapacitance, index}.AsDual(device_) * sides};
    const PartValue r{"r", Parameter{Kind::kCouplerResistance, index}.AsDual(device_) / sides};
    if (coupler.series_ohm > 0) {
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

Schematic Elaborate(const Device& device, const Setting& setting, const std::vector<int>& cells) {
  Schematic schematic;
  // An open coupler's two contacts leak equal and opposite signals, so it only loads each end,
  // and the far end may as well be ground.
  std::vector<std::string> nets(device.CellCount(), kGround);
  for (const int cell : cells) {
    nets[cell] = fmt::format("n{}", cell);
    schematic.cell_nets.push_back(nets[cell]);
    schematic.sections.push_back({fmt::format("Cell {}, bank {}", cell, setting.Bank(cell)), {}});
    SectionBuilder(device, CellName(cell), schematic.sections.back())
        .AddCell(cell, setting.Bank(cell), nets[cell]);
  }
  const bool leaks = device.parasitics.switch_off_f > 0 || device.Model(Role::kSwitch) != nullptr;
  for (int index = 0; index < device.CouplerCount(); ++index) {
    const Coupler& coupler = device.couplers[index];
    if (nets[coupler.a] == kGround && (!leaks || nets[coupler.b] == kGround)) continue;
    const int polarity = setting.Polarity(coupler);
    const char* position = polarity == 0 ? "off" : polarity > 0 ? "+" : "-";
    schematic.sections.push_back(
        {fmt::format("Coupler {}-{}: {}", coupler.a, coupler.b, position), {}});
    SectionBuilder(device, fmt::format("k{}_{}", coupler.a, coupler.b), schematic.sections.back())
        .AddCoupler(index, polarity, nets[coupler.a], nets[coupler.b]);
  }
  return schematic;
}

}  // namespace spu
