#include "fitting/resonator/evidence.h"

#include <numbers>

#include "fitting/core/findings.h"
#include "fitting/core/goodness.h"

namespace spu {
namespace {

/// A larger share of its value than this, and a sigma means that the value is not determined.
constexpr double kOfFrequency = 0.25, kOfQuality = 0.5;
/// A mode with less Q than this has no peak worth the name, and may be as good as overdamped.
constexpr double kLeastRingingQ = 0.5;

/// An overdamped mode's corners, as far as the data fix them.
std::vector<Estimate> Corners(const ResonatorEvidence& evidence) {
  std::vector<Estimate> corners;
  for (const bool slower : {true, false}) {
    Estimate corner = evidence.optimum.Of("", [&](const Vector& values) {
      const auto poles = Mode{values[0], values[1]}.Poles();
      return values[0] * std::abs(slower ? poles.first : poles.second);
    });
    corner.name = corners.empty() ? "corner_hz" : "upper_corner_hz";
    if (corner.sigma < kOfFrequency * corner.value && evidence.seen.Contains(corner.value))
      corners.push_back(corner);
  }
  return corners;
}

}  // namespace

void SetValues(ResonatorEvidence& evidence) {
  ResonatorFit& fit = evidence.fit;
  fit.determined = false;
  fit.corners.clear();
  if (!evidence.likelihood.unknowns.empty()) {
    fit.resonance_hz = evidence.optimum.Of("resonance_hz", 0);
    fit.quality_factor = evidence.optimum.Of("quality_factor", 1);
    if (evidence.variance >= 0) fit.variance = evidence.optimum.Of("variance", evidence.variance);
    fit.determined = fit.quality_factor.sigma < kOfQuality * fit.quality_factor.value &&
                     fit.resonance_hz.sigma < kOfFrequency * fit.resonance_hz.value;
    if (fit.quality_factor.value < kLeastRingingQ) fit.corners = Corners(evidence);
    if (!evidence.optimum.converged && fit.determined)
      fit.findings.push_back({finding::kNotConverged, "", "the solver did not settle"});
  }
  if (!fit.corners.empty()) {
    fit.findings.push_back(
        {finding::kOverdamped, "",
         fit.determined ? "Q is below 1/2, so the circuit does not ring: it has two real poles"
                        : "the data show one real pole, and so a corner but no resonance or Q"});
  } else if (!fit.determined) {
    fit.findings.push_back(
        {finding::kMisfit, "", "the data do not determine a resonance", evidence.doubt});
  } else if (!evidence.seen.Contains(fit.resonance_hz.value)) {
    fit.findings.push_back(
        {finding::kUndetermined, "",
         "the resonance lies outside the band, so it rests on the model's shape alone"});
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
