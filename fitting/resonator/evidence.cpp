#include "fitting/resonator/evidence.h"

#include <numbers>

#include "fitting/core/findings.h"
#include "fitting/core/goodness.h"

namespace spu {
namespace {

/// A larger share of its value than this, and a sigma means that the value is not determined.
constexpr double kOfFrequency = 0.25, kOfQuality = 0.5;
/// A mode with less Q than this has no peak worth the name, and may be as good as overdamped.
constexpr double kLeastRingingQ = 0.5, kSigmasOfRinging = 3;

bool IsFixed(const Estimate& value, double share) { return value.sigma < share * value.value; }

/// The corners of an overdamped mode, the slower first.
std::vector<Estimate> CornersOfMode(const Optimum& optimum) {
  std::vector<Estimate> corners;
  for (const bool slower : {true, false}) {
    corners.push_back(optimum.Of("", [&](const Vector& values) {
      const auto poles = Mode{values[0], values[1]}.Poles();
      return values[0] * std::abs(slower ? poles.first : poles.second);
    }));
  }
  return corners;
}

void SetDerived(const ResonatorEvidence& evidence, ResonatorFit& fit) {
  for (const Derived& one : evidence.derived) {
    Estimate estimate = evidence.optimum.Of(one.name, one.value);
    for (const Contribution& unseen : one.unseen)
      estimate = WithContribution(estimate, unseen.source, unseen.sigma);
    if (one.name == "resonance_hz") {
      fit.resonance_hz = estimate;
    } else if (one.name == "quality_factor") {
      fit.quality_factor = estimate;
    } else if (one.name.ends_with("corner_hz")) {
      fit.corners.push_back(estimate);
    } else if (IsFixed(estimate, kOfQuality)) {
      (one.name.ends_with("_q") ? fit.qualities : fit.components).push_back(estimate);
    }
  }
  // L, R and C lead, in that order.
  std::ranges::stable_sort(fit.components, {},
                           [](const Estimate& one) { return std::string("LRC").find(one.name); });
}

}  // namespace

void SetValues(ResonatorEvidence& evidence) {
  ResonatorFit& fit = evidence.fit;
  const bool has_mode = !evidence.likelihood.unknowns.empty();
  if (has_mode) {
    fit.resonance_hz = evidence.optimum.Of("resonance_hz", 0);
    fit.quality_factor = evidence.optimum.Of("quality_factor", 1);
    if (evidence.variance >= 0) fit.variance = evidence.optimum.Of("variance", evidence.variance);
    if (fit.quality_factor.value < kLeastRingingQ && !fit.circuit)
      fit.corners = CornersOfMode(evidence.optimum);
  }
  SetDerived(evidence, fit);
  std::erase_if(fit.corners, [&](const Estimate& one) {
    return !IsFixed(one, kOfFrequency) || !evidence.seen.Contains(one.value);
  });
  for (Estimate& corner : fit.corners)
    corner.name = &corner == fit.corners.data() ? "corner_hz" : "upper_corner_hz";

  const bool seen = evidence.seen.Contains(fit.resonance_hz.value),
             rings = fit.quality_factor.value - kSigmasOfRinging * fit.quality_factor.sigma >
                     kLeastRingingQ;
  fit.determined = has_mode && IsFixed(fit.quality_factor, kOfQuality) &&
                   IsFixed(fit.resonance_hz, kOfFrequency) &&
                   (!evidence.must_ring || (rings && seen));
  if (!evidence.optimum.converged && fit.determined)
    fit.findings.push_back({finding::kNotConverged, "", "the solver did not settle"});
  if (!fit.corners.empty() && has_mode && !fit.circuit) {
    fit.findings.push_back(
        {finding::kOverdamped, "",
         fit.determined || fit.corners.size() > 1
             ? "Q is below 1/2, so the circuit does not ring: it has two real poles"
             : "the data show one real pole, and so a corner but no resonance or Q"});
  } else if (!fit.determined && fit.corners.empty() && fit.components.empty()) {
    fit.findings.push_back({finding::kMisfit, "",
                            fit.circuit ? "the data fix none of the circuit's values"
                                        : "the data do not determine a resonance",
                            fit.circuit ? "a cable that was not calibrated out" : evidence.doubt});
  } else if (fit.determined && !seen) {
    fit.findings.push_back(
        {finding::kUndetermined, "",
         "the resonance lies outside the band, so it rests on the model's shape alone"});
  }
  if (!fit.determined) {
    fit.resonance_hz = fit.quality_factor = {};
    fit.qualities.clear();
  } else if (!evidence.quality_is.empty()) {
    const auto own = std::ranges::find(fit.qualities, evidence.quality_is, &Estimate::name);
    fit.quality_factor = own == fit.qualities.end() ? Estimate() : *own;
    if (own != fit.qualities.end()) fit.quality_factor.name = "quality_factor";
  }
}

bool GivesValues(ResonatorEvidence evidence) {
  SetValues(evidence);
  return evidence.fit.determined || !evidence.fit.corners.empty();
}

void AddMisfit(const TraceMisfit& misfit, const std::string& cause, ResonatorFit& fit) {
  for (const Finding& found : FindingsIn({misfit.AsResiduals("", cause)}))
    fit.findings.push_back(found);
}

}  // namespace spu
