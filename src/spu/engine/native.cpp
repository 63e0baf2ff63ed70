#include "spu/engine/native.h"

#include "spu/base/error.h"
#include "spu/base/interrupt.h"
#include "spu/base/parallel.h"
#include "spu/circuit/sampled_model.h"
#include "spu/engine/digitizer.h"
#include "spu/engine/lane_engine.h"
#include "spu/engine/recursion.h"

namespace spu {
namespace {

/// Chip by chip in double precision, after a run-up from rest.
void RunOnChips(const Device& device, const CaptureRequest& request, const SampledModel& model,
                const ChipSource& source, const PathSink& sink) {
  constexpr int64_t kBlock = 1024;
  const double run_up = 36 * model.Process().DecaySamples();
  if (!(run_up < 1e9)) Refuse("the circuit takes over a billion samples to settle");
  const Matrix inputs = model.ChipInputs();
  const Matrix& transition = model.Process().transition;
  Eigen::MatrixX<int8_t> chips(inputs.cols(), kBlock);
  Vector state = Vector::Zero(transition.rows());
  for (int64_t first = -kBlock * (static_cast<int64_t>(run_up) / kBlock + 1);
       first < request.samples; first += kBlock) {
    CheckInterrupt();
    source.Fill(first * device.ChipsPerSample(), kBlock * device.ChipsPerSample(), chips.data());
    Matrix path = Product(inputs, chips.cast<double>());
    for (Index i = 0; i < kBlock; ++i) state = path.col(i) += transition * state;
    if (first >= 0) sink(path.leftCols(std::min(kBlock, request.samples - first)), first);
  }
}

class NativeBackend : public Backend {
 public:
  NativeBackend(Device device, uint64_t seed, int threads)
      : device_(std::move(device)), seed_(seed), threads_(ResolveThreads(threads)) {
    device_.Validate();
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
    const Digitizer digitizer(device_, seed_, request.stream);
    SimulateQuantities(device_, request, {Quantity::kVoltage}, seed_, threads_,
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
  device.Validate();
  if (request.samples < 1)
    Refuse("the number of samples is {}, expected at least 1", request.samples);
  const SampledModel model(Elaborate(device, request.setting));
  const SampledProcess& process = model.Process();
  const Index cells = device.CellCount();
  Matrix output(cells * std::ssize(quantities), process.transition.rows());
  for (Index i = 0; i < std::ssize(quantities); ++i)
    output.middleRows(i * cells, cells) = model.Output(quantities[i]);
  const PathSink read = [&](const Eigen::Ref<const Matrix>& states, int64_t first) {
    sink(Product(output, states), first);
  };
  if (device.noise_source) {
    RunOnChips(device, request, model,
               ChipSource(device.noise_source->kind, request.setting.noise, seed, request.stream),
               read);
    return;
  }
  const StreamKey key{seed, Purpose::kDenseNoise, request.stream};
  RunRecursion(process.transition, process.Noise(), DrawStart(process.covariance, key),
               request.samples, key, threads, read);
}

}  // namespace spu
