// The hot loops, each on one thread. "flops" counts the multiplications and additions of the
// algorithm's own arithmetic, and not those that make random numbers.

#include <benchmark/benchmark.h>
#include <hwy/targets.h>

#include "fitting/starts/first_guess.h"
#include "fitting/starts/restarts.h"
#include "spu/acquire/take_run.h"
#include "spu/board/presets.h"
#include "spu/engine/lane_engine.h"
#include "spu/engine/native.h"
#include "spu/engine/recursion.h"
#include "spu/lab/targets.h"
#include "spu/linalg/dense.h"
#include "spu/signal/welch.h"
#include "spu/system/lowering.h"

namespace spu {
namespace {

void Count(benchmark::State& state, double items, double flops_each) {
  state.counters["items"] = {items, benchmark::Counter::kIsIterationInvariantRate};
  state.counters["flops"] = {items * flops_each, benchmark::Counter::kIsIterationInvariantRate};
}

void FillNormals(benchmark::State& state) {
  kernels::LaneRandom random{};
  for (size_t lane = 0; lane < kernels::kLanes; ++lane)
    random.Seed(lane, StreamKey{}.Bits(0, lane));
  AlignedVector<float> out(512);
  while (state.KeepRunning()) kernels::FillNormals(random, out.size(), out.data());
  Count(state, 512, 0);
}
BENCHMARK(FillNormals);

/// Eight cells with all couplers closed: lossless (16 states), lossy (44), or LFSR-driven (52).
void RunFilter(benchmark::State& state) {
  Device device = ScatteredDevice(NominalDevice(), 1);
  for (Coupler& coupler : device.couplers) coupler.series_ohm *= state.range() > 16 ? 1 : 0;
  if (state.range() == 52) device.noise_source = NoiseSource{NoiseSource::Kind::kLfsr, 12e6, 8e6};
  const auto engine = LaneEngine::Make(device, AllPlus(device, 3), 1, 0);
  LaneEngine::Workspace work;
  while (state.KeepRunning()) engine->Compute(1, engine->ChunkSamples(), work);
  Count(state, engine->ChunkSamples(), 2.0 * state.range() * (8 + 2 + 8));
}
BENCHMARK(RunFilter)->Arg(16)->Arg(44)->Arg(52);

/// As on a processor that has no AVX-512.
void RunFilterWithAvx2(benchmark::State& state) {
  hwy::DisableTargets(HWY_AVX3 | HWY_AVX3_DL);
  RunFilter(state);
  hwy::DisableTargets(0);
}
BENCHMARK(RunFilterWithAvx2)->Arg(16)->Arg(44);

void RunPlainRecursion(benchmark::State& state) {
  const Index size = state.range(), samples = std::max<Index>(1 << 15, (1 << 24) / size);
  const Matrix transition = Matrix::Random(size, size) * std::sqrt(3.0 / size) / 2;
  const Matrix noise = Gram(transition) + Matrix::Identity(size, size);
  while (state.KeepRunning())
    RunRecursion(transition, noise, Vector::Zero(size), samples, {}, 1,
                 [](const auto&, int64_t) {});
  Count(state, samples, 3.0 * size * size);
}
BENCHMARK(RunPlainRecursion)->Arg(128)->Arg(1024);

void Gemm(benchmark::State& state) {
  const Index size = state.range();
  const Matrix a = Matrix::Random(size, size), b = Matrix::Random(size, 1024);
  Matrix c(size, 1024);
  while (state.KeepRunning()) MultiplyInto(a, b, 0, c);
  Count(state, 1024, 2.0 * size * size);
}
BENCHMARK(Gemm)->Arg(128)->Arg(1024);

/// Eight channels in segments of 1,024, with cross spectra if the argument is 1.
void Welch(benchmark::State& state) {
  const Eigen::MatrixXf samples = Eigen::MatrixXf::Random(8, 1 << 20);
  const SampleStream stream = [&](const SampleSink& sink) {
    sink({std::span(samples.data(), samples.size()), 8});
  };
  while (state.KeepRunning()) Welch(stream, 1, {.cross = state.range() == 1, .threads = 1});
  // A transform of N points is counted as 5 N log2 N.
  Count(state, samples.cols(), 8 * (50 + 4 + 4) + state.range() * 28 * 8);
}
BENCHMARK(Welch)->Arg(0)->Arg(1);

/// One cell's fit, from its spectrum on.
void FirstGuess(benchmark::State& state) {
  const Device nominal = NominalDevice(1);
  const Run run = TakeRun(*MakeNativeBackend(ScatteredDevice(nominal, 1), 1),
                          {{{Setting::Uncoupled(nominal, 3), 1 << 18}}});
  const std::vector<SpectralDataset> datasets = {
      MakeDataset(MeasureCapture(run, 0, SystemOf(nominal)->instruments, 128), {0})};
  while (state.KeepRunning())
    FitWithRestarts(FirstGuess(DeviceState::Of(nominal), datasets, 1), datasets, 1);
  Count(state, 1, 0);
}
BENCHMARK(FirstGuess);

}  // namespace
}  // namespace spu
