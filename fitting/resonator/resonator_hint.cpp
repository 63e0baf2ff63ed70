#include "fitting/resonator/resonator_hint.h"

#include "fitting/likelihood/findings.h"
#include "spu/base/error.h"
#include "spu/base/units.h"

namespace spu {
namespace {

/// "1.4M", as a flag takes it.
std::string FlagValue(double hertz, int digits) {
  std::string text = FormatSi(hertz, "x", digits);
  std::erase_if(text, [](char letter) { return letter == 'x' || letter == ' '; });
  return text;
}

Band AroundPeak(const ResonatorFit& fit) {
  const Vector& level = fit.measured;
  const Index inner = level.size() - 2;
  // The least of three neighbours, so that a spur is no peak.
  Index peak = 0;
  level.head(inner).cwiseMin(level.segment(1, inner)).cwiseMin(level.tail(inner)).maxCoeff(&peak);
  const auto rounded = [](double hertz) { return ParseSi(FlagValue(hertz, 2)).value_or(hertz); };
  const double hertz = fit.frequency_hz[peak + 1];
  return {rounded(hertz / 2.5), rounded(hertz * 2.5)};
}

}  // namespace

void AddHint(ResonatorFit& fit, const ResonatorOptions& options,
             std::optional<double> likely_rate_hz, const Refit& refit) {
  const auto helps = [&](const ResonatorOptions& other, std::optional<double> rate_hz,
                         const std::string& flags, const char* why) {
    try {
      const ResonatorFit again = refit(other, rate_hz);
      if (!again.acceptable) return false;
      fit.findings.push_back(
          {finding::kHint, "",
           fmt::format(
               "with {} one resonator does explain the data: {}, and Q = {}. That is right if {}",
               flags, FormatMeasured(again.resonance_hz.value, again.resonance_hz.sigma, "Hz"),
               FormatMeasured(again.quality_factor.value, again.quality_factor.sigma, ""), why)});
      return true;
    } catch (const InputError&) {
      return false;
    }
  };
  if (fit.acceptable) return;
  if (likely_rate_hz && helps(options, likely_rate_hz, "--rate " + FlagValue(*likely_rate_hz, 6),
                              "the spectrum was taken from samples at that rate"))
    return;
  ResonatorOptions other = options;
  other.current = !options.current;
  if (helps(other, {}, other.current ? "--quantity current" : "--quantity voltage",
            other.current ? "the signal is the inductor's current, or a displacement"
                          : "the signal is the cell's voltage") ||
      options.band)
    return;
  other = options;
  const Band band = AroundPeak(fit);
  other.band = band;
  helps(other, {},
        fmt::format("--band {}:{}", FlagValue(band.low_hz, 2), FlagValue(band.high_hz, 2)),
        "the misfit outside that band is the instrument's, such as a bandwidth limit");
}

}  // namespace spu
