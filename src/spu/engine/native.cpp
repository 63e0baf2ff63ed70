#include "spu/engine/native.h"

#include <utility>
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/interrupt.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/base/text.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/quantities.h"
#include "spu/engine/chip_player.h"
#include "spu/engine/lane_engine.h"
#include "spu/engine/normals.h"
#include "spu/engine/playing.h"
#include "spu/engine/recursion.h"
#include "spu/engine/stepped_player.h"
#include "spu/engine/stepper.h"
#include "spu/readout/direct_paths.h"
#include "spu/readout/large_signals.h"

namespace spu {
namespace {

/// A row over a model's states for each quantity of each channel.
Matrix OutputsOf(const std::vector<Quantity>& quantities, const Device& device, const Model& model,
                 const SampledModel& sampled) {
  const Index channels = device.ChannelCount();
  Matrix output(channels * std::ssize(quantities), sampled.Process().transition.rows());
  for (Index i = 0; i < std::ssize(quantities); ++i)
    output.middleRows(i * channels, channels) = OutputOf(quantities[i], device, model, sampled);
  return output;
}

/// Plays a whole device's model in double precision, for any size and any memory. What the chips
/// make and what the Gaussian sources make are played apart, and added.
void PlayExactly(const Device& device, const Model& model, const CaptureRequest& request,
                 const std::vector<Quantity>& quantities, uint64_t seed, int threads,
                 const PathSink& sink) {
  const auto keeps = quantities == std::vector{Quantity::kVoltage}
                         ? SampledModel::Keeps::kOutputs
                         : SampledModel::Keeps::kEveryNode;
  std::optional<ChipPlayer> player;
  if (model.chip_clock_hz > 0) {
    const Model part = model.Only(true);
    const SampledModel sampled(part, 0, keeps);
    player.emplace(part, sampled, OutputsOf(quantities, device, part, sampled),
                   ChipsOf(device, request.setting, seed, request.stream),
                   StreamKey{seed, Purpose::kChips, request.stream});
  }
  // Only a passive board has quantities other than its voltages, and it rests at 0.
  const Vector resting = BiasedOutputs(model).replicate(std::ssize(quantities), 1);
  const auto pass = [&](Matrix values, int64_t first) {
    if (player) values += player->Next(values.cols());
    sink(values.colwise() += resting, first);
  };
  const Model gaussian = model.Only(false);
  if (player && gaussian.sources.empty()) {
    constexpr int64_t kBlock = 1024;
    for (int64_t first = 0; first < request.samples; first += kBlock)
      pass(Matrix::Zero(resting.size(), std::min(kBlock, request.samples - first)), first);
    return;
  }
  const SampledModel sampled(gaussian, 0, keeps);
  const SampledProcess process = SkewedProcess(gaussian, sampled);
  const bool skewed = !gaussian.SampledAtFrames();
  const Matrix output = skewed ? process.output : OutputsOf(quantities, device, gaussian, sampled);
  const StreamKey key{seed, Purpose::kDenseNoise, request.stream};
  RunRecursion(process.transition,
               model.passive_board || skewed ? process.Noise() : sampled.GaussianNoise(),
               DrawStart(process.covariance, key), request.samples, key, threads,
               [&](const Eigen::Ref<const Matrix>& states, int64_t first) {
                 pass(Product(output, states), first);
               });
}

/// The source that a drive is for.
std::string DrivenSource(const Device& device, const std::string& named) {
  if (!device.circuit) Refuse("a drive can only be played on a circuit");
  std::vector<std::string> names;
  for (const NoisySource& source : device.circuit->sources) names.push_back(source.name);
  if (named.empty() && names.size() != 1)
    Refuse("--drive must say which source plays the input{}",
           names.empty() ? "" : ": one of " + Listed(names));
  return named.empty() ? names[0] : named;
}

class NativeBackend : public Backend {
 public:
  NativeBackend(Device device, uint64_t seed, int threads, const NativeOptions& options)
      : device_(std::move(device)),
        seed_(seed),
        threads_(ResolveThreads(threads)),
        accuracy_(options.accuracy) {
    if (accuracy_ != 0 && !(accuracy_ >= 1e-6 && accuracy_ <= 0.2))
      Refuse("accuracy: found {:g}, expected 1e-06 to 0.2", accuracy_);
    if (options.drive.size() > 0) {
      drive_ = {DrivenSource(device_, options.driven_source),
                std::make_shared<const Vector>(options.drive)};
      // That source makes no noise, so it needs no density.
      for (NoisySource& source : device_.TheCircuit().sources) {
        if (Lower(source.name) == Lower(drive_->source)) source = {source.name, 1e-30};
      }
    }
    CheckPlayable(device_);
    may_step_ = device_.circuit && (drive_ || IsNonlinear(device_));
  }

  double SampleRateHz() const override { return device_.sample_rate_hz; }
  std::string Description() const override {
    return fmt::format("simulated on the native engine, seed {}", seed_);
  }
  Integrator IntegratorFor(const Setting& setting) override {
    const SteppedPlayer* player = PlayerFor(setting);
    return player != nullptr ? player->Steps() : Integrator();
  }

  void Take(const std::vector<CaptureRequest>& requests, const CaptureSink& read) override {
    const CaptureSink sink = ReadingChannels(requests, read);
    for (const CaptureRequest& request : requests) request.setting.ValidateFor(device_);
    for (size_t first = 0, end = 0; first < requests.size(); first = end) {
      const bool stepped = PlayerFor(requests[first].setting) != nullptr;
      while (end < requests.size() && (PlayerFor(requests[end].setting) != nullptr) == stepped)
        ++end;
      const std::span some(&requests[first], end - first);
      const CaptureSink forward = [&](size_t index, const SampleBlock& block) {
        sink(first + index, block);
      };
      stepped ? TakeStepped(some, forward) : TakeExactly(some, forward);
    }
  }

 private:
  /// Null for a setting that is played exactly.
  const SteppedPlayer* PlayerFor(const Setting& setting) {
    if (!may_step_) return nullptr;
    const auto [place, is_new] = players_.try_emplace({setting.noise, setting.controls});
    if (is_new && (drive_ || NeedsStepping(device_, setting)))
      place->second = std::make_unique<SteppedPlayer>(device_, setting, seed_, accuracy_, drive_);
    return place->second.get();
  }

  /// Short captures of one setting are played side by side, and on all threads. They must wait in
  /// memory for their turn, so a long one is played alone.
  void TakeStepped(std::span<const CaptureRequest> requests, const CaptureSink& sink) {
    constexpr int64_t kMostWaitingValues = 1 << 20;
    const auto is_short = [&](const CaptureRequest& one) {
      return one.samples * device_.ChannelCount() <= kMostWaitingValues;
    };
    std::vector<std::span<const CaptureRequest>> batches;
    std::vector<const SteppedPlayer*> players;
    for (const CaptureRequest& request : requests) {
      const SteppedPlayer* player = PlayerFor(request.setting);
      const bool joins = !batches.empty() && player == players.back() && is_short(request) &&
                         request.samples == batches.back()[0].samples &&
                         batches.back().size() < Stepper::kMostLanes;
      if (joins) batches.back() = {batches.back().data(), batches.back().size() + 1};
      if (!joins) batches.emplace_back(&request, 1);
      if (!joins) players.push_back(player);
    }
    std::vector<std::vector<std::vector<Matrix>>> waiting(threads_);
    OrderedPipeline(
        std::ssize(batches), threads_,
        [&](int64_t batch, int slot) {
          waiting[slot].assign(batches[batch].size(), {});
          if (is_short(batches[batch][0]))
            players[batch]->Play(batches[batch], [&](size_t lane, const Matrix& volts) {
              waiting[slot][lane].push_back(volts);
            });
        },
        [&](int64_t batch, int slot) {
          for (size_t lane = 0; lane < batches[batch].size(); ++lane) {
            const CaptureRequest& request = batches[batch][lane];
            SeededDigitizer digitizer(device_, seed_, request.stream);
            const auto pass = [&](size_t /*lane*/, const Matrix& volts) {
              digitizer.Pass(volts, [&](const SampleBlock& block) {
                sink(&request - requests.data(), block);
              });
            };
            for (const Matrix& volts : waiting[slot][lane]) pass(lane, volts);
            if (!is_short(request)) players[batch]->Play(batches[batch], pass);
          }
        });
  }

  void TakeExactly(std::span<const CaptureRequest> requests, const CaptureSink& sink) {
    WarnOfLargeSignal(requests);
    std::vector<LaneEngine::Workspace> workspaces(threads_);
    std::vector<SampleBlock> blocks(threads_);
    // Engines are made a few at a time, so that a long plan neither waits for all nor holds all.
    const size_t at_once = 4 * workspaces.size();
    for (size_t first = 0; first < requests.size(); first += at_once) {
      std::vector<std::unique_ptr<LaneEngine>> engines(std::min(at_once, requests.size() - first));
      ParallelFor(std::ssize(engines), threads_, [&](int64_t i) {
        engines[i] = LaneEngine::Make(device_, requests[first + i].setting, seed_,
                                      requests[first + i].stream);
      });
      for (size_t i = 0; i < engines.size(); ++i) {
        const CaptureRequest& request = requests[first + i];
        const SampleSink forward = [&](const SampleBlock& block) { sink(first + i, block); };
        if (!engines[i]) {
          TakeInDoublePrecision(request, forward);
          continue;
        }
        const int64_t length = engines[i]->ChunkSamples();
        OrderedPipeline((request.samples + length - 1) / length, threads_,
                        [&](int64_t chunk, int slot) {
                          blocks[slot] = engines[i]->Compute(
                              chunk, std::min(length, request.samples - chunk * length),
                              workspaces[slot]);
                        },
                        [&](int64_t, int slot) { forward(blocks[slot]); });
      }
    }
  }

  void WarnOfLargeSignal(std::span<const CaptureRequest> requests) {
    if (std::exchange(has_played_, true)) return;
    std::vector<Setting> settings;
    for (const CaptureRequest& request : requests) settings.push_back(request.setting);
    if (const auto large = FindLargeSignal(device_, settings))
      Warn(large->message + ", or give --engine spice");
  }

  void TakeInDoublePrecision(const CaptureRequest& request, const SampleSink& sink) const {
    SeededDigitizer digitizer(device_, seed_, request.stream);
    PlayExactly(device_, PlayedModel(device_, request.setting, Indices(device_.ChannelCount())),
                request, {Quantity::kVoltage}, seed_, threads_,
                [&](const Eigen::Ref<const Matrix>& volts, int64_t /*first*/) {
                  digitizer.Pass(volts, sink);
                });
  }

  Device device_;
  uint64_t seed_;
  int threads_;
  double accuracy_;
  std::optional<RecordedDrive> drive_;
  bool has_played_ = false, may_step_ = false;
  std::map<std::pair<std::vector<double>, std::map<std::string, double>>,
           std::unique_ptr<SteppedPlayer>>
      players_;
};

}  // namespace

std::unique_ptr<Backend> MakeNativeBackend(const Device& device, uint64_t seed, int threads,
                                           const NativeOptions& options) {
  return std::make_unique<NativeBackend>(device, seed, threads, options);
}

void SimulateQuantities(const Device& device, const CaptureRequest& request,
                        const std::vector<Quantity>& quantities, uint64_t seed, int threads,
                        const PathSink& sink) {
  CheckPlayable(device);
  if (request.samples < 1)
    Refuse("the number of samples is {}, expected at least 1", request.samples);
  if (Device limited = device; !AssumeBandwidths(limited, request.setting).empty())
    Refuse("without its readout, the circuit has voltages of infinite variance");
  PlayExactly(device, ModelOf(device, request.setting), request, quantities, seed, threads, sink);
}

}  // namespace spu
