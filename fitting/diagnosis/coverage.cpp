#include "fitting/diagnosis/coverage.h"

#include <mutex>
#include "fitting/data/spectra/model_spectra.h"
#include "fitting/data/spectra/whittle.h"
#include "fitting/diagnosis/circuit_verdicts.h"
#include "fitting/planning/circuit_plan.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/notices.h"
#include "spu/base/parallel.h"
#include "spu/board/circuit_faults.h"
#include "spu/board/circuit_values.h"

namespace spu {
namespace diagnosis {
namespace {

constexpr int kCoverageSegment = 512, kFewIterations = 8;
/// A cost that is only held against kSureLogRatio need not be known better than this.
constexpr double kCloseEnoughForVerdict = 0.5;
/// Further probes are tried at up to so many nodes.
constexpr size_t kAdviceNodes = 32;

/// A model's spectra with their derivatives, and where they were taken.
struct FirstSpectra {
  std::once_flag once;
  Values values;
  std::vector<ParameterKey> keys;
  std::vector<Matrix> spectra;
};

/// Every fault's search starts at the sound circuit, whose derivatives are worked out only once.
struct SharesItsStart : SpectralDataset {
  SharesItsStart(SpectralDataset dataset, FirstSpectra& shared)
      : SpectralDataset(std::move(dataset)), first(shared) {}

  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool in_bands) const override {
    std::call_once(first.once, [&] {
      first.spectra = ModelSpectra(state, *this, keys);
      std::tie(first.values, first.keys) = std::tie(state.values, keys);
    });
    return state.values == first.values && keys == first.keys
               ? Whittle(*this, first.spectra, in_bands)
               : SpectralDataset::Evaluate(state, keys, in_bands);
  }

  FirstSpectra& first;
};

/// What planned captures would tell of each value that has a tolerance.
class Outlook {
 public:
  Outlook(const Device& circuit, const std::vector<PlannedCapture>& captures, int threads)
      : forecast_(RequestForDiagnosis(circuit, true), captures[0].setting),
        datasets_(forecast_.DatasetsOf(captures, kCoverageSegment)),
        first_(datasets_.size()) {
    if (datasets_.empty()) Refuse("the plan's captures are too short for a spectrum");
    Temper(datasets_);
    for (const SpectralDataset& dataset : datasets_)
      sound_.push_back(ModelSpectra(forecast_.State().Lowered(), dataset));
    const CircuitRequest& request = forecast_.Request();
    DeviceProblem problem(forecast_.State(), datasets_, request.Options(threads));
    const std::vector<Release> releases = ReleasesOf(problem, request);
    // The covariance of the tolerances' pulls tells how far one part can stand in for another.
    const Matrix covariance = problem.Covariance();
    std::vector<int> variables;
    for (const Parameter& parameter : request.free) {
      const auto release = std::ranges::find(releases, parameter, &Release::parameter);
      if (release == releases.end()) continue;
      parameters.push_back(parameter);
      log_ratios_.push_back(LogRatioOfDouble(*release, request.tolerances.at(parameter)));
      variables.push_back(PositionOf(problem.Free(), parameter));
    }
    pulls_ = -covariance(variables, variables);
    for (Index i = 0; i < pulls_.rows(); ++i)
      pulls_(i, i) += std::pow(request.tolerances.at(parameters[i]).sigma, 2);
  }

  const Device& Circuit() const { return forecast_.State().device; }
  bool SeesDouble(size_t part) const { return log_ratios_[part] > kSureLogRatio; }

  /// The others that, once freed, take away nearly all the evidence of this one's wrong value.
  std::vector<std::string> Alike(Index part) const {
    std::vector<std::string> names;
    for (Index other = 0; SeesDouble(part) && other < pulls_.rows(); ++other) {
      const double shared =
          std::pow(pulls_(part, other), 2) / (pulls_(part, part) * pulls_(other, other) + 1e-300);
      // A part that would have to be off by a great factor is no alternative.
      if (other != part && log_ratios_[other] > kSureLogRatio / 10 &&
          log_ratios_[part] * (1 - shared) < kDistinctLogRatio)
        names.push_back(Suspect{parameters[other]}.Name(Circuit()));
    }
    return names;
  }

  /// Whether the spectra of a broken circuit lie beyond what the tolerances could make of them.
  bool SeesExtreme(const Parameter& parameter, bool large) const {
    DeviceState broken = forecast_.State();
    MakeExtreme(parameter, large, broken.device);
    try {
      // One dataset must do, which is the one that changes most. It counts for all that change.
      std::shared_ptr<SharesItsStart> shown;
      double squares = 0, most = 0;
      for (size_t d = 0; d < datasets_.size(); ++d) {
        SpectralDataset dataset = datasets_[d];
        dataset.measured = ModelSpectra(broken.Lowered(), dataset)[0];
        const auto term = Whittle(dataset, sound_[d], false);
        const double own = dataset.weight * term.value_or(Term()).residuals.squaredNorm();
        squares += own;
        if (own > most) shown = std::make_shared<SharesItsStart>(std::move(dataset), first_[d]);
        most = std::max(most, own);
      }
      if (squares < 2 * kSureLogRatio) return false;
      shown->weight *= squares / most;
      ProblemOptions options = forecast_.Request().Options(1);
      options.iterations = kFewIterations;
      options.close_enough = kCloseEnoughForVerdict;
      options.traces = {shown};
      DeviceProblem problem(forecast_.State(), {}, options);
      const Vector gradient = problem.Gradient();
      if (squares - gradient.dot(problem.Covariance() * gradient) > 2 * kSureLogRatio) return true;
      // A straight line takes a power to 0 by a small step, which no real part does.
      problem.Solve();
      return problem.Cost() + problem.PriorCost() > kSureLogRatio;
    } catch (const InputError&) {
      // A circuit that no longer has a solution does not go unnoticed.
      return true;
    }
  }

  std::vector<Parameter> parameters;

 private:
  CircuitForecast forecast_;
  std::vector<SpectralDataset> datasets_;
  std::vector<std::vector<Matrix>> sound_;
  mutable std::vector<FirstSpectra> first_;
  std::vector<double> log_ratios_;
  Matrix pulls_;
};

PartCoverage CoverageOfPart(const Outlook& outlook, int index) {
  const Parameter& parameter = outlook.parameters[index];
  PartCoverage part{Suspect{parameter}.Name(outlook.Circuit()), {}, {}, outlook.Alike(index)};
  for (const bool large : {true, false}) {
    const std::string kind = KindOfExtreme(outlook.Circuit(), parameter, large);
    if (kind == fault::kWrongValue) continue;
    const bool seen = outlook.SeesDouble(index) || outlook.SeesExtreme(parameter, large);
    (seen ? part.seen : part.unseen).push_back(kind);
  }
  // Twice a source's density is within its usual tolerance.
  if (parameter.kind != Parameter::Kind::kDensity)
    (outlook.SeesDouble(index) ? part.seen : part.unseen).emplace_back(fault::kWrongValue);
  return part;
}

/// The nodes of the top level that have no probe.
std::vector<std::string> UnprobedNodes(const Device& circuit) {
  const Network network = Expand(*circuit.TheCircuit().netlist, OverridesOf(circuit));
  std::vector<std::string> nodes;
  for (int node = 0; node < std::ssize(network.node_names) && nodes.size() < kAdviceNodes; ++node) {
    const auto there = [&](const Probe& probe) {
      return FindNode(network, probe.node).node == node &&
             FindNode(network, probe.against).node < 0;
    };
    if (network.node_names[node].find('.') == std::string::npos &&
        std::ranges::none_of(circuit.TheCircuit().probes, there))
      nodes.push_back(network.node_names[node]);
  }
  return nodes;
}

std::vector<ProbeAdvice> AdviceOn(const Device& circuit, const Plan& plan, const Outlook& whole,
                                  int threads) {
  if (circuit.ChannelCount() == limits::kProbes) return {};
  // Further probes are judged on one capture. The last one has controls in use.
  const std::vector<PlannedCapture> captures = {
      {plan.captures.back().setting, plan.TotalSamples()}};
  const Outlook now(circuit, captures, threads);
  const std::vector<std::string> nodes = UnprobedNodes(circuit);
  std::vector<ProbeAdvice> advice(nodes.size());
  ParallelFor(std::ssize(nodes), threads, [&](int64_t n) {
    Device probed = circuit;
    probed.TheCircuit().probes.push_back({nodes[n], "0", circuit.ReadoutOf(0)});
    advice[n].node = nodes[n];
    try {
      const Outlook then(probed, captures, 1);
      for (int i = 0; i < std::ssize(now.parameters); ++i) {
        const int same = PositionOf(then.parameters, now.parameters[i]);
        if (now.parameters[i].kind != Parameter::Kind::kNetlist || !then.SeesDouble(same)) continue;
        advice[n].newly_seen += now.SeesDouble(i) || whole.SeesDouble(i) ? 0 : 1;
        advice[n].newly_told_apart +=
            !whole.Alike(i).empty() && !now.Alike(i).empty() && then.Alike(same).empty() ? 1 : 0;
      }
    } catch (const InputError&) {
      // The noise at this node has no limit, so it is no place for a probe.
    }
  });
  const auto worth = [](const ProbeAdvice& one) { return one.newly_seen + one.newly_told_apart; };
  std::erase_if(advice, [&](const ProbeAdvice& one) { return worth(one) == 0; });
  std::ranges::stable_sort(advice, std::greater(), worth);
  return advice;
}

}  // namespace
}  // namespace diagnosis

FaultCoverage CoverageOf(const Device& circuit, const Plan& plan, int threads) {
  if (!circuit.circuit)
    Refuse("a plan for a board of cells tests all its parts, so this is for a circuit");
  plan.ValidateFor(circuit);
  ReportProgress("judging the probes", 0);
  const diagnosis::Outlook outlook(circuit, plan.captures, threads);
  FaultCoverage coverage{std::vector<PartCoverage>(outlook.parameters.size())};
  ParallelFor(std::ssize(coverage.parts), threads, [&](int64_t i) {
    coverage.parts[i] = diagnosis::CoverageOfPart(outlook, static_cast<int>(i));
  });
  ReportProgress("judging the probes", 0.5);
  coverage.probes = diagnosis::AdviceOn(circuit, plan, outlook, threads);
  ReportProgress("judging the probes", 1);
  return coverage;
}

}  // namespace spu
