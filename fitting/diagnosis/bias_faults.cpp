#include "fitting/diagnosis/bias_faults.h"

#include "fitting/diagnosis/circuit_evidence.h"
#include "spu/base/indices.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/setting_space.h"
#include "spu/readout/readout.h"
#include "spu/signal/moments.h"

namespace spu::diagnosis {
namespace {

/// A mean is predicted no better than this share of the means' spread, by the parts' tolerances.
constexpr double kMeanTolerance = 0.05;
/// A stuck bias must take away this share of the means' misfit.
constexpr double kExplainedShare = 0.4;
constexpr int kTriedValues = 4096;

/// Channels × captures. A channel that was not read has no weight.
struct Means {
  Matrix measured, weights;

  /// Half the chi-squared, with each channel's offset free.
  double Cost(const Matrix& predicted) const {
    const Eigen::ArrayXXd off = measured - predicted, w = weights;
    const Eigen::ArrayXd offsets = (w * off).rowwise().sum() / (w.rowwise().sum() + 1e-300);
    return (w * (off.colwise() - offsets).square()).sum() / 2;
  }
};

Matrix Predicted(const Run& run, const Device& device) {
  Matrix means(device.ChannelCount(), run.captures.size());
  for (Index c = 0; c < means.cols(); ++c)
    means.col(c) = RestingOutputs(ObservedModel(device, run.captures[c].setting));
  return means;
}

Means MeansOf(const Run& run, const Device& device, const Matrix& predicted) {
  Means means{Matrix::Zero(predicted.rows(), predicted.cols()),
              Matrix::Zero(predicted.rows(), predicted.cols())};
  const Matrix swings = predicted.colwise() - predicted.rowwise().mean();
  for (Index c = 0; c < predicted.cols(); ++c) {
    const Capture& capture = run.captures[c];
    if (capture.left_out) continue;
    const std::vector<ChannelMoments> moments = MeasureMoments(capture.stream, capture.samples);
    for (const int channel : ThoseRead(capture.channels, device.UsableChannels())) {
      const ChannelMoments& own = moments[ColumnOf(capture.channels, channel)];
      const Eigen::Map<const Vector> stretches(own.stretch_means.data(),
                                               std::ssize(own.stretch_means));
      const auto count = static_cast<double>(stretches.size());
      const double of_noise =
          (stretches.array() - own.mean).square().mean() / std::max(count - 1, 1.0);
      means.measured(channel, c) = own.mean;
      means.weights(channel, c) =
          1 /
          (of_noise + kMeanTolerance * kMeanTolerance * swings.col(c).cwiseAbs2().mean() + 1e-60);
    }
  }
  return means;
}

}  // namespace

std::vector<StuckBias> FindStuckBiases(const Run& run, Device& fitted) {
  std::vector<Knob> biases = SettingSpace(fitted).Biases();
  if (biases.empty() || run.captures.size() < 2) return {};
  const Means means = MeansOf(run, fitted, Predicted(run, fitted));
  std::vector<StuckBias> found;
  while (!biases.empty()) {
    const double before = means.Cost(Predicted(run, fitted));
    StuckBias best;
    for (const Knob& bias : biases) {
      const int control = FindControl(fitted.TheCircuit(), bias.name);
      const auto stuck_at = [&](double value) {
        Device trial = fitted;
        trial.TheCircuit().controls[control].stuck = value;
        return Predicted(run, trial);
      };
      // The means are linear in a bias, so its two ends give all between.
      const double low = bias.values.front(), high = bias.values.back();
      const Matrix at_low = stuck_at(low), slope = (stuck_at(high) - at_low) / (high - low);
      const int stride = 1 + bias.Last() / kTriedValues;
      for (int position = bias.rest % stride; position <= bias.Last(); position += stride) {
        const double value = bias.values[position],
                     gain = before - means.Cost(at_low + (value - low) * slope);
        // Where the means cannot tell, a bias is taken to be at rest.
        const double credit = position == bias.rest ? kDistinctLogRatio : 0;
        if (gain + credit > best.log_ratio) best = {control, value, gain + credit};
      }
    }
    if (best.log_ratio < 2 * kSureLogRatio || best.log_ratio < kExplainedShare * before) break;
    CircuitControl& control = fitted.TheCircuit().controls[best.control];
    control.stuck = best.value;
    std::erase_if(biases, [&](const Knob& bias) { return bias.name == control.name; });
    found.push_back(best);
  }
  return found;
}

}  // namespace spu::diagnosis
