#include "fitting/diagnosis/circuit_suspects.h"

#include <numbers>
#include <set>
#include <span>

// A fault is far from nominal, so its minimum must be found before its likelihood can be weighed.
// Starts come from two sides. A scan sets each part in turn to a few values, which finds faults
// that change the spectra out of recognition. A fit with loose tolerances finds those that bend
// them gently. The starts then race, so that only the best few are followed to the bottom.

#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/board/circuit_faults.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/setting_space.h"

namespace spu::diagnosis {
namespace {

using Measure = CircuitEvidence::Measure;
using Explanations = std::vector<Explanation>;

constexpr double kUnexplained = std::numeric_limits<double>::infinity();
/// A part is scanned at these factors and at their inverses.
constexpr std::array kScanFactors = {3.0, 10.0, kFarFactor, kBrokenFactor};
/// A probe is either dead, or has its attenuator in the wrong position.
constexpr std::array kProbeFactors = {10.0, kBrokenFactor};
/// The scan looks at the datasets that the base explains least, up to so many.
constexpr size_t kScanDatasets = 3;
/// How many starts of each origin enter the race, and how many of all may finish it.
constexpr size_t kScanStarts = 10, kReleaseStarts = 4, kFinalists = 8;
/// A coarse cost is no likelihood, so a start stays in the race within wide margins.
constexpr double kFirstFactor = 4, kFirstMargin = 60, kLastFactor = 1.3, kLastMargin = 15;
/// In the scan the other parts are at nominal, which may by chance suit a wrong suspect better.
constexpr double kScanMargin = 600;
/// The sigma of a logarithm in the fit with loose tolerances, and about a point of the scan.
constexpr double kLooseSigma = 0.5;
/// A step that promises to leave less than this share of a cost has only its rounding to go by.
constexpr double kRoundingOfCosts = 1e-4;

Explanation With(Explanation explanation, const Suspect& suspect) {
  explanation.suspects.push_back(suspect);
  return explanation;
}

/// Whether the last suspect is as good as an open or a short.
bool IsFar(const CircuitEvidence& evidence, const Explanation& explanation) {
  return std::abs(std::log(FactorOf(evidence, explanation, explanation.suspects.back()))) >
         std::log(kFarFactor / 2);
}

/// In place of what is wrong with its last suspect, which is a control: each bit stuck each way.
Explanations WithEachStuckBit(Explanation explanation) {
  CircuitControl& control =
      explanation.state.device.TheCircuit().controls[explanation.suspects.back().control];
  control.Mend();
  Explanations all;
  for (int bit = 0; bit < control.Bits(); ++bit) {
    for (const bool high : {false, true}) {
      control.stuck_bit = {bit, high};
      all.push_back(explanation);
    }
  }
  return all;
}

/// Keeps at most so many, the deepest first, and only those near the deepest. A suspect may stay
/// once for a value that is too large, and once for one that is too small.
void KeepDeepest(const CircuitEvidence& evidence, size_t most, double factor, double margin,
                 Explanations& all) {
  std::erase_if(all, [](const Explanation& one) { return !std::isfinite(one.cost); });
  std::ranges::stable_sort(all, {}, &Explanation::cost);
  std::set<std::pair<Suspect, bool>> seen;
  Explanations kept;
  for (Explanation& one : all) {
    if (kept.size() == most ||
        (!kept.empty() && one.cost > factor * std::max(kept[0].cost, 0.0) + margin))
      break;
    if (seen.emplace(one.suspects.back(), FactorOf(evidence, one, one.suspects.back()) > 1).second)
      kept.push_back(std::move(one));
  }
  all = std::move(kept);
}

void RefineAll(const CircuitEvidence& evidence, Measure measure, int iterations,
               Explanations& all) {
  ParallelFor(std::ssize(all), evidence.Threads(),
              [&](int64_t i) { all[i] = evidence.Refined(all[i], measure, iterations); });
}

/// The base with each of the likeliest values freed, where a quadratic about `at` puts them.
Explanations Released(const CircuitEvidence& evidence, const Explanation& base,
                      const DeviceState& at, Measure measure, size_t most) {
  const double most_step = std::log(kFarFactor);
  Explanations starts;
  // If this fails, the scan's starts remain.
  UnlessFails([&] {
    const auto problem = evidence.ProblemOf({base.suspects, at}, measure);
    for (const Release& release : ReleasesOf(*problem, evidence.Request(), base.suspects)) {
      if (starts.size() == most) break;
      starts.push_back(With({base.suspects, at, release.cost}, {release.parameter}));
      for (Index i = 0; i < release.step.size(); ++i) {
        const Parameter& moved = problem->Free()[i];
        if (moved.Row().scaling == Scaling::kLinear) continue;
        Multiply(moved, std::exp(std::clamp(release.step[i], -most_step, most_step)),
                 starts.back().state.device);
      }
    }
    return true;
  });
  return starts;
}

class Scan {
 public:
  Scan(const CircuitEvidence& evidence, const Explanation& base)
      : evidence_(evidence), from_(base), all_(evidence.OptionsFor(base, Measure::kCoarse).traces) {
    // The base's other values have been pulled toward the fault that it lacks.
    from_.state = evidence.Nominal();
    from_.state.own = base.state.own;
    from_.state.device.TheCircuit().controls = base.state.device.TheCircuit().controls;
    for (int channel = 0; channel < base.state.device.ChannelCount(); ++channel)
      from_.state.device.ReadoutOf(channel).delay_s = base.state.device.ReadoutOf(channel).delay_s;
    for (const Suspect& suspect : base.suspects) {
      if (!suspect.contact.empty()) SetContactOpen(suspect.contact, true, from_.state.device);
      if (suspect.IsValue())
        suspect.parameter.In(from_.state.device) = suspect.parameter.Own(base.state.device);
    }
    std::vector<int> order = Indices(static_cast<int>(all_.size()));
    if (order.size() > kScanDatasets) {
      const auto problem = evidence.ProblemOf(base, Measure::kCoarse);
      const std::vector<Term>& terms = problem->Terms();
      std::ranges::stable_sort(order, std::greater(), [&](int dataset) {
        return terms[dataset].cost - all_[dataset]->ExpectedCost();
      });
      order.resize(kScanDatasets);
    }
    for (const int dataset : order) worst_.push_back(all_[dataset]);
  }

  const DeviceState& Start() const { return from_.state; }

  Explanations Run() const {
    const Device& circuit = from_.state.device;
    std::vector<Suspect> suspects;
    for (const auto& entry : evidence_.Request().tolerances) suspects.push_back({entry.first});
    const SettingSpace space(circuit);
    for (const Knob& knob : space.Knobs()) {
      if (!knob.name.empty())
        suspects.push_back({{}, FindControl(circuit.TheCircuit(), knob.name)});
    }
    for (const NamedValue& contact : ContactsOf(circuit))
      suspects.push_back({.contact = contact.name});
    std::erase_if(suspects,
                  [&](const Suspect& one) { return PositionOf(from_.suspects, one) >= 0; });
    Explanations best(2 * suspects.size());
    ParallelFor(std::ssize(best), evidence_.Threads(), [&](int64_t i) {
      const Suspect& suspect = suspects[i / 2];
      if (suspect.IsValue()) {
        best[i] = OfValue(suspect, i % 2 == 0);
      } else if (i % 2 == 0) {
        best[i] = suspect.control >= 0 ? OfControl(suspect) : OfContact(suspect);
      }
    });
    KeepDeepest(evidence_, kScanStarts, kFirstFactor, kScanMargin, best);
    ParallelFor(std::ssize(best), evidence_.Threads(), [&](int64_t i) { Sharpen(best[i]); });
    KeepDeepest(evidence_, kScanStarts, kFirstFactor, kScanMargin, best);
    return best;
  }

 private:
  /// Resonances make minima that are narrower than the scan's first steps.
  void Sharpen(Explanation& start) const {
    const Suspect suspect = start.suspects.back();
    if (!suspect.IsValue() || IsFar(evidence_, start)) return;
    const Explanation first = start;
    for (const double factor : {0.45, 0.6, 0.78, 1.3, 1.7, 2.2}) {
      Explanation trial = first;
      Multiply(suspect.parameter, factor, trial.state.device);
      trial = Tried(std::move(trial), worst_);
      if (trial.cost < start.cost) start = std::move(trial);
    }
  }

  /// Sets the cost that one step on the suspect, the sources and the floors would leave.
  Explanation Tried(Explanation trial, const Datasets& datasets) const {
    ProblemOptions options = evidence_.OptionsFor(trial, Measure::kCoarse);
    options.traces = datasets;
    const Suspect& suspect = trial.suspects.back();
    std::erase_if(options.extras, [&](const Parameter& one) {
      return one.kind != Parameter::Kind::kDensity && one != suspect.parameter;
    });
    if (suspect.IsValue()) options.priors[suspect.parameter].sigma = kLooseSigma;
    trial.cost = kUnexplained;
    UnlessFails([&] {
      DeviceProblem problem(trial.state, {}, options);
      const Vector gradient = problem.Gradient() + problem.PriorGradient();
      const Matrix covariance = problem.Covariance();
      const Vector step = -covariance * gradient;
      trial.cost =
          std::max(problem.Cost() + gradient.dot(step) / 2, kRoundingOfCosts * problem.Cost());
      // A step that leads far from this point of the scan is left to the neighbouring points.
      const int own = PositionOf(problem.Free(), suspect.parameter);
      if (own >= 0 && std::abs(step[own]) > kLooseSigma)
        trial.cost += step[own] * step[own] / covariance(own, own) / 2;
      return true;
    });
    return trial;
  }

  Explanation OfValue(const Suspect& suspect, bool larger) const {
    const bool of_probe = suspect.parameter.kind == Parameter::Kind::kGain;
    Explanation best;
    for (const double factor : of_probe ? std::span<const double>(kProbeFactors)
                                        : std::span<const double>(kScanFactors)) {
      Explanation trial = With(from_, suspect);
      if (factor == kBrokenFactor) {
        MakeExtreme(suspect.parameter, larger, trial.state.device);
      } else {
        Multiply(suspect.parameter, larger ? factor : 1 / factor, trial.state.device);
      }
      trial = Tried(std::move(trial), worst_);
      if (trial.cost < best.cost) best = std::move(trial);
    }
    return best;
  }

  Explanation OfContact(const Suspect& suspect) const {
    Explanation trial = With(from_, suspect);
    SetContactOpen(suspect.contact, true, trial.state.device);
    return Tried(std::move(trial), worst_);
  }

  /// A few values over the control's range, and then ever nearer ones about the best.
  Explanation OfStuckControl(const Suspect& suspect) const {
    constexpr int kFirstSteps = 4;
    const Device& circuit = from_.state.device;
    Knob knob{"", {}, circuit.TheCircuit().controls[suspect.control].values};
    std::ranges::sort(knob.values);
    Explanation best;
    int at = 0;
    std::set<int> seen;
    const auto attempt = [&](int position) {
      if (position < 0 || position > knob.Last() || !seen.insert(position).second) return;
      Explanation trial = With(from_, suspect);
      trial.state.device.TheCircuit().controls[suspect.control].stuck = knob.values[position];
      trial = Tried(std::move(trial), worst_);
      if (!(trial.cost < best.cost)) return;
      best = std::move(trial);
      at = position;
    };
    attempt(knob.Nearest(DeadValue(circuit, suspect.control)));
    for (int step = 0; step <= kFirstSteps; ++step) attempt(step * knob.Last() / kFirstSteps);
    for (int step = (knob.Last() + 2 * kFirstSteps - 1) / (2 * kFirstSteps); step > 0; step /= 2) {
      for (const int position : {at - step, at + step}) attempt(position);
    }
    return best;
  }

  /// The worst datasets may all have one code, which a stuck control and a stuck bit change alike.
  /// So the best few of those are compared on all the data.
  Explanation OfControl(const Suspect& suspect) const {
    constexpr size_t kMostBits = 3;
    Explanations trials = WithEachStuckBit(With(from_, suspect));
    if (trials.empty()) return OfStuckControl(suspect);
    for (Explanation& one : trials) one = Tried(std::move(one), worst_);
    std::ranges::stable_sort(trials, {}, &Explanation::cost);
    trials.resize(std::min(trials.size(), kMostBits));
    if (Explanation stuck = OfStuckControl(suspect); std::isfinite(stuck.cost))
      trials.push_back(std::move(stuck));
    std::vector<double> costs;
    for (const Explanation& one : trials) costs.push_back(Tried(one, all_).cost);
    return trials[std::ranges::min_element(costs) - costs.begin()];
  }

  const CircuitEvidence& evidence_;
  Explanation from_;
  /// All the datasets, and the few that the base explains least.
  Datasets all_, worst_;
};

DeviceState LooselyFitted(const CircuitEvidence& evidence, const Explanation& base,
                          const DeviceState& start) {
  ProblemOptions options = evidence.OptionsFor(base, Measure::kCoarse);
  for (auto& entry : options.priors) {
    if (entry.first.kind != Parameter::Kind::kGain)
      entry.second.sigma = std::max(entry.second.sigma, kLooseSigma);
  }
  options.iterations = 20;
  DeviceProblem problem(start, {}, options);
  problem.Solve();
  return problem.Raised();
}

void Append(Explanations more, Explanations& all) {
  std::ranges::move(more, std::back_inserter(all));
}

}  // namespace

double FactorOf(const CircuitEvidence& evidence, const Explanation& explanation,
                const Suspect& suspect) {
  if (!suspect.IsValue()) return 1;
  return suspect.parameter.Own(explanation.state.device) /
         suspect.parameter.Own(evidence.Nominal().device);
}

bool IsBroken(const CircuitEvidence& evidence, const Explanation& explanation) {
  const Suspect& suspect = explanation.suspects.back();
  if (!suspect.IsValue()) return true;
  // A wide tolerance, as a source has, counts on top of the factor.
  const bool of_source = suspect.parameter.kind == Parameter::Kind::kDensity;
  const double allowed =
      of_source ? std::numbers::sqrt3 * evidence.Request().tolerances.at(suspect.parameter).sigma
                : 0;
  return std::abs(std::log(FactorOf(evidence, explanation, suspect))) >
         std::log(kWrongFactor) + allowed;
}

Explanation Without(const CircuitEvidence& evidence, Explanation explanation,
                    const Suspect& suspect) {
  const Device& nominal = evidence.Nominal().device;
  Device& device = explanation.state.device;
  if (suspect.control >= 0) {
    device.TheCircuit().controls[suspect.control] = nominal.TheCircuit().controls[suspect.control];
  } else if (!suspect.contact.empty()) {
    SetContactOpen(suspect.contact, false, device);
  } else {
    suspect.parameter.In(device) = suspect.parameter.Own(nominal);
  }
  std::erase(explanation.suspects, suspect);
  return explanation;
}

std::vector<Explanation> WithOneMore(CircuitEvidence& evidence, Explanation& base) {
  constexpr int kFewSteps = 3, kManySteps = 25;
  const Explanations subtle =
      Released(evidence, base, base.state, Measure::kLikelihood, kReleaseStarts);
  const Scan scan(evidence, base);
  Explanations race = scan.Run();
  Append(Released(evidence, base, LooselyFitted(evidence, base, scan.Start()), Measure::kCoarse,
                  kReleaseStarts),
         race);
  Append(subtle, race);
  RefineAll(evidence, Measure::kCoarse, kFewSteps, race);
  KeepDeepest(evidence, kFinalists, kFirstFactor, kFirstMargin, race);
  RefineAll(evidence, Measure::kCoarse, kManySteps, race);
  KeepDeepest(evidence, kFinalists, kLastFactor, kLastMargin, race);
  if (race.empty()) return race;

  // The coarse cost may prefer an open to a value that is only small, and out there the likelihood
  // has no slope that would lead back.
  for (const Explanation& near : subtle) {
    const auto went_far = [&](const Explanation& one) {
      return one.suspects == near.suspects && IsFar(evidence, one);
    };
    if (!IsFar(evidence, near) && std::ranges::any_of(race, went_far)) race.push_back(near);
  }
  race[0] = evidence.Focus(race[0]);
  RefineAll(evidence, Measure::kLikelihood, kManySteps, race);
  KeepDeepest(evidence, kFinalists, 1, kUnexplained, race);
  if (race.empty()) return race;
  // The scan held the other values at nominal, which can make a bit pass for its neighbour.
  const auto control = std::ranges::find_if(
      race, [](const Explanation& one) { return one.suspects.back().control >= 0; });
  if (control != race.end()) {
    Explanations bits = WithEachStuckBit(*control);
    RefineAll(evidence, Measure::kLikelihood, kFewSteps, bits);
    KeepDeepest(evidence, 1, 1, 0, bits);
    RefineAll(evidence, Measure::kLikelihood, kManySteps, bits);
    Append(bits, race);
    KeepDeepest(evidence, kFinalists, 1, kUnexplained, race);
  }
  // Parts that act only through a product with the best one are found from its own optimum.
  const Suspect first = race[0].suspects.back();
  Explanations alike;
  if (first.IsValue() && FactorOf(evidence, race[0], first) > 0)
    alike = Released(evidence, base, race[0].state, Measure::kLikelihood, kFinalists);
  std::erase_if(alike, [&](const Explanation& one) {
    const auto has_it = [&](const Explanation& known) {
      return known.suspects == one.suspects && known.cost < race[0].cost + kDistinctLogRatio;
    };
    return std::ranges::any_of(race, has_it) || one.cost > race[0].cost + kFirstMargin;
  });
  RefineAll(evidence, Measure::kLikelihood, kManySteps, alike);
  Append(alike, race);
  KeepDeepest(evidence, 2 * kFinalists, 1, kUnexplained, race);
  base = evidence.Refined(base, Measure::kLikelihood, kFewSteps);
  if (IsBroken(evidence, race[0])) return race;
  // The base may only have been in the wrong minimum.
  const Explanation nearby = evidence.Refined(Without(evidence, race[0], race[0].suspects.back()),
                                              Measure::kLikelihood, kManySteps);
  if (nearby.cost < base.cost) base = nearby;
  return race;
}

}  // namespace spu::diagnosis
