#include "fitting/api/board_report.h"

#include <set>

#include "fitting/api/results.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/circuit/predictions.h"
#include "spu/circuit/resonance.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

using Kind = Parameter::Kind;

/// Values that are reported, as a function of a few parameters.
struct Reported {
  std::vector<std::string> names;
  /// They are reported only if all of these are.
  std::vector<Parameter> needs;
  std::function<std::vector<double>(const Device&)> values;
  /// Further parameters that they may depend on.
  std::vector<Parameter> also;
};

Reported Itself(const Parameter& parameter, const Device& device) {
  return {{parameter.Name(device)}, {parameter}, [=](const Device& d) {
            return std::vector{parameter.Effective(d)};
          }};
}

/// All beside its L, R and C that a cell's poles depend on.
std::vector<Parameter> LossesOf(const Device& device, int cell, int bank) {
  std::vector<Parameter> losses = {{Kind::kCoilOhm, cell},
                                   {Kind::kInductorOhm},
                                   {Kind::kEsr},
                                   {Kind::kBankLossAngle},
                                   {Kind::kCoilLossAngle}};
  for (int which = 0; which < device.cells[cell].SwitchCount(); ++which) {
    if ((bank >> which & 1) != 0 && device.cells[cell].switch_ohm.at(which) != 0)
      losses.insert(losses.end(), {{Kind::kBankSwitch, cell, which},
                                   {Kind::kBank, cell, 0},
                                   {Kind::kBank, cell, 1 << which}});
  }
  return losses;
}

std::vector<Reported> DerivedQuantities(const Device& device) {
  std::vector<Reported> all;
  for (int cell = 0; cell < device.CellCount(); ++cell) {
    const Parameter l{Kind::kInductance, cell}, r{Kind::kResistance, cell},
        kappa0{Kind::kKappa0, cell};
    const std::string name = CellName(cell);
    all.push_back({{name + ".temperature"}, {r, kappa0}, [=](const Device& d) {
                     return std::vector{r.Effective(d) * kappa0.Effective(d)};
                   }});
    for (int bank = 0; bank < std::ssize(device.cells[cell].capacitance_f); ++bank) {
      const Parameter c{Kind::kBank, cell, bank};
      all.push_back({{fmt::format("{}.resonance{}", name, bank), fmt::format("{}.Q{}", name, bank)},
                     {l, r, c},
                     [=](const Device& d) {
                       const Resonance found = ResonanceOf(d, cell, bank);
                       return std::vector{found.hz, found.q};
                     },
                     LossesOf(device, cell, bank)});
    }
  }
  for (int index = 0; index < device.CouplerCount(); ++index) {
    const Coupler& coupler = device.couplers[index];
    std::vector<Parameter> needs = {{Kind::kCouplerCapacitance, index}};
    if (coupler.series_ohm > 0) needs.push_back({Kind::kCouplerResistance, index});
    for (const int cell : {coupler.a, coupler.b}) {
      needs.insert(needs.end(),
                   {{Kind::kInductance, cell}, {Kind::kResistance, cell}, {Kind::kBank, cell, 0}});
    }
    all.push_back({{CouplerName(coupler) + ".C_effective"}, needs, [=](const Device& d) {
                     return std::vector{EffectiveCoupling(d, index)};
                   }});
  }
  return all;
}

/// The values are those of the `fitted` device, and the derivatives are differences at `point`.
std::vector<Measurand> MeasurandsOf(const Reported& quantity, const Device& fitted, Device& point) {
  constexpr double kStep = 1e-6;
  std::set<Parameter> inputs(quantity.needs.begin(), quantity.needs.end());
  inputs.insert(quantity.also.begin(), quantity.also.end());
  if (point.transformer) inputs.insert({{Kind::kMagnetizing}, {Kind::kCoreLoss}});
  const std::vector<double> values = quantity.values(fitted), there = quantity.values(point);
  std::vector<Measurand> measurands;
  measurands.reserve(values.size());
  for (size_t k = 0; k < values.size(); ++k)
    measurands.push_back({quantity.names[k], values[k], {}, KindOfName(quantity.names[k])});
  for (const Parameter& input : inputs) {
    const double kept = input.Own(point);
    if (kept == 0 && PositionOf(quantity.needs, input) < 0) continue;
    const double distance = Nudge(input, kStep, point);
    const std::vector<double> moved = quantity.values(point);
    for (size_t k = 0; k < values.size(); ++k)
      measurands[k].slopes[input.Key()] = (moved[k] - there[k]) / distance;
    input.In(point) = kept;
  }
  return measurands;
}

void SayOf(const char* kind, const std::vector<std::string>& names, const char* what,
           FitRecord& record) {
  if (names.empty()) return;
  record.findings.push_back(
      {kind, "",
       fmt::format("{} {}: {}", Count(std::ssize(names), "value"), what, Listed(names, 160))});
}

}  // namespace

double EffectiveCoupling(const Device& device, int coupler) {
  const Coupler& original = device.couplers[coupler];
  if (original.capacitance_f == 0) return 0;
  Device pair;
  pair.sample_rate_hz = device.sample_rate_hz;
  pair.couplers = {{0, 1, original.capacitance_f, original.series_ohm}};
  for (const int cell : {original.a, original.b}) {
    const double ohm = device.EffectiveResistance(cell);
    pair.cells.push_back({device.EffectiveInductance(cell),
                          ohm,
                          1 / ohm,
                          {device.cells[cell].capacitance_f[0]},
                          {}});
  }
  // Without loss, and at unit temperature, the covariance would be c / (Ca Cb + c (Ca + Cb)).
  const double covariance = VoltageCovariance(pair, {{{0, 1}, {1, 0}}, {1, 1}})(0, 1);
  const double first = pair.cells[0].capacitance_f[0], second = pair.cells[1].capacitance_f[0];
  return covariance * first * second / (1 - covariance * (first + second));
}

Device ReportEstimates(Problem& problem, const Uncertainty& uncertainty, const Device& nominal,
                       const std::set<Parameter>& given, FitRecord& record, bool with_correlation) {
  // A value that the data have moved by less than 2 sigmas, even if all else were known, tells
  // nothing.
  constexpr double kLeastSquaredSigmas = 4;
  const Device fitted = Raise(*problem.Point().system, problem.Point().values);
  Device reported = fitted, point = Raise(*uncertainty.Point().system, uncertainty.Point().values);
  const Vector information = problem.InformationDiagonal();
  std::vector<Measurand> measurands;
  std::set<Parameter> listed;
  std::vector<std::string> unseen, undetermined, vague;
  std::vector<Parameter> parameters = AllParameters(fitted);
  for (const Parameter& extra : ExtraParameters(fitted)) parameters.push_back(extra);
  for (const Parameter& parameter : parameters) {
    const int unknown = problem.IndexOf(parameter.Key());
    if (unknown < 0 && !given.contains(parameter)) {
      if (parameter.Usual()) unseen.push_back(parameter.Name(fitted));
      continue;
    }
    Measurand measurand = MeasurandsOf(Itself(parameter, fitted), fitted, point)[0];
    AddHeldPole(parameter, problem, uncertainty, measurand);
    if (unknown < 0) measurand.slopes.clear();
    // A flaw near 0 is an answer too. So is any value near 0 whose sigma is far below nominal.
    if (unknown >= 0 && problem.Unknowns()[unknown].role == Unknown::Role::kFree) {
      const double designed = parameter.Effective(nominal), value = measurand.value;
      const double moved = parameter.Row().scaling == Scaling::kLinear ? value - designed
                           : designed == 0                             ? 1
                                                                       : std::log(value / designed);
      const bool rough = uncertainty.PosteriorSigma(measurand) >
                         policy::kUndeterminedSigma * std::max(std::abs(value), std::abs(designed));
      if (rough && information[unknown] * moved * moved < kLeastSquaredSigmas) {
        if (!parameter.SetEffective(designed, reported))
          parameter.In(reported) = parameter.Own(nominal);
        undetermined.push_back(measurand.name);
        continue;
      }
      if (rough) vague.push_back(measurand.name);
    }
    listed.insert(parameter);
    measurands.push_back(std::move(measurand));
  }
  for (Measurand& own : OwnMeasurands(problem, uncertainty, fitted))
    measurands.push_back(std::move(own));
  std::vector<Measurand> derived;
  for (const Reported& quantity : DerivedQuantities(fitted)) {
    if (std::ranges::all_of(quantity.needs,
                            [&](const Parameter& one) { return listed.contains(one); }))
      std::ranges::move(MeasurandsOf(quantity, fitted, point), std::back_inserter(derived));
  }
  record.derived = uncertainty.Of(derived);
  MatrixRows covariance;
  record.parameters = uncertainty.Of(measurands, with_correlation ? &covariance : nullptr);
  record.correlation = CorrelationsOf(std::move(covariance));
  SayOf(finding::kNotMeasured, unseen, "left at nominal, as the run does not exercise them",
        record);
  SayOf(finding::kUndetermined, undetermined, "left at nominal, as the run says too little of them",
        record);
  SayOf(finding::kUndetermined, vague, "known only roughly, with a sigma of over half their size",
        record);
  return reported;
}

}  // namespace spu
