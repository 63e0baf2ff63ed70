#include "spu/pages/answer_pages.h"

#include <fmt/format.h>

#include "spu/base/units.h"
#include "spu/linalg/dense.h"
#include "spu/report/plot.h"

namespace spu {

Page InversionPage(const Matrix& matrix, const Inversion& inversion, const std::string& hardware) {
  const CovarianceEstimate& inverse = inversion.inverse;
  const auto map = [](const char* title, const Matrix& values) {
    return Svg(HeatMap{title, values, "", "row", "column"});
  };
  const TextTable table{
      {},
      {{"hardware", hardware},
       {"error, against a digital inverse", FormatPercent(inversion.error)},
       {"expected from sampling", FormatPercent(inverse.sigma.norm() / inverse.value.norm())},
       {"expected at infinite samples", FormatPercent(inverse.fidelity.predicted_error)},
       {"the device's time", FormatSi(inverse.fidelity.device_time_s, "s", 3)},
       {"form", inversion.normal_equations ? "the normal equations" : "the matrix itself"}}};
  return {fmt::format("Inverse of the {0} × {0} matrix", matrix.rows()),
          "The inverse is " + FormatPercent(inversion.error) + " off. " +
              FidelityVerdict(inverse.fidelity) + " " +
              ResolutionVerdict(inversion.resolution, "the inverse"),
          inverse.fidelity.reached && inversion.resolution.Resolved(),
          {{"Result",
            {},
            {table},
            {map("The matrix", matrix), map("Its inverse, from samples", inverse.value),
             map("Less the digital inverse", inverse.value - Inverse(matrix)),
             map("Sigma, from sampling", inverse.sigma)}}}};
}

std::string FidelityVerdict(const Fidelity& fidelity) {
  if (fidelity.for_another_device) {
    return fmt::format(
        "The program was compiled for another device. On this one it is {} off its target at "
        "infinite "
        "samples. Compile it again for this device.",
        FormatPercent(fidelity.predicted_error));
  }
  if (!fidelity.large_signal.empty())
    return "Do not rely on the result: " + fidelity.large_signal + ".";
  if (fidelity.fit_failed) {
    return "The device's fit did not explain its data, so do not rely on the result. Mend what "
           "that fit found, or give --adapt, which measures the board as it is.";
  }
  const auto& before = fidelity.error_before_adapting;
  if (fidelity.mismatch > 0) {
    return fmt::format(
        "The board does not match the device: its samples are {} off {}",
        FormatPercent(fidelity.mismatch),
        before
            ? "those that it gave for adapting, so it is not steady. Do not rely on the result."
            : "what the device predicts, so do not rely on the result. Characterize the board, and "
              "use the fitted device. If it has only drifted, --adapt makes up for that.");
  }
  std::string text = before ? fmt::format(
                                  "As compiled, the program was {} off on this board, so its "
                                  "steps were weighed again. ",
                                  FormatPercent(*before))
                            : "";
  text += fmt::format("{} to {} at infinite samples",
                      fidelity.reached ? "The device holds the matrix"
                                       : "The matrix is out of reach: the device holds it only",
                      FormatPercent(fidelity.predicted_error));
  if (!fidelity.reached && fidelity.scaled_error > 2 * fidelity.predicted_error)
    text += fmt::format(" ({} with each variable at its own scale)",
                        FormatPercent(fidelity.scaled_error));
  if (fidelity.fit_error > 0)
    text += fmt::format(", and {} adds {}",
                        before ? "the error of measuring the steps" : "the fit's uncertainty",
                        FormatPercent(fidelity.fit_error));
  text += ".";
  for (size_t i = 0; i < std::min<size_t>(fidelity.missed.size(), 4); ++i) {
    const MissedEntry& entry = fidelity.missed[i];
    text += fmt::format("{}[{}][{}] is {:.3f} for {:.3f}",
                        i == 0 ? " With the diagonal scaled to 1, " : ", ", entry.row, entry.column,
                        entry.reached, entry.wanted);
  }
  if (!fidelity.missed.empty())
    text += ". --ideal shows what a device without this limit would give.";
  if (!fidelity.passive)
    text += " Passive parts could not build it, as no gains make it diagonally dominant.";
  return text;
}

std::string ResolutionVerdict(const Resolution& resolution, const std::string& what) {
  if (resolution.Resolved()) return "";
  const std::string trouble = resolution.too_short
                                  ? fmt::format(
                                        "The run was too short for the device's slowest mode, so "
                                        "do not rely on {}, nor on the errors that are given.",
                                        what)
                                  : fmt::format("The error swamps {}.", what);
  if (!std::isfinite(resolution.samples_needed))
    return trouble + " No number of samples that can be taken would mend that.";
  const double unit =
      std::pow(10, std::max(0.0, std::floor(std::log10(resolution.samples_needed)) - 1));
  return fmt::format("{} It would take --samples {:.2g} to mend that.", trouble,
                     std::ceil(resolution.samples_needed / unit) * unit);
}

std::string GaussianVerdict(const SampleResult& sampling) {
  const Fidelity& fidelity = sampling.fidelity;
  std::string text =
      fidelity.steps == 1
          ? "They come from one setting, so they are as Gaussian as its noise."
          : fmt::format(
                "They are a mixture of {} settings. On Gaussian noise its excess kurtosis, which "
                "is 0 "
                "for a Gaussian, would be at most {:.2g} along any direction. --steps 1 gives a "
                "Gaussian, whose covariance is less exact.",
                fidelity.steps, fidelity.excess_kurtosis);
  if (fidelity.lowest_level == 1) return text;
  text += fmt::format(" The gates pass as few as {} of the chips, which makes the tails heavier.",
                      FormatPercent(fidelity.lowest_level));
  if (fidelity.tone_share > 0)
    text += fmt::format(
        " They are AND gates, so up to {} of a variable's variance is their pattern: tones, which "
        "are not Gaussian, and which thinning does not make independent.",
        FormatPercent(fidelity.tone_share));
  return text + fmt::format(" The variables' excess kurtosis came out as {:.2f} to {:.2f}.",
                            sampling.measured_kurtosis.minCoeff(),
                            sampling.measured_kurtosis.maxCoeff());
}

}  // namespace spu
