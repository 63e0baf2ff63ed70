#include "spu/engine/step_choice.h"

#include <bit>
#include "spu/base/error.h"
#include "spu/engine/stepper.h"

namespace spu {
namespace {

constexpr int kMostSteps = 2048;

/// The outputs of some paths, one after the other. Those of a drive start at even distances along
/// it.
Matrix Trials(const Model& model, Stimulus stimulus, int steps, int cuts, Index samples) {
  const SteppedCircuit circuit(model, 1 / (model.sample_rate_hz * steps * cuts), stimulus.drive);
  Stepper stepper(std::vector(Stepper::kMostLanes, &circuit), kNewtonTolerance / 10);
  std::vector<Feed> feeds;
  for (size_t lane = 0; lane < Stepper::kMostLanes; ++lane) {
    stimulus.key.capture = lane;
    if (stimulus.drive >= 0)
      stimulus.first = std::max<Index>(0, stimulus.samples->size() - samples) *
                       static_cast<Index>(lane) / (Stepper::kMostLanes - 1);
    feeds.emplace_back(model, stimulus, steps, cuts);
  }
  Matrix all(circuit.outputs, samples * Stepper::kMostLanes);
  const Index block = std::min(Feed::kBlock, samples);
  for (Index done = 0; done < all.cols();) {
    std::vector<const Matrix*> sources;
    for (Feed& feed : feeds) sources.push_back(&feed.Next(block));
    for (const Matrix& outputs : stepper.Run(sources, Index{steps} * cuts))
      all.middleCols(std::exchange(done, done + block), block) = outputs;
  }
  return all;
}

/// The rule's error falls with the square of the step, so a halving takes three quarters of it
/// away.
double ErrorOf(const Model& model, const Stimulus& stimulus, int steps, Index samples) {
  // Two paths may part for a while at the top of a barrier, however alike they are. So the samples
  // that are apart by this share of their variance are left out, if they are few, and so are the
  // worst of the others.
  constexpr double kApart = 0.01, kFew = 0.1, kWorst = 0.02;
  const Matrix coarse = Trials(model, stimulus, steps, 1, samples),
               fine = Trials(model, stimulus, steps, 2, samples);
  const Vector sizes = (fine.colwise() - fine.rowwise().mean()).rowwise().norm();
  double worst = 0;
  for (Index i = 0; i < fine.rows(); ++i) {
    Vector squares = (coarse.row(i) - fine.row(i)).cwiseAbs2();
    const auto count = static_cast<double>(squares.size()),
               apart = static_cast<double>(
                   (count * squares.array() > kApart * sizes[i] * sizes[i]).count());
    const auto kept = static_cast<Index>((1 - kWorst) * count - std::min(apart, kFew * count));
    std::nth_element(squares.begin(), squares.begin() + kept, squares.end());
    worst = std::max(
        worst, std::sqrt(squares.head(kept).sum()) / (sizes[i] + 1e-6 * sizes.maxCoeff() + 1e-300));
  }
  return worst * 4 / 3;
}

}  // namespace

StepChoice ChooseSteps(const Model& model, const Stimulus& stimulus, double accuracy) {
  constexpr double kMemoriesOfTrial = 4, kMemoriesOfRunUp = 12, kMargin = 1.05;
  constexpr Index kLongestTrial = 64 * Feed::kBlock, kShortestTrial = 16;
  constexpr int kProbingSteps = 7;
  // A chip must not be averaged with the next.
  const int multiple = model.chip_clock_hz > 0 ? model.chips_per_frame : 1;
  const double memory =
      SteppedCircuit(model, 1 / (model.sample_rate_hz * kProbingSteps), stimulus.drive)
          .MemorySteps() /
      kProbingSteps;
  const auto blocks = [](double samples, int64_t most) {
    return std::min<int64_t>(most, (1 + std::llround(samples / Feed::kBlock)) * Feed::kBlock);
  };
  Index samples = blocks(kMemoriesOfTrial * memory, kLongestTrial);
  double before = std::numeric_limits<double>::infinity();
  for (int steps = multiple;;) {
    // A step that is far too long may have no solution. One that still has none when it is short is
    // real.
    constexpr int kShortStep = 64;
    const double error =
        steps < kShortStep
            ? UnlessFails([&] { return ErrorOf(model, stimulus, steps, samples); }).value_or(1)
            : ErrorOf(model, stimulus, steps, samples);
    if (error <= accuracy)
      return {{steps, error},
              blocks(kMemoriesOfRunUp * memory + 2 * Feed::kBlock, int64_t{1} << 20)};
    // The paths of a circuit that is chaotic, or that oscillates, part at any step. Shorter ones do
    // not.
    if (error > before / 2 && steps > kShortStep / 4 && samples > kShortestTrial) {
      samples = std::max<Index>(
          kShortestTrial, static_cast<Index>(std::bit_floor(static_cast<uint64_t>(samples))) / 4);
      before = std::numeric_limits<double>::infinity();
      continue;
    }
    if (steps >= kMostSteps)
      Refuse(
          "the circuit has a part so fast that {} steps to a sample leave an error of {:.2g}; give "
          "that as --accuracy, or a higher rate",
          steps, error);
    const double factor = std::min(4.0, kMargin * std::sqrt(error / accuracy));
    before = factor > 2 ? error : std::numeric_limits<double>::infinity();
    steps = multiple *
            static_cast<int>(std::ceil(std::min<double>(kMostSteps, steps * factor) / multiple));
  }
}

}  // namespace spu
