#include "fitting/resonator/resonator_hint.h"

#include "fitting/core/findings.h"
#include "spu/base/units.h"

namespace spu {

void AddHint(ResonatorFit& fit, const ResonatorOptions& options, const Refit& refit) {
  const auto helps = [&](const ResonatorOptions& other, const std::string& how, const char* why) {
    try {
      const ResonatorFit again = refit(other);
      if (!again.acceptable || !again.determined) return false;
      fit.findings.push_back(
          {finding::kHint, "",
           fmt::format(
               "{} one resonator does explain the data: {}, and Q = {}. That is right if {}", how,
               FormatMeasured(again.resonance_hz.value, again.resonance_hz.sigma, "Hz"),
               FormatMeasured(again.quality_factor.value, again.quality_factor.sigma, ""), why)});
      return true;
    } catch (const InputError&) {
      return false;
    }
  };
  if (fit.acceptable || fit.response != "noise") return;
  ResonatorOptions other = options;
  std::swap(other.current, other.voltage);
  if ((options.current || options.voltage) &&
      helps(other, other.current ? "with --quantity current" : "with --quantity voltage",
            other.current ? "the signal is the inductor's current, or a displacement"
                          : "the signal is the cell's voltage"))
    return;
  other = options;
  other.band.reset();
  if (options.band) helps(other, "without --band", "that is the peak that you meant");
}

}  // namespace spu
