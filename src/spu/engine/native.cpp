#include "spu/engine/native.h"

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/interrupt.h"
#include "spu/base/parallel.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/quantities.h"
#include "spu/engine/lane_engine.h"
#include "spu/engine/normals.h"
#include "spu/engine/playing.h"
#include "spu/engine/recursion.h"
#include "spu/readout/direct_paths.h"

namespace spu {
namespace {

/// Chip by chip in double precision, after a run-up.
void RunOnChips(const Model& model, const SampledModel& sampled, const ChipSource& source,
                int64_t samples, const StreamKey& key, const PathSink& sink) {
  constexpr int64_t kBlock = 1024;
  constexpr double kRunUpDecays = 36, kMostWithGaussianNoise = 1e6;
  const SampledProcess& process = sampled.Process();
  double run_up = kRunUpDecays * process.DecaySamples();
  Vector state = Vector::Zero(process.transition.rows());
  Matrix root, normals(state.size(), kBlock);
  if (sampled.HasGaussianSources()) {
    // The slowest modes are then those of sloped sources, which a draw puts at equilibrium at once.
    state = DrawStart(process.covariance, key);
    root = SquareRoot(sampled.GaussianNoise());
    run_up = std::min(run_up, kMostWithGaussianNoise);
  }
  if (!(run_up < 1e9)) Refuse("the circuit takes over a billion samples to settle");
  const Matrix inputs = sampled.ChipInputs();
  std::vector<int> played;
  for (const Source& one : model.Sources(true)) played.push_back(one.index);
  Eigen::MatrixX<int8_t> chips(source.Sources(), kBlock * model.chips_per_sample);
  for (int64_t first = -kBlock * (static_cast<int64_t>(run_up) / kBlock + 1); first < samples;
       first += kBlock) {
    CheckInterrupt();
    source.Fill(first * model.chips_per_sample, chips.cols(), chips.data());
    const Matrix signs = chips(played, Eigen::all).cast<double>();
    Matrix path = Product(inputs, signs.reshaped(inputs.cols(), kBlock));
    if (root.size() > 0) {
      FillNormals(key, first, std::span(normals.data(), normals.size()));
      MultiplyInto(root, normals, 1, path);
    }
    for (Index i = 0; i < kBlock; ++i) state = path.col(i) += process.transition * state;
    if (first >= 0) sink(path.leftCols(std::min(kBlock, samples - first)), first);
  }
}

/// Plays a whole device's model in double precision, for any size and any memory.
void PlayExactly(const Device& device, const Model& model, const CaptureRequest& request,
                 const std::vector<Quantity>& quantities, uint64_t seed, int threads,
                 const PathSink& sink) {
  const SampledModel sampled(model);
  const SampledProcess& process = sampled.Process();
  const Index channels = device.ChannelCount();
  Matrix output(channels * std::ssize(quantities), process.transition.rows());
  for (Index i = 0; i < std::ssize(quantities); ++i)
    output.middleRows(i * channels, channels) = OutputOf(quantities[i], device, model, sampled);
  // Only a passive board has quantities other than its voltages, and it rests at 0.
  const Vector resting = RestingOutputs(model).replicate(std::ssize(quantities), 1);
  const PathSink read = [&](const Eigen::Ref<const Matrix>& states, int64_t first) {
    sink(Product(output, states).colwise() + resting, first);
  };
  const StreamKey key{seed, Purpose::kDenseNoise, request.stream};
  if (!model.Sources(true).empty()) {
    RunOnChips(model, sampled, ChipsOf(device, request.setting, seed, request.stream),
               request.samples, key, read);
    return;
  }
  RunRecursion(process.transition, model.passive_board ? process.Noise() : sampled.GaussianNoise(),
               DrawStart(process.covariance, key), request.samples, key, threads, read);
}

class NativeBackend : public Backend {
 public:
  NativeBackend(Device device, uint64_t seed, int threads)
      : device_(std::move(device)), seed_(seed), threads_(ResolveThreads(threads)) {
    CheckPlayable(device_);
    RequireNative(device_);
  }

  double SampleRateHz() const override { return device_.sample_rate_hz; }
  std::string Description() const override {
    return fmt::format("simulated on the native engine, seed {}", seed_);
  }

  void Take(const std::vector<CaptureRequest>& requests, const CaptureSink& sink) override {
    for (const CaptureRequest& request : requests) request.setting.ValidateFor(device_);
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

 private:
  void TakeInDoublePrecision(const CaptureRequest& request, const SampleSink& sink) const {
    const SeededDigitizer digitizer(device_, seed_, request.stream);
    PlayExactly(device_, PlayedModel(device_, request.setting, Indices(device_.ChannelCount())),
                request, {Quantity::kVoltage}, seed_, threads_,
                [&](const Eigen::Ref<const Matrix>& volts, int64_t first) {
                  digitizer.Pass(volts, first, sink);
                });
  }

  Device device_;
  uint64_t seed_;
  int threads_;
};

}  // namespace

std::unique_ptr<Backend> MakeNativeBackend(const Device& device, uint64_t seed, int threads) {
  return std::make_unique<NativeBackend>(device, seed, threads);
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
