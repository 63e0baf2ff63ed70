#include "fitting/data/spectra/own_lines.h"

#include "fitting/data/spectra/model_spectra.h"
#include "spu/base/indices.h"
#include "spu/circuit/active.h"
#include "spu/linalg/dense.h"

namespace spu {

std::vector<Ringing> ResonancesOf(const State& state, const Setting& setting) {
  // A broader peak than this is found without any help, and a larger circuit would take too long.
  constexpr double kLeastQ = 2;
  constexpr int kMostNodes = 100;
  std::vector<Ringing> all;
  // Trial values may make a circuit unstable.
  const auto drift = UnlessFails([&] {
    const Model model = state.system->At(
        state.values, {0, setting, Indices(state.system->instruments.ChannelCount())});
    return model.network.nodes > kMostNodes ? Matrix() : ReduceActive(model).drift;
  });
  if (!drift || drift->size() == 0) return all;
  for (const Complex pole : Eigenvalues(*drift)) {
    const Ringing one{pole.imag() / (2 * std::numbers::pi), -pole.real() / std::numbers::pi};
    if (one.hz > kLeastQ * one.width_hz) all.push_back(one);
  }
  return all;
}

double SeenAt(double hz, const System& system, const SpectralDataset& dataset) {
  return dataset.Aliased() ? std::abs(std::remainder(hz, dataset.RateHz(system))) : hz;
}

std::vector<Ringing> ResonancesSeen(const State& state, const SpectralDataset& dataset) {
  std::vector<Ringing> all = ResonancesOf(state, dataset.setting);
  for (Ringing& one : all) one.hz = SeenAt(one.hz, *state.system, dataset);
  return all;
}

std::vector<Line> WithoutWanderingSpurs(std::vector<Line> lines) {
  std::erase_if(lines, [](const Line& line) { return line.wander_hz > 0 && !line.hum; });
  return lines;
}

void KeepOnlyForeign(std::vector<Line>& lines, const Vector& frequency_hz, const Matrix& model,
                     const std::vector<Ringing>& resonances, double scatter) {
  // The model has seen only the skirts of such a peak so far, so it may miss the top by a little.
  constexpr double kMissedBy = 0.003;
  // A peak that stands out half as much in the model is taken for the same.
  const std::vector<Line> own = FindLines(frequency_hz, model, scatter / 4, 4);
  std::erase_if(lines, [&](const Line& line) {
    const double margin =
        std::max(line.extent.high_hz - line.extent.low_hz, kMissedBy * line.frequency_hz);
    const auto near = [&](double hz) { return std::abs(hz - line.frequency_hz) < margin; };
    // A resonance counts even while the model has it too faint to make a peak.
    const auto narrow = [&](const Ringing& one) {
      return near(one.hz) && one.width_hz < line.extent.high_hz - line.extent.low_hz;
    };
    const auto same = [&](const Line& peak) { return near(peak.frequency_hz); };
    return !line.faint && (std::any_of(resonances.begin(), resonances.end(), narrow) ||
                           std::any_of(own.begin(), own.end(), same));
  });
}

void KeepOnlyForeign(std::vector<Line>& lines, const State& state, const SpectralDataset& finest) {
  if (lines.empty()) return;
  const Matrix packed = ModelSpectra(state, finest)[0];
  const Matrix own = packed(Eigen::seqN(0, finest.Size(), finest.Size() + 1), Eigen::all);
  KeepOnlyForeign(lines, finest.Frequencies(), own.transpose() * (2 / finest.RateHz(*state.system)),
                  ResonancesSeen(state, finest), finest.scatter[0]);
}

void KeepOnlyFarFromResonances(std::vector<Line>& lines, const State& nominal,
                               const SpectralDataset& finest) {
  constexpr double kFarthest = 1.5, kWidestInBins = 30;
  if (lines.empty()) return;
  for (const Ringing& one : ResonancesSeen(nominal, finest)) {
    std::erase_if(lines, [&](const Line& line) {
      return !line.hum && one.width_hz < kWidestInBins * finest.bin_hz &&
             std::abs(std::log(line.frequency_hz / one.hz)) < std::log(kFarthest);
    });
  }
}

}  // namespace spu
