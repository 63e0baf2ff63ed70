#include "fitting/resonator/joint_evidence.h"

#include "fitting/core/findings.h"
#include "spu/base/text.h"
#include "spu/base/units.h"

namespace spu {
namespace {

/// The chance that recordings of one resonator are said to disagree.
constexpr double kFalseDisagreement = 2e-4;

/// The likelihood of a evidence, weighed down by as much as a misfit has widened its sigmas.
Likelihood AsWidened(const ResonatorEvidence& evidence) {
  const Estimate quality = evidence.optimum.Of("", 1);
  const double weight = std::min(
      1.0, std::pow(quality.Statistical(), 2) / (1 - evidence.likelihood.misfit_share + 1e-12) /
               (std::pow(quality.Statistical(), 2) + std::pow(quality.From(source::kMisfit), 2)));
  Likelihood widened = evidence.likelihood;
  widened.term = [weight, own = widened.term](const Vector& values, bool with_derivatives,
                                              bool /*in_bands*/) {
    std::optional<Term> term = own(values, with_derivatives, false);
    if (term) *term = {weight * term->cost, weight * term->gradient, weight * term->information};
    return term;
  };
  return widened;
}

/// Twice the cost of giving all all_evidence one resonance and Q, to second order.
double FindDisagreement(const std::vector<const ResonatorEvidence*>& all_evidence) {
  Matrix sum = Matrix::Zero(2, 2);
  Vector pulled = Vector::Zero(2);
  double squares = 0;
  for (const ResonatorEvidence* evidence : all_evidence) {
    const Matrix information = Inverse(evidence->optimum.CovarianceOfMode());
    const Vector off =
        (evidence->optimum.values.head(2).array() / all_evidence[0]->optimum.values.head(2).array())
            .log();
    sum += information;
    pulled += information * off;
    squares += off.dot(information * off);
  }
  return squares - pulled.dot(Vector(Solve(sum, pulled)));
}

/// Adds what only one recording gives. Its own unknowns follow the shared ones and so many others.
void AddDerived(const ResonatorEvidence& evidence, Index before, ResonatorEvidence& all) {
  const Index own = std::ssize(evidence.likelihood.unknowns) - 2;
  for (Derived one : evidence.derived) {
    if (one.name == "resonance_hz" || one.name == "quality_factor" ||
        std::ranges::count(all.derived, one.name, &Derived::name) > 0)
      continue;
    one.value = [=, formula = one.value](const Vector& at) {
      return formula((Vector(2 + own) << at.head(2), at.segment(2 + before, own)).finished());
    };
    all.derived.push_back(std::move(one));
  }
}

/// Adds what one recording's evidence has to show.
void Gather(const ResonatorEvidence& evidence, const std::string& name, ResonatorFit& all) {
  const ResonatorFit& fit = evidence.fit;
  if (all.measured.size() == 0 && fit.measured.size() > 0) {
    ResonatorFit with_spectrum = fit;
    with_spectrum.findings = all.findings;
    with_spectrum.traces = all.traces;
    with_spectrum.lines = all.lines;
    with_spectrum.peaks = all.peaks;
    with_spectrum.delay_s = all.delay_s;
    all = with_spectrum;
  }
  if (!all.delay_s) all.delay_s = fit.delay_s;
  if (fit.peaks.size() > all.peaks.size()) all.peaks = fit.peaks;
  all.lines.insert(all.lines.end(), fit.lines.begin(), fit.lines.end());
  for (const Finding& finding : fit.findings) all.findings.emplace_back(finding).part = name;
  for (const FittedTrace& trace : fit.traces)
    all.traces.emplace_back(trace).name = name + ", " + trace.name;
}

}  // namespace

ResonatorEvidence ExamineTogether(const std::vector<ResonatorEvidence>& all_evidence,
                                  const std::vector<std::string>& names) {
  ResonatorEvidence all{.doubt = "recordings that show no resonance",
                        .seen = {std::numeric_limits<double>::infinity(), 0}};
  std::vector<const ResonatorEvidence*> used;
  std::vector<Likelihood> likelihoods;
  std::vector<std::string> each;
  std::optional<FoundCircuit> circuit;
  for (size_t i = 0, before = 0; i < all_evidence.size(); ++i) {
    const ResonatorEvidence& evidence = all_evidence[i];
    Gather(evidence, names[i], all.fit);
    if (evidence.likelihood.unknowns.empty()) {
      all.fit.findings.push_back(
          {finding::kMisfit, names[i], "it shows no resonance, and is left out", evidence.doubt});
      continue;
    }
    used.push_back(&evidence);
    likelihoods.push_back(AsWidened(evidence));
    if (all.variance < 0 && evidence.variance >= 0)
      all.variance = static_cast<int>(before) + evidence.variance;
    if (all.impedance < 0 && evidence.impedance >= 0) {
      all.impedance = static_cast<int>(before) + evidence.impedance;
      circuit = evidence.fit.circuit;
    }
    AddDerived(evidence, static_cast<Index>(before), all);
    before += evidence.likelihood.unknowns.size() - 2;
    all.seen = {std::min(all.seen.low_hz, evidence.seen.low_hz),
                std::max(all.seen.high_hz, evidence.seen.high_hz)};
    const Estimate hz = evidence.optimum.Of("", 0), quality = evidence.optimum.Of("", 1);
    each.push_back(fmt::format("{} gives {} and a Q of {}", names[i],
                               FormatMeasured(hz.value, hz.sigma, "Hz"),
                               FormatMeasured(quality.value, quality.sigma, "")));
  }
  all.fit.response = "joint";
  all.fit.circuit = circuit;
  if (used.empty()) return all;
  const auto sharpest =
      std::min_element(used.begin(), used.end(), [](const auto* a, const auto* b) {
        return a->optimum.covariance(0, 0) < b->optimum.covariance(0, 0);
      });
  std::copy_n((*sharpest)->likelihood.unknowns.begin(), 2, likelihoods[0].unknowns.begin());
  all.likelihood = likelihoods[0];
  const double squares = FindDisagreement(used), degrees = 2 * static_cast<double>(used.size() - 1);
  const bool agree = ChiSquaredTail(squares, degrees) > kFalseDisagreement;
  std::vector<OtherMode> others;
  for (const ResonatorEvidence* one : agree ? decltype(used)() : used)
    others.push_back({{one->optimum.values[0], one->optimum.values[1]}});
  all.optimum = FitClosedForms(likelihoods, others);
  all.fit.findings.push_back(
      {agree ? finding::kChosen : finding::kContradicted, "",
       fmt::format("the recordings {}: {}", agree ? "agree, and are fitted together" : "disagree",
                   Join(each, "; ")),
       agree ? "" : "an instrument that loads the resonator, a drift, or another mode"});
  return all;
}

}  // namespace spu
