#include "spu/lab/verify.h"

#include <fmt/format.h>

#include "fitting/core/statistics.h"
#include "fitting/data/spectra/spectral_dataset.h"
#include "fitting/data/spectra/welch_estimate.h"
#include "spu/acquire/take_run.h"
#include "spu/readout/readout.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

void Add(Agreement& agreement, double difference, double variance, double unit,
         const std::string& where) {
  const double sigmas = std::abs(difference) / std::sqrt(variance);
  if (!std::isfinite(sigmas)) return;
  ++agreement.compared;
  agreement.rms_sigmas += sigmas * sigmas;
  agreement.rms_difference += std::pow(difference / unit, 2);
  if (sigmas > agreement.worst_sigmas) {
    agreement.worst_sigmas = sigmas;
    agreement.worst_at = where;
  }
}

/// The mean of one packed row over a share of the band, and its variance (Bartlett's).
std::pair<double, double> BandMean(const SpectralDataset& dataset, Index i, Index j, int band,
                                   int bands) {
  const Index n = dataset.Size(), size = dataset.segment / 2 / bands,
              first = std::max<Index>(0, band * size - 1), count = (band + 1) * size - 1 - first;
  const auto row = [&](Index a, Index b) {
    return dataset.measured.row(a * n + b).segment(first, count).array();
  };
  const double square =
      i == j ? row(i, i).square().mean()
             : (row(i, i) * row(j, j) + (row(i, j).square() - row(j, i).square()) / 2).mean();
  return {row(i, j).mean(), square * BandVariance(dataset.scatter, count)};
}

}  // namespace

std::vector<Agreement> VerifyAgainst(const Run& run, const Device& fitted, Backend& twin,
                                     int64_t most_samples) {
  constexpr int kBands = 8;
  Plan plan = run.AsPlan();
  for (PlannedCapture& capture : plan.captures)
    capture.samples = std::min(capture.samples, most_samples);
  const Run replay = TakeRun(twin, plan, {uint64_t{1} << 40});
  const State state{SystemOf(fitted)};
  std::vector<Agreement> all = {{"variances"}, {"covariances"}, {"spectra"}};
  for (int index = 0; index < std::ssize(run.captures); ++index) {
    // Wide bands are compared, so a circuit needs no segment of its own.
    const auto measure = [&](const Run& of) {
      const Capture& capture = of.captures[index];
      return MeasureCapture(of, index, state.system->instruments,
                            SegmentFor(state, capture.setting, capture.samples, false));
    };
    const CaptureSpectra measured = measure(run), played = measure(replay);
    if (std::min(measured.spectra.segment, played.spectra.segment) < 8 * kBands) continue;
    for (const std::vector<int>& cells : IndependentChannels(fitted, measured.setting)) {
      const SpectralDataset ours = MakeDataset(measured, cells),
                            theirs = MakeDataset(played, cells);
      if (!ours.Driven() || !GroupIsUsable(fitted, measured.setting, cells)) continue;
      const auto name = [&](Index i) {
        return fitted.circuit ? fitted.ChannelName(cells[i]) : fmt::format("cell {}", cells[i]);
      };
      const auto compare = [&](Agreement& into, Index i, Index j, int band, int bands) {
        const auto a = BandMean(ours, i, j, band, bands), b = BandMean(theirs, i, j, band, bands);
        const double unit = i == j ? a.first
                                   : std::sqrt(2 * BandMean(ours, i, i, 0, 1).first *
                                               BandMean(ours, j, j, 0, 1).first);
        Add(into, a.first - b.first, a.second + b.second, unit,
            fmt::format("capture {}, {}{}", index, name(i), i == j ? "" : " with " + name(j)));
      };
      for (Index i = 0; i < ours.Size(); ++i) {
        for (Index j = i; j < ours.Size(); ++j) compare(all[i == j ? 0 : 1], i, j, 0, 1);
        for (int band = 0; band < kBands; ++band) compare(all[2], i, i, band, kBands);
      }
    }
  }
  std::erase_if(all, [](const Agreement& one) { return one.compared == 0; });
  for (Agreement& one : all) {
    one.rms_sigmas = std::sqrt(one.rms_sigmas / one.compared);
    one.rms_difference = std::sqrt(one.rms_difference / one.compared);
  }
  return all;
}

}  // namespace spu
