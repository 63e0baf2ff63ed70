#include "fitting/planning/circuit_plan.h"
#include "fitting/planning/proposer.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/readout/safe_settings.h"

namespace spu {
namespace {

/// Settings are compared in short segments.
constexpr int kSearchSegment = 128;
/// For each capture, so many settings are drawn, and then so many made from the best one.
constexpr int kDrawnForCapture = 3, kCrossedForCapture = 2;

class PoolProposer : public SettingProposer {
 public:
  PoolProposer(const Device& circuit, int64_t captures, int64_t samples_each, int threads)
      : cautious_(circuit),
        forecast_({circuit, {}, true}, cautious_.Space().At(cautious_.Space().Rest())),
        samples_(samples_each),
        threads_(threads) {
    std::vector<Positions> drawn = {cautious_.Space().Rest()};
    while (captures > 1 && std::ssize(drawn) < kDrawnForCapture * captures)
      drawn.push_back(cautious_.Space().Drawn(random_, true));
    Add(drawn);
  }

  Posterior Prior() const override {
    return {std::ssize(forecast_.Request().free), Vector::Zero(pool_[0].information.rows())};
  }

  Setting Next(Posterior& known) override {
    if (pool_.size() > 1) Add(Crossed(Best(known).positions));
    const Trial& best = Best(known);
    known.Apply(UpdateBy(best, known));
    return best.setting;
  }

 private:
  struct Trial {
    Positions positions;
    Setting setting;
    /// By the values and then the floors, each in units of its prior's sigma.
    Matrix information;
  };

  void Add(const std::vector<Positions>& drawn) {
    const size_t first = pool_.size();
    pool_.resize(first + drawn.size());
    ParallelFor(std::ssize(drawn), threads_, [&](int64_t i) {
      Trial& trial = pool_[first + i];
      trial.positions = drawn[i];
      trial.setting = cautious_.Near(trial.positions).setting;
      const std::vector<SpectralDataset> datasets =
          forecast_.DatasetsOf({{trial.setting, samples_}}, kSearchSegment);
      DeviceProblem problem(forecast_.State(), datasets, forecast_.Request().Options(1));
      Vector units = problem.PriorInformation().cwiseSqrt().cwiseInverse().cwiseMin(1);
      // Every setting must have the same unit for a floor.
      for (int k = static_cast<int>(problem.Free().size()); k < units.size(); ++k)
        units[k] = 100 * problem.Value(k);
      trial.information = units.asDiagonal() * problem.Information() * units.asDiagonal();
    });
  }

  /// Each takes some of its knobs from a random setting.
  std::vector<Positions> Crossed(const Positions& best) {
    constexpr double kReplacedShare = 0.25;
    std::vector<Positions> crossed(kCrossedForCapture, best);
    for (Positions& one : crossed) {
      const Positions other = cautious_.Space().Drawn(random_, true);
      for (size_t i = 0; i < one.size(); ++i)
        one[i] = random_.Uniform() < kReplacedShare ? other[i] : one[i];
    }
    return crossed;
  }

  static Posterior::Update UpdateBy(const Trial& trial, const Posterior& known) {
    return known.Weigh(Indices(static_cast<int>(trial.information.rows())), trial.information);
  }

  const Trial& Best(const Posterior& known) const {
    Vector gains(pool_.size());
    ParallelFor(gains.size(), threads_,
                [&](int64_t i) { gains[i] = UpdateBy(pool_[i], known).gain; });
    return pool_[std::max_element(gains.begin(), gains.end()) - gains.begin()];
  }

  CautiousSettings cautious_;
  CircuitForecast forecast_;
  int64_t samples_;
  int threads_;
  std::vector<Trial> pool_;
  Random random_{StreamKey{0, Purpose::kPlan}};
};

}  // namespace

std::unique_ptr<SettingProposer> CircuitProposer(const Device& circuit, int64_t captures,
                                                 int64_t samples_each, int threads) {
  return std::make_unique<PoolProposer>(circuit, captures, samples_each, threads);
}

}  // namespace spu
