#include "spu/spice/transient.h"

#include <map>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/board/part_models.h"
#include "spu/circuit/active.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/sampling.h"
#include "spu/circuit/source_shapes.h"
#include "spu/engine/normals.h"
#include "spu/engine/playing.h"
#include "spu/linalg/dense.h"
#include "spu/signal/resample.h"
#include "spu/spice/schedule.h"

// The noise is a function of the sample's number. So a capture is cut into chunks that run side by
// side, each after a run-up over the noise that came before it, and they join without a seam.

namespace spu {
namespace {

/// All that the chunks of one setting share.
struct Prepared {
  Model model;
  WorkerDeck deck;
  Schedule schedule;
  /// What a linear circuit's constant sources add to its outputs, as its deck leaves them out.
  Vector resting;

  int64_t ChunkSamples() const {
    return static_cast<int64_t>(std::ceil(static_cast<double>(schedule.chunk) *
                                          (model.sample_rate_hz / model.FrameRateHz())));
  }
};

class SpiceBackend : public Backend {
 public:
  SpiceBackend(Device device, uint64_t seed, int threads, const SpiceOptions& options)
      : device_(std::move(device)),
        seed_(seed),
        threads_(ResolveThreads(threads)),
        accuracy_(options.accuracy),
        workers_(options.timeout_s) {
    CheckPlayable(device_);
    for (const PartModel& model : device_.models) NetlistOf(model);
    if (!(accuracy_ >= 1e-6 && accuracy_ <= 0.2))
      Refuse("accuracy: found {:g}, expected 1e-06 to 0.2", accuracy_);
  }

  double SampleRateHz() const override { return device_.sample_rate_hz; }
  std::string Description() const override {
    return fmt::format("simulated in ngspice, seed {}", seed_);
  }
  Integrator IntegratorFor(const Setting& setting) override {
    return Prepare(setting).schedule.integrator;
  }

  void Take(const std::vector<CaptureRequest>& requests, const CaptureSink& read) override {
    const CaptureSink sink = ReadingChannels(requests, read);
    std::vector<const Prepared*> prepared;
    std::vector<int64_t> first_jobs = {0};
    for (const CaptureRequest& request : requests) {
      prepared.push_back(&Prepare(request.setting));
      first_jobs.push_back(first_jobs.back() +
                           (request.samples - 1) / prepared.back()->ChunkSamples() + 1);
    }
    struct Piece {
      size_t index;
      int64_t first;
      Matrix volts;
    };
    std::optional<SeededDigitizer> digitizer;
    // Jobs go out in rounds, and not through a pipeline, so that a short one never waits on a long
    // one.
    const int64_t round = 16 * int64_t{threads_};
    for (int64_t start = 0; start < first_jobs.back(); start += round) {
      std::vector<std::optional<Piece>> pieces(std::min(round, first_jobs.back() - start));
      std::mutex mutex;
      size_t passed = 0;
      ParallelFor(std::ssize(pieces), threads_, [&](int64_t job) {
        const size_t index = std::upper_bound(first_jobs.begin(), first_jobs.end(), start + job) -
                             first_jobs.begin() - 1;
        const int64_t first = (start + job - first_jobs[index]) * prepared[index]->ChunkSamples();
        Piece piece{index, first, Simulate(requests[index], *prepared[index], first)};
        const std::lock_guard lock(mutex);
        pieces[job] = std::move(piece);
        while (passed < pieces.size() && pieces[passed]) {
          // Left empty if the sink throws, which stops the others from passing anything after it.
          const Piece next = *std::exchange(pieces[passed], std::nullopt);
          if (next.first == 0) digitizer.emplace(device_, seed_, requests[next.index].stream);
          digitizer->Pass(next.volts, [&](const SampleBlock& block) { sink(next.index, block); });
          ++passed;
        }
      });
    }
  }

 private:
  const Prepared& Prepare(const Setting& setting) {
    const Key key(setting.configuration, setting.noise, setting.controls);
    if (!prepared_.contains(key)) {
      setting.ValidateFor(device_);
      Model model = PlayedModel(device_, setting, Indices(device_.ChannelCount()));
      WorkerDeck deck = TransientDeck(model);
      try {
        if (model.large_signal) RequireStable(model);
      } catch (const InputError& error) {
        Warn(fmt::format("{}; so it is played as it oscillates or hops, if it stays finite",
                         error.what()));
      }
      Vector resting =
          deck.finds_operating_point ? Vector::Zero(device_.ChannelCount()) : BiasedOutputs(model);
      prepared_[key] = {std::move(model), std::move(deck), ScheduleFor(device_, setting, accuracy_),
                        std::move(resting)};
    }
    return prepared_[key];
  }

  /// The mean of each source over each step, one step to a column.
  Matrix Noise(const CaptureRequest& request, const Model& model, int steps, int64_t first,
               int64_t frames) const {
    const Index sources = std::ssize(model.sources);
    Matrix noise(sources, frames * steps);
    if (!model.Sources(false).empty()) {
      for (int64_t at = 0; at < frames; at += kSpicePage) {
        FillNormals({seed_, Purpose::kSpiceNoise, request.stream}, first + at,
                    std::span(noise.col(at * steps).data(),
                              std::min(kSpicePage, frames - at) * steps * sources));
      }
      if (FedAsDrawn(model)) {
        for (Index step = noise.cols() - 1; step > 0; --step)
          noise.col(step) = (noise.col(step) + noise.col(step - 1)) / 2;
        noise.col(0) /= 2;
      }
    }
    const int chips = model.chips_per_frame;
    Matrix swings;
    std::vector<int> pins;
    for (const Source& source : model.Sources(true)) pins.push_back(source.index);
    if (!pins.empty()) {
      const ChipSource source = ChipsOf(device_, request.setting, seed_, request.stream);
      Eigen::MatrixX<int8_t> signs(source.Sources(), frames * chips);
      source.Fill(first * chips, signs.cols(), signs.data());
      swings = Product(model.SupplyMixing(std::ssize(pins)),
                       Matrix(signs(pins, Eigen::all).cast<double>()));
    }
    for (Index k = 0; k < sources; ++k) {
      const Source& source = model.sources[k];
      const int pin = source.chips ? PositionOf(pins, source.index) : -1;
      for (Index step = 0; pin >= 0 && step < noise.cols(); ++step)
        noise(k, step) = swings(pin, step / (steps / chips));
      noise.row(k) *=
          source.chips
              ? ChipSize(model, source)
              : std::sqrt(source.power.value * source.level / 2 * model.FrameRateHz() * steps);
    }
    return noise;
  }

  /// The outputs after every `stride` steps of some frames, without their gains.
  Matrix Transient(const CaptureRequest& request, const Prepared& prepared, int64_t first,
                   int64_t frames, int stride) {
    const int steps = prepared.schedule.integrator.steps_per_sample;
    const Matrix noise = Noise(request, prepared.model, steps, first, frames);
    protocol::Request job;
    job.analysis = protocol::Analysis::kTransient;
    job.sources = noise.rows();
    job.steps = noise.cols();
    job.stride = stride;
    job.step_s = 1 / (prepared.model.FrameRateHz() * steps);
    const std::vector<double> values =
        workers_.Run(job, prepared.deck, std::span(noise.data(), noise.size()));
    const int64_t channels = device_.ChannelCount(), points = noise.cols() / stride;
    if (std::ssize(values) != points * channels)
      Fail("ngspice gave {} of {} samples", values.size() / channels, points);
    return Eigen::Map<const Matrix>(values.data(), channels, points);
  }

  /// Samples that fall between the steps, from all the steps around them.
  Matrix BetweenSteps(const CaptureRequest& request, const Prepared& prepared, int64_t first,
                      int64_t samples) {
    const Model& model = prepared.model;
    const double ratio = model.ClockRatio(), steps = prepared.schedule.integrator.steps_per_sample;
    const double start =
        model.chip_clock_hz > 0
            ? ChipsOf(device_, request.setting, seed_, request.stream).FirstSample(ratio)
            : 1;
    // In frames from the start of frame 0.
    const double spacing = ratio / model.chips_per_frame, reach = kInterpolationReach / steps;
    const Vector times = Vector::NullaryExpr(device_.ChannelCount(), [&](Index i) {
      return start / model.chips_per_frame + static_cast<double>(first) * spacing +
             model.outputs[i].delay_s.value * model.FrameRateHz();
    });
    const int64_t from =
        static_cast<int64_t>(std::floor((times.minCoeff() - reach) / kSpicePage)) * kSpicePage -
        prepared.schedule.run_up;
    const auto to = static_cast<int64_t>(
        std::ceil(times.maxCoeff() + static_cast<double>(samples) * spacing + reach));
    const Matrix path = Transient(request, prepared, from, to - from, 1);
    Matrix volts(times.size(), samples);
    for (Index i = 0; i < volts.rows(); ++i)
      volts.row(i) = Resampled(path.row(i), (times[i] - static_cast<double>(from)) * steps - 1,
                               spacing * steps, samples);
    return volts;
  }

  Matrix Simulate(const CaptureRequest& request, const Prepared& prepared, int64_t first) {
    const Schedule& schedule = prepared.schedule;
    const int64_t samples = std::min(prepared.ChunkSamples(), request.samples - first);
    Matrix volts = prepared.model.SampledAtFrames()
                       ? Transient(request, prepared, first - schedule.run_up,
                                   schedule.run_up + samples, schedule.integrator.steps_per_sample)
                             .rightCols(samples)
                       : BetweenSteps(request, prepared, first, samples);
    if (!volts.allFinite())
      Fail("ngspice gave voltages that are not finite: the circuit is unstable");
    for (Index i = 0; i < volts.rows(); ++i) volts.row(i) *= prepared.model.outputs[i].gain.value;
    return volts.colwise() + prepared.resting;
  }

  using Key =
      std::tuple<std::vector<std::vector<int>>, std::vector<double>, std::map<std::string, double>>;

  Device device_;
  uint64_t seed_;
  int threads_;
  double accuracy_;
  SpiceWorkers workers_;
  std::map<Key, Prepared> prepared_;
};

}  // namespace

std::unique_ptr<Backend> MakeSpiceBackend(const Device& device, uint64_t seed, int threads,
                                          const SpiceOptions& options) {
  return std::make_unique<SpiceBackend>(device, seed, threads, options);
}

}  // namespace spu
