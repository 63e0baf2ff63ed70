#include "fitting/api/circuit_report.h"

#include "fitting/api/combinations.h"
#include "fitting/api/results.h"
#include "spu/base/indices.h"
#include "spu/base/units.h"
#include "spu/board/circuit_values.h"

namespace spu {
namespace {

constexpr size_t kMostNamed = 3;

void SayUndetermined(const Combinations& combinations, bool under_tolerances, FitRecord& record) {
  if (!combinations.entangled.empty()) {
    std::vector<std::string> names;
    for (const Measurand& product : combinations.determined) names.push_back(product.name);
    if (names.size() > kMostNamed)
      names = {fmt::format("the {} combinations of them that are listed", names.size())};
    record.findings.push_back(
        {finding::kUndetermined, "",
         fmt::format("the data cannot tell {} one by one{}, but do fix {}; to fix the rest, "
                     "measure {} and give {} with --known",
                     Listed(combinations.entangled),
                     under_tolerances ? ", so those rest on the tolerances" : "", Listed(names),
                     Listed(combinations.anchors),
                     combinations.anchors.size() == 1 ? "it" : "them")});
  }
  if (!combinations.unseen.empty()) {
    record.findings.push_back(
        {finding::kUndetermined, "",
         fmt::format("the data say next to nothing of {}; a probe nearer to {}, a wider band or "
                     "more samples may help",
                     Listed(combinations.unseen),
                     combinations.unseen.size() == 1 ? "it" : "them")});
  }
}

/// Lists the parts that are surely outside their tolerances, whether or not those were priors.
void SayOutOfTolerance(const Device& device, const CircuitRequest& request, FitRecord& record) {
  const std::vector<NamedValue> values = NamedValues(device);
  for (const Parameter& parameter : request.free) {
    const std::string name = parameter.Name(device);
    const Estimate* estimate = record.Find(name);
    const bool density = parameter.kind == Parameter::Kind::kDensity;
    if (estimate == nullptr ||
        (parameter.kind != Parameter::Kind::kNetlist && !request.tolerances.contains(parameter)))
      continue;
    const double ratio = estimate->value / parameter.Own(request.device),
                 tolerance = std::numbers::sqrt3 * ToleranceSigma(device, values, parameter);
    if (!(std::abs(density ? std::log(ratio) : ratio - 1) >
          tolerance + 2 * estimate->sigma / std::abs(estimate->value)))
      continue;
    record.findings.push_back(
        {finding::kOutOfTolerance,
         name,
         fmt::format("it is {} {} nominal; if a meter says otherwise, the netlist or a source's "
                     "spectrum is wrong",
                     FormatPercent(std::abs(ratio - 1)), ratio > 1 ? "above" : "below"),
         "",
         {},
         ratio - 1});
  }
}

/// The covariance of the values that are of interest, as the data and the other values' tolerances
/// give it.
Matrix CovarianceOfAsked(const FitResult& fit, const std::vector<Parameter>& asked, bool chosen) {
  std::vector<ParameterKey> keys;
  std::vector<int> unknowns;
  for (const Parameter& parameter : asked) {
    keys.push_back(parameter.Key());
    unknowns.push_back(fit.problem->IndexOf(parameter.Key()));
  }
  if (chosen) return fit.uncertainty->Covariance(keys);
  Vector priors = fit.problem->PriorInformation();
  priors(unknowns).setConstant(std::pow(kNoPriorSigma, -2));
  return fit.problem->Covariance(priors)(unknowns, unknowns);
}

}  // namespace

void ReportCircuit(const FitResult& fit, const Device& fitted, const CircuitRequest& request,
                   FitRecord& record) {
  const Problem& problem = *fit.problem;
  const Uncertainty& uncertainty = *fit.uncertainty;
  const auto measurand_of = [&](const Parameter& one) {
    Measurand measurand = uncertainty.OfUnknown(one.Key(), one.Name(fitted), one.Own(fitted));
    AddHeldPole(one, problem, uncertainty, measurand);
    return measurand;
  };
  std::vector<Parameter> parts = request.free, asked;
  for (const auto& entry : request.tolerances) {
    if (PositionOf(parts, entry.first) < 0 && problem.IndexOf(entry.first.Key()) >= 0)
      parts.push_back(entry.first);
  }
  std::vector<Measurand> measurands;
  for (const Parameter& part : parts) {
    const auto tolerance = request.tolerances.find(part);
    const bool bound = tolerance != request.tolerances.end(),
               linear = part.Row().scaling == Scaling::kLinear;
    // Nobody can measure the insides of a library's model, so no finding asks for that.
    const bool inside = PositionOf(request.free, part) < 0;
    if (!bound || (!request.chosen && !inside)) asked.push_back(part);
    const double nominal =
        PositionOf(request.unknown_densities, part) >= 0 ? 0 : part.Own(request.device);
    record.priors.push_back(
        {part.Name(fitted), nominal,
         bound ? (linear ? 1 : std::abs(nominal)) * tolerance->second.sigma : 0});
    if (bound || uncertainty.Covariance({part.Key()})(0) < std::pow(policy::kUndeterminedSigma, 2))
      measurands.push_back(measurand_of(part));
  }
  for (const Unknown& unknown : problem.Unknowns()) {
    if (unknown.key >= 0 && unknown.role == Unknown::Role::kFlaw)
      measurands.push_back(measurand_of(Parameter::OfKey(unknown.key)));
  }
  for (Measurand& own : OwnMeasurands(problem, uncertainty, fitted))
    measurands.push_back(std::move(own));
  for (const Parameter& known : request.known)
    measurands.push_back({known.Name(fitted), known.Own(fitted)});
  MatrixRows covariance;
  record.parameters = uncertainty.Of(measurands, &covariance);
  record.correlation = CorrelationsOf(std::move(covariance));

  const Combinations combinations =
      FindCombinations(fitted, asked, CovarianceOfAsked(fit, asked, request.chosen));
  record.derived = uncertainty.Of(combinations.determined);
  record.anchor = request.tolerances.empty()
                      ? "the netlist's other values, which are taken as exact"
                      : "each part's nominal value, within its tolerance";
  SayUndetermined(combinations, !request.chosen, record);
  SayOutOfTolerance(fitted, request, record);
}

}  // namespace spu
