#include "spu/circuit/schematic.h"

#include <fmt/format.h>

#include <algorithm>

#include "spu/board/parameter.h"
#include "spu/netlist/lossy_part.h"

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
      return row.site != Site::kElsewhere && Has(row, index);
    };
    const std::vector<SwitchedCapacitor> switched = SwitchedCapacitors(index, bank);
    if (model == nullptr && device_.cells[index].switch_ohm == Cell().switch_ohm &&
        device_.coil_couplings.empty() &&
        std::none_of(ParameterKinds().begin(), ParameterKinds().end(), on_cell)) {
      Library("", "spu_cell", {net}, {l, r, c});
    } else {
      Two(Part::Kind::kResistor, "", net, kGround, r);
      AddBank(c, switched, AddParasitics(Site::kWithBank, index, "_esr", net));
      const std::string coil_net = AddParasitics(Site::kWithInductor, index, "_coil", net);
      if (model == nullptr) {
        Lossy(Element::Kind::kInductor, "", coil_net, l);
      } else if (model->value_parameter.empty()) {
        User("_inductor", *model, {coil_net, kGround}, {});
      } else {
        User("_inductor", *model, {coil_net, kGround}, {{model->value_parameter, l.value}});
      }
      AddParasitics(Site::kAcrossCell, index, "_stray", net);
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

  /// A parasitic is either each cell's own, or one value for the whole board.
  static Parameter ParasiticOf(const ParameterKind& row, int cell) {
    return {row.kind, row.owner == ParameterKind::Owner::kCell ? cell : 0};
  }

  bool Has(const ParameterKind& row, int cell) const {
    return ParasiticOf(row, cell).Own(device_) != 0;
  }

  /// One of a bank's capacitors, behind a closed switch that has a resistance.
  struct SwitchedCapacitor {
    int number;
    Dual farads, ohms;
  };

  /// A switch's capacitor is what it adds to position 0 when it alone is closed. Where several are
  /// closed, they share what that position adds in the same proportion.
  std::vector<SwitchedCapacitor> SwitchedCapacitors(int cell, int bank) const {
    if (device_.cells[cell].switch_ohm == Cell().switch_ohm) return {};
    const auto added = [&](int position) {
      return Parameter{Kind::kBank, cell, position}.AsDual(device_) -
             Parameter{Kind::kBank, cell, 0}.AsDual(device_);
    };
    std::vector<SwitchedCapacitor> closed;
    Dual total;
    for (int which = 0; which < device_.cells[cell].SwitchCount(); ++which) {
      // A switch that is stuck adds nothing.
      if ((bank >> which & 1) == 0 || added(1 << which).value <= 0 || added(bank).value <= 0)
        continue;
      closed.push_back({which + 1, added(1 << which),
                        Parameter{Kind::kBankSwitch, cell, which}.AsDual(device_)});
      total = total + closed.back().farads;
    }
    for (SwitchedCapacitor& one : closed) one.farads = one.farads * added(bank) / total;
    std::erase_if(closed, [](const SwitchedCapacitor& one) { return one.ohms.value == 0; });
    return closed;
  }

  void AddBank(PartValue rest, const std::vector<SwitchedCapacitor>& switched,
               const std::string& net) {
    for (const SwitchedCapacitor& one : switched) {
      const std::string suffix = fmt::format("_switch{}", one.number);
      Two(Part::Kind::kResistor, suffix, net, Net(suffix), {"r", one.ohms});
      Lossy(Element::Kind::kCapacitor, suffix, Net(suffix), {"c", one.farads});
      rest.value = rest.value - one.farads;
    }
    Lossy(Element::Kind::kCapacitor, "", net, rest);
  }

  /// Adds a cell's capacitor or coil from `net` to ground, with the loss angle of its kind.
  void Lossy(Element::Kind kind, const std::string& suffix, const std::string& net,
             const PartValue& ideal) {
    const bool of_bank = kind == Element::Kind::kCapacitor;
    const Parameter angle{of_bank ? Kind::kBankLossAngle : Kind::kCoilLossAngle};
    const LossyPart part(kind, ideal.value,
                         {.loss_angle = angle.AsDual(device_),
                          .low_hz = device_.loss_band.low_hz,
                          .high_hz = device_.loss_band.high_hz});
    const auto inner = [&](auto number) {
      return fmt::format("{}_{}loss{}", suffix, ideal.name, number);
    };
    const auto add = [&](const std::string& name, const LossyPart::Branch& one) {
      const auto net_of = [&](int node) {
        return node == 0 ? net : node == 1 ? kGround : Net(inner(node));
      };
      Two(one.kind == Element::Kind::kResistor ? Part::Kind::kResistor
          : of_bank                            ? Part::Kind::kCapacitor
                                               : Part::Kind::kInductor,
          name, net_of(one.from), net_of(one.to), {ideal.name, one.value});
    };
    add(suffix, part.own);
    for (size_t k = 0; k < part.others.size(); ++k) add(inner(k), part.others[k]);
  }

  /// Adds the table's parasitics for a site. Those of the bank or the inductor are in series with
  /// it, and the net at their far end is returned.
  std::string AddParasitics(Site site, int cell, std::string suffix, std::string net) {
    for (const ParameterKind& row : ParameterKinds()) {
      if (row.site != site || row.unit.empty() || !Has(row, cell)) continue;
      const bool ohms = row.unit == "Ω";
      suffix += ohms ? "_r" : "_x";
      const std::string far = site == Site::kAcrossCell ? kGround : Net(suffix);
      Two(ohms              ? Part::Kind::kResistor
          : row.unit == "F" ? Part::Kind::kCapacitor
                            : Part::Kind::kInductor,
          suffix, net, far, ValueOf("", ParasiticOf(row, cell)));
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

Schematic Elaborate(const Device& device, const Setting& setting, const std::vector<int>& cells,
                    bool with_idle_couplers) {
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
  const bool loads = leaks || device.transformer || device.Model(Role::kTransformer) != nullptr;
  std::vector<bool> present(device.CellCount());
  for (const int cell : cells) present[cell] = true;
  for (int index = 0; index < device.CouplerCount(); ++index) {
    const Coupler& coupler = device.couplers[index];
    if (!present[coupler.a] && (!leaks || !present[coupler.b])) continue;
    const int polarity = setting.Polarity(coupler);
    if (polarity == 0 && !with_idle_couplers && !loads) continue;
    const char* position = polarity == 0 ? "off" : polarity > 0 ? "+" : "-";
    schematic.sections.push_back(
        {fmt::format("Coupler {}-{}: {}", coupler.a, coupler.b, position), {}});
    SectionBuilder(device, fmt::format("k{}_{}", coupler.a, coupler.b), schematic.sections.back())
        .AddCoupler(index, polarity, nets[coupler.a], nets[coupler.b]);
  }
  Section strays{"Stray coupling between coils", {}};
  for (int index = 0; index < std::ssize(device.coil_couplings); ++index) {
    const CoilCoupling& pair = device.coil_couplings[index];
    if (pair.k == 0 || nets[pair.a] == kGround || nets[pair.b] == kGround) continue;
    strays.parts.push_back({Part::Kind::kCoupling,
                            fmt::format("coils{}_{}", pair.a, pair.b),
                            "",
                            {"l" + CellName(pair.a), "l" + CellName(pair.b)},
                            {{"k", Parameter{Kind::kCoilCoupling, index}.AsDual(device)}}});
  }
  if (!strays.parts.empty()) schematic.sections.push_back(std::move(strays));
  return schematic;
}

}  // namespace spu
