#include "spu/engine/stepped_player.h"

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/circuit/active.h"
#include "spu/engine/playing.h"
#include "spu/engine/stepper.h"
#include "spu/readout/large_signals.h"

namespace spu {
namespace {

/// Reads each output at its own delay, to the nearest step.
class DelayLine {
 public:
  DelayLine(const Model& model, int steps) : steps_(steps) {
    for (const Output& output : model.outputs)
      shifts_.push_back(std::llround(output.delay_s.value * model.sample_rate_hz * steps));
    const auto [least, most] = std::ranges::minmax(shifts_);
    lead_ = (std::max<Index>(most, 0) + steps - 1) / steps;
    kept_.setZero(std::ssize(shifts_), lead_ * steps + std::max<Index>(-least, 0));
  }

  /// The outputs of so many steps are needed for a sample, and they come so many samples late.
  Index Stride() const { return kept_.cols() == 0 ? steps_ : 1; }
  Index Lead() const { return lead_; }

  Matrix Pass(Matrix path) {
    if (kept_.cols() == 0) return path;
    const Matrix all = (Matrix(kept_.rows(), kept_.cols() + path.cols()) << kept_, path).finished();
    const Matrix samples =
        Matrix::NullaryExpr(all.rows(), path.cols() / steps_, [&](Index i, Index t) {
          return all(i, kept_.cols() + (t + 1 - lead_) * steps_ - 1 + shifts_[i]);
        });
    kept_ = all.rightCols(kept_.cols());
    return samples;
  }

 private:
  Index steps_, lead_ = 0;
  std::vector<Index> shifts_;
  Matrix kept_;
};

}  // namespace

bool NeedsStepping(const Device& device, const Setting& setting) {
  if (!device.circuit || !IsNonlinear(device)) return false;
  const Model model = ModelOf(device, setting);
  if (!Bends(model) || !WhyNotStepped(model).empty()) return false;
  return !IsStable(model) || FindLargeSignal(device, {setting});
}

SteppedPlayer::SteppedPlayer(const Device& device, const Setting& setting, uint64_t seed,
                             double accuracy, const std::optional<RecordedDrive>& drive)
    : device_(device),
      setting_(setting),
      seed_(seed),
      model_(PlayedModel(device, setting, Indices(device.ChannelCount()))) {
  constexpr double kOfNoise = 5e-3, kOfDrive = 2e-4;
  constexpr int kStepsForDelays = 32;
  if (const std::string why = WhyNotStepped(model_); !why.empty())
    Refuse("the native engine cannot play a drive on this circuit, as {}", why);
  if (drive) {
    stimulus_.drive = AddDrive(drive->source, model_);
    stimulus_.samples = drive->samples;
  }
  model_ = WithoutFaintSources(std::move(model_), stimulus_.drive);
  choice_ = ChooseSteps(model_, StimulusOf(0),
                        accuracy > 0 ? accuracy
                        : drive      ? kOfDrive
                                     : kOfNoise);
  if (drive) choice_.run_up = 0;
  int& steps = choice_.integrator.steps_per_sample;
  if (std::ranges::any_of(model_.outputs, [](const Output& one) { return one.delay_s.value != 0; }))
    steps *= (kStepsForDelays + steps - 1) / steps;
  circuit_.emplace(model_, 1 / (model_.sample_rate_hz * steps), stimulus_.drive);
}

Stimulus SteppedPlayer::StimulusOf(uint64_t stream) const {
  Stimulus stimulus = stimulus_;
  stimulus.key = {seed_, Purpose::kDenseNoise, stream};
  if (model_.chip_clock_hz > 0) stimulus.chips = ChipsOf(device_, setting_, seed_, stream);
  return stimulus;
}

void SteppedPlayer::Play(std::span<const CaptureRequest> requests,
                         const std::function<void(size_t, const Matrix&)>& sink) const {
  const int steps = choice_.integrator.steps_per_sample;
  Stepper stepper(std::vector(requests.size(), &circuit_.value()), kNewtonTolerance);
  std::vector<Feed> feeds;
  for (const CaptureRequest& request : requests)
    feeds.emplace_back(model_, StimulusOf(request.stream), steps);
  std::vector delays(requests.size(), DelayLine(model_, steps));
  const int64_t samples = requests[0].samples;
  for (int64_t first = -choice_.run_up - delays[0].Lead(); first < samples; first += Feed::kBlock) {
    std::vector<const Matrix*> sources;
    for (Feed& feed : feeds) sources.push_back(&feed.Next(Feed::kBlock));
    std::vector<Matrix> paths = stepper.Run(sources, delays[0].Stride());
    const int64_t from = std::max<int64_t>(0, -first),
                  to = std::min<int64_t>(Feed::kBlock, samples - first);
    for (size_t lane = 0; lane < paths.size(); ++lane) {
      const Matrix block = delays[lane].Pass(std::move(paths[lane]));
      if (to > from) sink(lane, block.middleCols(from, to - from));
    }
  }
}

}  // namespace spu
