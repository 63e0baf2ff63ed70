#include <fmt/format.h>

#include "fitting/diagnosis/working_diagnosis.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/banks.h"

namespace spu::diagnosis {
namespace {

using Kind = Parameter::Kind;

// Beyond these factors on its nominal value a part is broken, whatever the tolerances.
constexpr double kBrokenInductor = 2;
constexpr double kBrokenBank = 1.7;
constexpr double kBrokenResistor = 5;
constexpr double kBrokenSource = 10;
constexpr double kBrokenCoupler = 3;

constexpr double kGainTolerance = 0.05;

/// A fitted value over its nominal one.
struct Ratio {
  double value = 1;
  double sigma = 0;
  bool measured = false;

  /// How many sigmas it lies outside the range; negative inside.
  double Outside(double low, double high) const {
    return measured ? std::max(low - value, value - high) / sigma : -1;
  }
};

class ValueJudge {
 public:
  ValueJudge(WorkingDiagnosis& work, const Device& fitted, const Device& design,
             const Tolerances& tolerances)
      : work_(work), fitted_(fitted), design_(design), tolerances_(tolerances) {
    // The anchor is a mean of capacitors, each within its tolerance.
    const auto capacitors = static_cast<double>(4 * design.cells.size() + design.couplers.size());
    scale_sigma_ = 1.5 * std::hypot(tolerances.capacitance, tolerances.coupler_capacitance) /
                   std::sqrt(6 * capacitors);
  }

  void JudgeCell(int cell) {
    const std::string part = CellName(cell);
    if (!work_.state.device.Usable(cell)) return;
    const Ratio inverse_l = OwnInverse({Kind::kInductance, cell}),
                inverse_r = OwnInverse({Kind::kResistance, cell});
    const Ratio r = Of({Kind::kResistance, cell}), kappa0 = Of({Kind::kKappa0, cell});
    if (!r.measured) return work_.Skip(part, "no capture shows it with only working parts");
    const bool bad_bank = JudgeBank(cell);
    // Without a coupler, a cell's scale rests on its own bank.
    if (bad_bank && !Tied(cell))
      return work_.Skip(part, "its L and R cannot be judged until its bank is mended");
    if (const double sigmas = r.Outside(1 / kBrokenResistor, 1e9); sigmas > 2) {
      return work_.Report({"cell-short", part, Describe({Kind::kResistance, cell}),
                           "Measure this cell's node to ground, and check its resistor's value."},
                          ChanceOfSigmas(sigmas));
    }
    if (const double sigmas = inverse_l.Outside(1 / kBrokenInductor, kBrokenInductor); sigmas > 2) {
      const bool open = inverse_l.value < 0.1 + 2 * inverse_l.sigma;
      return work_.Report({"inductor", part,
                           open ? "the cell has no inductance of its own"
                                : DescribeOwn({Kind::kInductance, cell}, inverse_l),
                           open ? "Check the inductor's joints and its continuity."
                                : "Check the inductor's marking against the bill of materials."},
                          ChanceOfSigmas(sigmas));
    }
    if (const double sigmas = kappa0.Outside(1 / kBrokenSource, 1e9); sigmas > 2) {
      return work_.Report(
          {"noise-dead", part, Describe({Kind::kKappa0, cell}),
           "Probe the noise pin, and check the values of the filter and the series resistor."},
          ChanceOfSigmas(sigmas));
    }
    const auto inverse_limit = [](double fraction) { return 1 / std::max(1e-9, 1 + fraction); };
    Note(part,
         inverse_l.Outside(inverse_limit(tolerances_.inductance),
                           inverse_limit(-tolerances_.inductance)),
         DescribeOwn({Kind::kInductance, cell}, inverse_l));
    Note(part,
         inverse_r.Outside(inverse_limit(tolerances_.resistance),
                           inverse_limit(-tolerances_.resistance)),
         DescribeOwn({Kind::kResistance, cell}, inverse_r));
    Note(part, kappa0.Outside(tolerances_.kappa0_low, tolerances_.kappa0_high),
         Describe({Kind::kKappa0, cell}));
    if (const Ratio gain = Of({Kind::kGain, cell}); gain.sigma > 0)
      Note(part, gain.Outside(1 - kGainTolerance, 1 + kGainTolerance),
           Describe({Kind::kGain, cell}));
    for (int bank = 0; !bad_bank && bank < std::ssize(design_.cells[cell].capacitance_f); ++bank) {
      const Ratio c = Of({Kind::kBank, cell, bank});
      if (!c.measured) work_.Skip(part, "not all of its banks are in the run");
      Note(part, c.Outside(1 - tolerances_.capacitance, 1 + tolerances_.capacitance),
           Describe({Kind::kBank, cell, bank}));
    }
  }

  void JudgeCoupler(int index) {
    const std::string part = CouplerName(design_.couplers[index]);
    const auto faulty = [&](const Fault& fault) { return fault.part == part; };
    if (std::any_of(work_.result.faults.begin(), work_.result.faults.end(), faulty)) return;
    const Parameter capacitor{Kind::kCouplerCapacitance, index},
        resistor{Kind::kCouplerResistance, index};
    const Ratio c = Of(capacitor), r = Of(resistor);
    if (const double sigmas = std::max(c.Outside(1 / kBrokenCoupler, 1e9), r.Outside(0, 20));
        sigmas > 2) {
      return work_.Report({"coupler-open", part, Describe(capacitor) + "; " + Describe(resistor),
                           "Look for a cracked capacitor or a dry joint."},
                          ChanceOfSigmas(sigmas));
    }
    if (!c.measured) work_.Skip(part, "its values cannot be measured");
    Note(part, c.Outside(1 - tolerances_.coupler_capacitance, 1 + tolerances_.coupler_capacitance),
         Describe(capacitor));
    Note(part, r.Outside(tolerances_.coupler_ohm_low, tolerances_.coupler_ohm_high),
         Describe(resistor));
  }

 private:
  const Estimate* Find(const Parameter& parameter) const {
    return fitted_.fit ? fitted_.fit->Find(parameter.Name(design_)) : nullptr;
  }

  bool Tied(int cell) const {
    for (int i = 0; i < design_.CouplerCount(); ++i) {
      const Coupler& coupler = design_.couplers[i];
      if ((coupler.a == cell || coupler.b == cell) &&
          Find({Kind::kCouplerCapacitance, i}) != nullptr)
        return true;
    }
    return false;
  }

  Ratio Of(const Parameter& parameter) const {
    const Estimate* estimate = Find(parameter);
    const double nominal = parameter.Effective(design_);
    if (estimate == nullptr || nominal == 0) return {};
    return {estimate->value / nominal,
            std::hypot(estimate->sigma, parameter.ScalePower() * scale_sigma_ * estimate->value) /
                nominal,
            true};
  }

  /// Nominal over fitted, for a cell's own L or R. The inverse stays finite for a part that is
  /// open.
  Ratio OwnInverse(const Parameter& parameter) const {
    const Ratio effective = Of(parameter);
    if (!effective.measured) return {};
    const double own_share = parameter.Effective(design_) / Own(parameter);
    return {(1 / effective.value - (1 - own_share)) / own_share,
            effective.sigma / std::pow(effective.value, 2) / own_share, true};
  }

  double Own(const Parameter& parameter) const {
    const Cell& cell = design_.cells[parameter.index];
    return parameter.kind == Kind::kInductance ? cell.inductance_h : cell.resistance_ohm;
  }

  std::string Describe(const Parameter& parameter) const {
    const std::string name = parameter.Name(design_), unit = parameter.Row().unit;
    const Ratio ratio = Of(parameter);
    const double nominal = parameter.Effective(design_);
    if (!ratio.measured) return name + " is not determined";
    return fmt::format("{} is {}, against {}", name,
                       FormatMeasured(ratio.value * nominal, ratio.sigma * nominal, unit),
                       FormatSi(nominal, unit, 3));
  }

  std::string DescribeOwn(const Parameter& parameter, const Ratio& inverse) const {
    const std::string name = parameter.Name(design_), unit = parameter.Row().unit;
    if (inverse.value < 2 * inverse.sigma)
      return name + " is all the transformers' own: the cell's part seems absent";
    const double own = Own(parameter) / inverse.value;
    return fmt::format("{} without the transformers' load is {}, against {}", name,
                       FormatMeasured(own, own * inverse.sigma / inverse.value, unit),
                       FormatSi(Own(parameter), unit, 3));
  }

  void Note(const std::string& part, double sigmas, const std::string& evidence) {
    if (sigmas > 3)
      work_.result.notes.push_back(
          {"out-of-tolerance", part, evidence, "Usable once the board is characterized."});
  }

  /// Half the chi-squared of the banks' logarithms, if each switch is sound (0), open (1) or closed
  /// (2).
  double PatternCost(int cell, int first, int second) const {
    const std::vector<double>& nominal = design_.cells[cell].capacitance_f;
    double cost = 0;
    for (int bank = 0; bank < 4; ++bank) {
      const Ratio c = Of({Kind::kBank, cell, bank});
      const int partly = first == 0 ? bank : StuckBank(bank, 1, first == 2),
                real = second == 0 ? partly : StuckBank(partly, 2, second == 2);
      if (c.measured)
        cost += std::pow(std::log(c.value * nominal[bank] / nominal[real]) /
                             std::hypot(0.05, c.sigma / c.value),
                         2) /
                2;
    }
    return cost;
  }

  bool JudgeBank(int cell) {
    const auto banks = std::ssize(design_.cells[cell].capacitance_f);
    std::vector<std::string> values;
    double sigmas = -1;
    for (int bank = 0; bank < banks; ++bank) {
      const Ratio c = Of({Kind::kBank, cell, bank});
      values.push_back(
          c.measured ? FormatSi(c.value * design_.cells[cell].capacitance_f[bank], "F", 3) : "?");
      sigmas = std::max(sigmas, c.Outside(1 / kBrokenBank, kBrokenBank));
    }
    if (sigmas <= 2) return false;
    Fault fault{"capacitor-bank", CellName(cell), "its positions hold " + Join(values, ", "),
                "Check the values and the joints of the bank's capacitors."};
    double least = 12;
    for (int pattern = 1; banks == 4 && pattern < 9; ++pattern) {
      const double cost = PatternCost(cell, pattern % 3, pattern / 3) +
                          (pattern % 3 != 0 && pattern / 3 != 0 ? 4 : 0);
      if (cost >= least) continue;
      least = cost;
      std::vector<std::string> switches;
      for (const int which : {1, 2}) {
        const int state = which == 1 ? pattern % 3 : pattern / 3;
        const std::vector<double>& nominal = design_.cells[cell].capacitance_f;
        if (state != 0)
          switches.push_back(fmt::format("switch {} ({}) stays {}", which,
                                         FormatSi(nominal[which] - nominal[0], "F", 2),
                                         state == 1 ? "open" : "closed"));
      }
      fault.check =
          "The bank's " + Join(switches, " and ") + ": check its control line and its joints.";
    }
    work_.Report(fault, ChanceOfSigmas(sigmas));
    return true;
  }

  WorkingDiagnosis& work_;
  const Device& fitted_;
  const Device& design_;
  const Tolerances& tolerances_;
  double scale_sigma_;
};

}  // namespace

void JudgeValues(WorkingDiagnosis& work, const Device& fitted, const Device& design,
                 const Tolerances& tolerances) {
  ValueJudge judge(work, fitted, design, tolerances);
  for (int cell = 0; cell < design.CellCount(); ++cell) judge.JudgeCell(cell);
  for (int index = 0; index < design.CouplerCount(); ++index) judge.JudgeCoupler(index);
}

}  // namespace spu::diagnosis
