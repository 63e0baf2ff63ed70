#include "fitting/device/known_values.h"

#include "fitting/core/policy.h"
#include "spu/base/error.h"
#include "spu/base/text.h"

namespace spu {

double SigmaOfKnown(const FitOptions& options, const std::string& name, Scaling scaling) {
  for (const auto& entry : options.known_sigma) {
    if (!options.known.contains(entry.first))
      Refuse("{} has a sigma, but no known value", Printable(entry.first));
  }
  const auto found = options.known_sigma.find(name);
  if (found == options.known_sigma.end() || found->second == 0) return 0;
  const bool linear = scaling == Scaling::kLinear;
  const double sigma = found->second / (linear ? 1 : std::abs(options.known.at(name)));
  if (!(sigma > 0 && (linear ? std::isfinite(sigma) : sigma < policy::kUndeterminedSigma)))
    Refuse("--known {}: found an error of {:g}, expected one from 0 to half the value",
           Printable(name), found->second);
  return sigma;
}

}  // namespace spu
