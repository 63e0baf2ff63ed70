#include "fitting/api/board_findings.h"

#include "fitting/starts/first_guess.h"
#include "spu/base/units.h"

namespace spu {

bool ColourCures(const FitResult& fit, const DeviceState& plain,
                 const std::vector<SpectralDataset>& spectra) {
  constexpr double kLeastGain = 30, kShareCured = 0.8;
  constexpr std::array kPolesInRates = {0.7, 0.25};
  if (plain.device.noise_source || fit.Solution().system->spice != nullptr) return false;
  const int threads = fit.problem->Threads();
  return std::ranges::any_of(kPolesInRates, [&](double pole) {
    DeviceState coloured = plain;
    for (double& floor : coloured.floors) floor = std::abs(floor);
    const double rate = coloured.device.sample_rate_hz;
    coloured.device.noise_source = NoiseSource{NoiseSource::Kind::kLfsr, rate, pole * rate};
    DeviceProblem trial(FirstGuess(coloured, spectra, threads), spectra,
                        {.iterations = 12, .threads = threads});
    trial.Solve();
    return fit.problem->Cost() - trial.Cost() >
           std::max(kLeastGain, kShareCured * fit.judgement.excess_cost);
  });
}

void ExplainMisfit(bool coloured, std::vector<Finding>& findings, std::vector<Finding>& others) {
  for (Finding& one : findings) {
    if (one.kind != finding::kMisfit && one.kind != finding::kSmallMisfit) continue;
    const auto clips = [&](const Finding& other) {
      return other.kind == finding::kClipping && other.part == one.part;
    };
    if (std::ranges::any_of(others, clips)) one.cause = "clipping";
    if (coloured) one.cause = kColourCause;
  }
  // Chips are bounded, so their signal only looks clipped.
  std::erase_if(others, [&](const Finding& one) {
    return coloured && (one.kind == finding::kClipping || one.cause == "clipping");
  });
}

void CheckMisfitOfValues(const Device& fitted, FitRecord& record) {
  // The fit fails if the misfit gives the median value this error.
  constexpr double kHarmfulShare = 0.01;
  std::vector<double> of_misfit, of_noise;
  for (const Parameter& parameter : AllParameters(fitted)) {
    const Estimate* one = record.Find(parameter.Name(fitted));
    if (one == nullptr || one->sigma == 0) continue;
    of_misfit.push_back(one->From(source::kMisfit) / one->value);
    of_noise.push_back(one->Statistical() / one->value);
  }
  const auto median = [](std::vector<double>& all) {
    return Median(Eigen::Map<Vector>(all.data(), std::ssize(all)));
  };
  if (of_misfit.empty() || median(of_misfit) < policy::kRoundingOfModels) return;
  record.findings.push_back(
      {median(of_misfit) > kHarmfulShare ? finding::kMisfit : finding::kSmallMisfit,
       "",
       fmt::format("the captures or the bands disagree, which gives the median value an error of "
                   "{}, beside {} from noise",
                   FormatPercent(median(of_misfit)), FormatPercent(median(of_noise))),
       "drift, an amplifier that is not quite linear, an ADC with too little noise to smooth its "
       "steps, or a small part that the device lacks",
       {},
       median(of_misfit)});
}

void CheckRate(const Device& fitted, const Device& nominal, FitRecord& record) {
  std::vector<double> factors;
  for (int cell = 0; cell < fitted.CellCount(); ++cell) {
    for (int bank = 0; bank < std::ssize(fitted.cells[cell].capacitance_f); ++bank) {
      if (record.Find(fmt::format("{}.Q{}", CellName(cell), bank)) == nullptr) continue;
      const double c =
          nominal.cells[cell].capacitance_f[bank] / fitted.cells[cell].capacitance_f[bank];
      factors.push_back(
          std::sqrt(c * nominal.EffectiveInductance(cell) / fitted.EffectiveInductance(cell)));
      break;
    }
  }
  if (factors.size() < 2) return;
  const auto ends = std::minmax_element(factors.begin(), factors.end());
  if (*ends.second > 1.35 * *ends.first || (*ends.first < 1.15 && *ends.second > 1 / 1.15)) return;
  const double factor = std::sqrt(*ends.first * *ends.second);
  record.findings.push_back(
      {finding::kRate,
       "",
       fmt::format("every cell resonates at about {:.2f} times its nominal frequency; if the true "
                   "sample rate is near {} and not {}, L, R and kappa0 are wrong",
                   factor, FormatSi(fitted.sample_rate_hz / factor, "Hz", 2),
                   FormatSi(fitted.sample_rate_hz, "Hz")),
       "a wrong sample rate, or a wrong inductor in every cell",
       {},
       factor - 1});
}

}  // namespace spu
