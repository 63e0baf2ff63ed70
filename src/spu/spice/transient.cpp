#include "spu/spice/transient.h"

#include <map>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/board/part_models.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/sampling.h"
#include "spu/circuit/source_shapes.h"
#include "spu/engine/normals.h"
#include "spu/engine/playing.h"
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

  void Take(const std::vector<CaptureRequest>& requests, const CaptureSink& sink) override {
    std::vector<const Prepared*> prepared;
    std::vector<int64_t> first_jobs = {0};
    for (const CaptureRequest& request : requests) {
      prepared.push_back(&Prepare(request.setting));
      first_jobs.push_back(first_jobs.back() +
                           (request.samples - 1) / prepared.back()->schedule.chunk + 1);
    }
    struct Piece {
      size_t index;
      int64_t first;
      Matrix volts;
    };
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
        const int64_t first = (start + job - first_jobs[index]) * prepared[index]->schedule.chunk;
        Piece piece{index, first, Simulate(requests[index], *prepared[index], first)};
        const std::lock_guard lock(mutex);
        pieces[job] = std::move(piece);
        while (passed < pieces.size() && pieces[passed]) {
          // Left empty if the sink throws, which stops the others from passing anything after it.
          const Piece next = *std::exchange(pieces[passed], std::nullopt);
          SeededDigitizer(device_, seed_, requests[next.index].stream)
              .Pass(next.volts, next.first,
                    [&](const SampleBlock& block) { sink(next.index, block); });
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
      Vector resting =
          deck.finds_operating_point ? Vector::Zero(device_.ChannelCount()) : RestingOutputs(model);
      prepared_[key] = {std::move(model), std::move(deck), ScheduleFor(device_, setting, accuracy_),
                        std::move(resting)};
    }
    return prepared_[key];
  }

  /// The mean of each source over each step, one step to a column.
  Matrix Noise(const CaptureRequest& request, const Model& model, int steps, int64_t first,
               int64_t samples) const {
    const Index sources = std::ssize(model.sources);
    Matrix noise(sources, samples * steps);
    if (!model.Sources(false).empty()) {
      for (int64_t at = 0; at < samples; at += kSpicePage) {
        FillNormals({seed_, Purpose::kSpiceNoise, request.stream}, first + at,
                    std::span(noise.col(at * steps).data(),
                              std::min(kSpicePage, samples - at) * steps * sources));
      }
      if (FedAsDrawn(model)) {
        for (Index step = noise.cols() - 1; step > 0; --step)
          noise.col(step) = (noise.col(step) + noise.col(step - 1)) / 2;
        noise.col(0) /= 2;
      }
    }
    const int chips = model.chips_per_sample;
    Eigen::MatrixX<int8_t> signs;
    if (!model.Sources(true).empty()) {
      const ChipSource source = ChipsOf(device_, request.setting, seed_, request.stream);
      signs.resize(source.Sources(), samples * chips);
      source.Fill(first * chips, signs.cols(), signs.data());
    }
    for (Index k = 0; k < sources; ++k) {
      const Source& source = model.sources[k];
      for (Index step = 0; source.chips && step < noise.cols(); ++step)
        noise(k, step) = signs(source.index, step / (steps / chips));
      noise.row(k) *=
          source.chips
              ? ChipSize(model, source)
              : std::sqrt(source.power.value * source.level / 2 * model.sample_rate_hz * steps);
    }
    return noise;
  }

  Matrix Simulate(const CaptureRequest& request, const Prepared& prepared, int64_t first) {
    const Schedule& schedule = prepared.schedule;
    const int64_t kept = std::min(schedule.chunk, request.samples - first),
                  samples = schedule.run_up + kept;
    const int steps = schedule.integrator.steps_per_sample, channels = device_.ChannelCount();
    const Matrix noise = Noise(request, prepared.model, steps, first - schedule.run_up, samples);
    protocol::Request job;
    job.analysis = protocol::Analysis::kTransient;
    job.sources = noise.rows();
    job.steps = noise.cols();
    job.stride = steps;
    job.step_s = 1 / (device_.sample_rate_hz * steps);
    const std::vector<double> values =
        workers_.Run(job, prepared.deck, std::span(noise.data(), noise.size()));
    if (std::ssize(values) != samples * channels)
      Fail("ngspice gave {} of {} samples", values.size() / channels, samples);
    Matrix volts = Eigen::Map<const Matrix>(values.data(), channels, samples).rightCols(kept);
    if (!volts.allFinite())
      Fail("ngspice gave voltages that are not finite: the circuit is unstable");
    for (int i = 0; i < channels; ++i) volts.row(i) *= prepared.model.outputs[i].gain.value;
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
