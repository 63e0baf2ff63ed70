#include "spu/spice/transient.h"

#include <map>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/parallel.h"
#include "spu/circuit/sampled_model.h"
#include "spu/engine/chips.h"
#include "spu/engine/digitizer.h"
#include "spu/engine/normals.h"
#include "spu/spice/cards.h"
#include "spu/spice/lean_netlist.h"
#include "spu/spice/workers.h"

// The noise is a function of the sample's number. So a capture is cut into chunks that run side by
// side, each after a run-up over the noise that came before it, and they join without a seam.

namespace spu {
namespace {

constexpr double kRunUpDecays = 12;
constexpr int64_t kPage = 16;
constexpr int kMostSteps = 4096;

struct Schedule {
  Integrator integrator;
  int64_t run_up = 0;  ///< Samples, in whole pages.
  int64_t chunk = 0;
};

/// On the same chips, the rms difference of two models' samples over the first's rms, at the worst
/// port.
double SampleError(const Circuit& circuit, const SampledModel& exact, const SampledModel& stepped) {
  const Index size = exact.Process().transition.rows(), ports = std::ssize(circuit.ports);
  Matrix transition = Matrix::Zero(2 * size, 2 * size),
         inputs(2 * size, ports * circuit.chips_per_sample), output(ports, 2 * size);
  transition.topLeftCorner(size, size) = exact.Process().transition;
  transition.bottomRightCorner(size, size) = stepped.Process().transition;
  inputs << exact.ChipInputs(), stepped.ChipInputs();
  for (Index i = 0; i < inputs.cols(); ++i)
    inputs.col(i) *= std::sqrt(circuit.ports[i % ports].level);
  output << exact.Process().output, -stepped.Process().output;
  const Vector errors =
      Congruence(output,
                 DiscreteLyapunovSolver(transition).Solve(ProductTransposed(inputs, inputs)))
          .diagonal();
  return std::sqrt(
      std::abs(errors.cwiseQuotient(exact.Process().Autocovariance(1).diagonal()).maxCoeff()));
}

/// The native model knows the trapezoid rule's process exactly, and so what each step size costs.
Schedule ScheduleFor(const Device& device, const Setting& setting, double accuracy) {
  std::vector<Circuit> circuits;
  std::vector<Matrix> exact;
  double decay = 0;
  for (const std::vector<int>& cells : CoupledGroups(device, setting)) {
    circuits.push_back(Elaborate(device, setting, cells));
    const SampledProcess process = SampledModel(circuits.back()).Process();
    decay = std::max(decay, process.DecaySamples());
    exact.push_back(
        process.Autocovariance(static_cast<int>(std::min(3 * process.DecaySamples() + 3, 1e4))));
  }
  if (!(decay < 1e5))
    Refuse(
        "the circuit rings for {:.3g} samples, too long for ngspice to settle; use --engine native",
        decay);
  const auto error_at = [&](int steps) {
    double worst = 0;
    for (size_t i = 0; i < circuits.size(); ++i) {
      const Vector variances = exact[i].diagonal();
      if (variances.maxCoeff() == 0) continue;
      const Index lags = exact[i].cols() / exact[i].rows();
      const Vector scale =
          variances.cwiseMax(1e-9 * variances.maxCoeff()).cwiseSqrt().cwiseInverse();
      const SampledModel stepped(circuits[i], steps);
      if (device.noise_source)
        worst = std::max(worst, SampleError(circuits[i], SampledModel(circuits[i]), stepped));
      const Matrix error = stepped.Process().Autocovariance(static_cast<int>(lags)) - exact[i];
      worst = std::max(worst, (scale.asDiagonal() * error * scale.replicate(lags, 1).asDiagonal())
                                  .cwiseAbs()
                                  .maxCoeff());
    }
    return worst;
  };
  const int chips = device.ChipsPerSample();
  Integrator integrator{chips, error_at(chips)};
  while (integrator.error > accuracy) {
    // The error falls with the square of the step. Aiming short finds the fewest that will do.
    const int aim = static_cast<int>(0.9 * integrator.steps_per_sample *
                                     std::sqrt(integrator.error / accuracy));
    integrator.steps_per_sample = std::max(integrator.steps_per_sample + chips,
                                           std::min(aim, 2 * kMostSteps) / chips * chips);
    if (integrator.steps_per_sample > kMostSteps) {
      Refuse("an accuracy of {:g} would take over {} steps a sample; allow more with --accuracy",
             accuracy, kMostSteps);
    }
    integrator.error = error_at(integrator.steps_per_sample);
  }
  const int64_t run_up = (static_cast<int64_t>(kRunUpDecays * decay) / kPage + 1) * kPage;
  const int64_t roomy =
      (1 << 20) / (int64_t{integrator.steps_per_sample} * device.CellCount()) / kPage * kPage;
  return {integrator, run_up,
          std::max(2 * run_up, std::min(std::max<int64_t>(8192, 16 * run_up), roomy))};
}

class SpiceBackend : public Backend {
 public:
  SpiceBackend(Device device, uint64_t seed, int threads, const SpiceOptions& options)
      : device_(std::move(device)),
        seed_(seed),
        threads_(ResolveThreads(threads)),
        accuracy_(options.accuracy),
        workers_(options.timeout_s) {
    device_.Validate();
    VettedModels(device_.models);
    if (!(accuracy_ >= 1e-6 && accuracy_ <= 0.2))
      Refuse("accuracy: found {:g}, expected 1e-06 to 0.2", accuracy_);
    for (int cell = 0; cell < device_.CellCount(); ++cell) nets_ += fmt::format("p{} ", cell);
  }

  double SampleRateHz() const override { return device_.sample_rate_hz; }
  std::string Description() const override {
    return fmt::format("simulated in ngspice, seed {}", seed_);
  }
  Integrator IntegratorFor(const Setting& setting) override {
    return ScheduleOf(setting).integrator;
  }

  void Take(const std::vector<CaptureRequest>& requests, const CaptureSink& sink) override {
    std::vector<Schedule> schedules;
    std::vector<int64_t> first_jobs = {0};
    for (const CaptureRequest& request : requests) {
      schedules.push_back(ScheduleOf(request.setting));
      first_jobs.push_back(first_jobs.back() + (request.samples - 1) / schedules.back().chunk + 1);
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
        const int64_t first = (start + job - first_jobs[index]) * schedules[index].chunk;
        Piece piece{index, first, Simulate(requests[index], schedules[index], first)};
        const std::lock_guard lock(mutex);
        pieces[job] = std::move(piece);
        while (passed < pieces.size() && pieces[passed]) {
          // Left empty if the sink throws, which stops the others from passing anything after it.
          const Piece next = *std::exchange(pieces[passed], std::nullopt);
          Digitizer(device_, seed_, requests[next.index].stream)
              .Pass(next.volts, next.first,
                    [&](const SampleBlock& block) { sink(next.index, block); });
          ++passed;
        }
      });
    }
  }

 private:
  const Schedule& ScheduleOf(const Setting& setting) {
    const auto key = std::pair(setting.configuration, setting.noise);
    if (!schedules_.contains(key)) {
      setting.ValidateFor(device_);
      // A user's subcircuit is judged by the built-in part that it stands for.
      Device plain = device_;
      plain.models.clear();
      schedules_[key] = ScheduleFor(plain, setting, accuracy_);
    }
    return schedules_[key];
  }

  /// The mean current of each source over each step, one step to a column.
  Matrix Currents(const CaptureRequest& request, int steps, int64_t first, int64_t samples) const {
    const int cells = device_.CellCount(), chips = device_.ChipsPerSample();
    Matrix currents(cells, samples * steps);
    double hold_s = 1 / (device_.sample_rate_hz * steps);
    if (device_.noise_source) {
      Eigen::MatrixX<int8_t> signs(cells, samples * chips);
      ChipSource(device_.noise_source->kind, request.setting.noise, seed_, request.stream)
          .Fill(first * chips, signs.cols(), signs.data());
      for (Index step = 0; step < currents.cols(); ++step)
        currents.col(step) = signs.col(step / (steps / chips)).cast<double>();
      hold_s = 1 / (device_.sample_rate_hz * chips);
    } else {
      for (int64_t at = 0; at < samples; at += kPage) {
        FillNormals({seed_, Purpose::kSpiceNoise, request.stream}, first + at,
                    std::span(currents.col(at * steps).data(),
                              std::min(kPage, samples - at) * steps * cells));
      }
    }
    for (int cell = 0; cell < cells; ++cell) {
      const double level = device_.noise_source ? 1 : request.setting.noise[cell];
      currents.row(cell) *= std::sqrt(2 * device_.cells[cell].kappa0_a2_per_hz * level / hold_s);
    }
    return currents;
  }

  Matrix Simulate(const CaptureRequest& request, const Schedule& schedule, int64_t first) {
    const int64_t kept = std::min(schedule.chunk, request.samples - first),
                  samples = schedule.run_up + kept;
    const int steps = schedule.integrator.steps_per_sample, cells = device_.CellCount();
    const Matrix currents = Currents(request, steps, first - schedule.run_up, samples);
    protocol::Request job;
    job.sources = cells;
    job.steps = currents.cols();
    job.stride = steps;
    job.step_s = 1 / (device_.sample_rate_hz * steps);
    const std::vector<double> values =
        workers_.Run(job, TransientDeck(Elaborate(device_, request.setting)), nets_,
                     std::span(currents.data(), currents.size()));
    if (std::ssize(values) != samples * cells)
      Fail("ngspice gave {} of {} samples", values.size() / cells, samples);
    const Eigen::Map<const Matrix> volts(values.data(), cells, samples);
    if (!volts.allFinite())
      Fail("ngspice gave voltages that are not finite: the circuit is unstable");
    return volts.rightCols(kept);
  }

  Device device_;
  uint64_t seed_;
  int threads_;
  double accuracy_;
  SpiceWorkers workers_;
  std::string nets_;
  std::map<std::pair<std::vector<std::vector<int>>, std::vector<double>>, Schedule> schedules_;
};

}  // namespace

std::unique_ptr<Backend> MakeSpiceBackend(const Device& device, uint64_t seed, int threads,
                                          const SpiceOptions& options) {
  return std::make_unique<SpiceBackend>(device, seed, threads, options);
}

}  // namespace spu
