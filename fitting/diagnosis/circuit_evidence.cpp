#include "fitting/diagnosis/circuit_evidence.h"

#include <memory>

#include <map>
#include "fitting/data/spectra/whittle.h"
#include "fitting/starts/local_minima.h"
#include "spu/base/indices.h"
#include "spu/board/circuit_values.h"
#include "spu/system/lowering.h"
#include "spu/tables/measures.h"

namespace spu::diagnosis {
namespace {

/// The independent values that data are trusted as. A misfit of ε rms then costs this times ε² / 2.
constexpr double kTrustedValues = 1.2e5;
/// A response that is off by some share moves its spectrum by this many times that.
constexpr double kPowerPerAmplitude = 2;
/// A probe and its channel are seldom calibrated better than this.
constexpr double kProbeGainSigma = 0.015;
/// The sigma of the instant at which a channel is sampled, against the chips.
constexpr double kDelayInChips = 0.3;
/// The sigma of the corner of a channel's 1/f noise, over the sample rate. That noise is all that a
/// dead probe reads, and would otherwise pass for a slow node's.
constexpr double kCornerSigma = 0.01;
/// A diagnosis needs less resolution than a fit.
constexpr int kCoarseSegment = 256, kLongestSegment = 512;
/// The prior of a suspect's logarithm, about its present value.
constexpr double kSuspectSigma = 3;
/// Scatter that chance gives more often than this is no misfit.
constexpr double kChanceOfMisfit = 1e-4;
/// Costs need not be known better than this.
constexpr double kCloseEnough = 0.1;

/// A dataset that counts for a share of its weight.
class Tempered : public Dataset {
 public:
  Tempered(std::shared_ptr<const Dataset> whole, double share)
      : whole_(std::move(whole)), share_(share) {}

  std::vector<ParameterKey> DependsOn(const State& state) const override {
    return whole_->DependsOn(state);
  }
  double ExpectedCost() const override { return share_ * whole_->ExpectedCost(); }

  std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                               bool /*in_bands*/) const override {
    std::optional<Term> term = whole_->Evaluate(state, keys, false);
    if (!term) return term;
    term->cost *= share_;
    term->gradient *= share_;
    term->information *= share_;
    return term;
  }

 private:
  std::shared_ptr<const Dataset> whole_;
  double share_;
};

SpectralDatasets WithFlickerAllowed(SpectralDatasets data, const Device& device) {
  for (SpectralDataset& dataset : data.datasets)
    dataset.corner_sigma_hz = kCornerSigma * device.sample_rate_hz;
  return data;
}

/// The power of a trace's residuals, over that of its signal.
double ResidualShare(const TraceData& trace, const State& state) {
  double residual = 0, signal = 1e-300;
  for (const FittedTrace& one : trace.Report(state).traces) {
    const Complex offset = one.against_time ? one.measured.mean() : 0;
    for (Index k = 0; k < one.measured.size(); ++k) {
      if (std::isnan(one.model[k].real())) continue;
      residual += std::norm(one.measured[k] - one.model[k]);
      signal += std::norm(one.measured[k] - offset);
    }
  }
  return residual / signal;
}

}  // namespace

std::string Suspect::Name(const Device& circuit) const {
  if (!contact.empty()) return contact;
  if (control >= 0) return circuit.TheCircuit().controls[control].name;
  if (parameter.kind == Parameter::Kind::kGain) return circuit.ChannelName(parameter.index);
  if (parameter.kind == Parameter::Kind::kDensity)
    return circuit.TheCircuit().sources[parameter.index].name;
  return parameter.Name(circuit);
}

CircuitRequest RequestForDiagnosis(Device circuit, bool has_noise) {
  circuit.TheCircuit().free.clear();
  CircuitRequest request(std::move(circuit), {}, has_noise);
  // A part inside a library's model may be the broken one too.
  for (const auto& entry : request.tolerances) {
    if (PositionOf(request.free, entry.first) < 0) request.free.push_back(entry.first);
  }
  for (const int channel : has_noise ? request.device.UsableChannels() : std::vector<int>()) {
    const Parameter gain{Parameter::Kind::kGain, channel};
    request.free.push_back(gain);
    request.tolerances[gain] = {gain.Own(request.device), kProbeGainSigma};
  }
  return request;
}

double Temper(std::vector<SpectralDataset>& datasets) {
  double total = 0;
  for (const SpectralDataset& dataset : datasets)
    total += dataset.weight * static_cast<double>(dataset.Size() * std::ssize(dataset.bins));
  for (SpectralDataset& dataset : datasets) dataset.weight *= std::min(1.0, kTrustedValues / total);
  return std::min(total, kTrustedValues);
}

CircuitEvidence::CircuitEvidence(const CircuitRecordings& recordings, const Device& nominal,
                                 const FitOptions& options, const Run* lockable)
    : recordings_(recordings),
      options_(options),
      request_(RequestForDiagnosis(recordings.AtTheirRate(nominal), !recordings.records.empty())),
      remarks_(recordings.Admit(request_, options.filtered)),
      data_(recordings.Noise(request_.device, options)),
      rough_(WithFlickerAllowed(data_.Rough({SystemOf(request_.device)}, kCoarseSegment),
                                request_.device)),
      nominal_(Levelled(request_, rough_.datasets, nullptr)) {
  if (lockable != nullptr) {
    locked_.emplace(*lockable, nominal_.device, nominal_.device, options.excluded, options.threads);
    const Lock& lock = locked_->TheLock();
    if (!lock.lost.empty() || !lock.too_short.empty())
      throw NoLock("some captures do not show the chips");
    coarse_data_ = TemperedResponses(nominal_.device);
    fine_.findings = rough_.findings;
  } else {
    coarse_data_ = CoarseDatasets(rough_.datasets);
  }
  for (const auto& trace : recordings.traces)
    coarse_data_.push_back(trace->Coarse(nominal_.Lowered()));
  KeepFewOfEachModel();
}

/// A vendor's model has hundreds of values, and the data see only a few things that it does.
/// Cholesky's method with pivoting picks the values that stand for those.
void CircuitEvidence::KeepFewOfEachModel() {
  constexpr size_t kMostOfModel = 5;
  const Device& device = request_.device;
  const std::vector<NamedValue> values = NamedValues(device);
  std::map<std::string, std::vector<Parameter>> models;
  for (const Parameter& one : request_.free) {
    if (one.kind == Parameter::Kind::kNetlist)
      models[ModelAround(device.TheCircuit(), values, one.Name(device))].push_back(one);
  }
  std::erase_if(models, [](const auto& entry) {
    return entry.first.empty() || entry.second.size() <= kMostOfModel;
  });
  if (models.empty()) return;
  const auto problem = ProblemOf({{}, nominal_}, Measure::kCoarse);
  Matrix information = problem->Information();
  for (auto& [name, dropped] : models) {
    const auto told = [&](const Parameter& one) {
      const int j = PositionOf(problem->Free(), one);
      return j < 0 ? 0 : information(j, j);
    };
    const Matrix whole = information;
    for (size_t kept = 0; kept < kMostOfModel; ++kept) {
      const auto best = std::ranges::max_element(dropped, {}, told);
      if (!(told(*best) > 0)) break;
      const Vector column =
          information.col(PositionOf(problem->Free(), *best)) / std::sqrt(told(*best));
      information.noalias() -= column * column.transpose();
      dropped.erase(best);
    }
    information = whole;
    for (const Parameter& one : dropped) {
      std::erase(request_.free, one);
      request_.tolerances.erase(one);
    }
  }
}

Datasets CircuitEvidence::TemperedResponses(const Device& device) {
  LockedRun& locked = locked_.value();
  locked.Measure(device);
  if (!locked.TheLock().spoilt.empty()) throw NoLock("some captures do not follow the chips");
  // Each response counts by its share of the samples, and not by how far it is above its floor.
  double channels = 0;
  for (const LockedDataset& one : locked.Responses())
    channels += static_cast<double>(one.channels.size());
  Datasets datasets;
  fine_weight_ = 0;
  for (LockedDataset one : locked.Responses()) {
    one.Temper(kPowerPerAmplitude * kPowerPerAmplitude * kTrustedValues / channels);
    fine_weight_ += one.SignalSquares();
    datasets.push_back(std::make_shared<LockedDataset>(std::move(one)));
  }
  return datasets;
}

std::vector<Condition> CircuitEvidence::Conditions() const { return ConditionsOf(rough_.datasets); }

std::vector<Finding> CircuitEvidence::Remarks() const {
  std::vector<Finding> remarks = remarks_;
  // Drift may be the fault's own doing.
  std::ranges::copy_if(fine_.findings, std::back_inserter(remarks), [](const Finding& one) {
    return one.kind != finding::kMisfit && one.kind != finding::kSmallMisfit;
  });
  return remarks;
}

Explanation CircuitEvidence::Focus(Explanation explanation) {
  constexpr int kIterations = 12;
  Datasets of_noise;
  if (locked_) {
    of_noise = TemperedResponses(explanation.state.device);
  } else {
    fine_ = WithFlickerAllowed(data_.Fine(explanation.state.Lowered(), kLongestSegment),
                               request_.device);
    fine_weight_ = Temper(fine_.datasets);
    of_noise = DatasetsIn(fine_.datasets);
  }
  // A trace is weighed by its residuals, which at first are mostly what the fit still lacks.
  for (int round = 0; round < (recordings_.traces.empty() ? 1 : 3); ++round) {
    fine_data_ = of_noise;
    for (const auto& trace : recordings_.traces) {
      const State state = explanation.state.Lowered();
      const auto whole = trace->Fine(state, ResidualNoise::Detail::kWhite);
      const double trusted_cost = kTrustedValues * ResidualShare(*trace, state) / 2;
      fine_data_.push_back(
          std::make_shared<Tempered>(whole, std::min(1.0, trusted_cost / whole->ExpectedCost())));
    }
    explanation = Refined(std::move(explanation), Measure::kLikelihood, kIterations);
  }
  return explanation;
}

ProblemOptions CircuitEvidence::OptionsFor(const Explanation& explanation, Measure measure) const {
  ProblemOptions options = request_.Options(options_.threads);
  options.coarse = measure == Measure::kCoarse;
  options.traces = options.coarse ? coarse_data_ : fine_data_;
  options.close_enough = kCloseEnough;
  // What samples show of chips depends on how far into a chip they are taken, which nobody states.
  const Device& device = request_.device;
  for (const int channel : NoisePeriodSamples(device) > 0 && !rough_.datasets.empty()
                               ? device.UsableChannels()
                               : std::vector<int>()) {
    const Parameter delay{Parameter::Kind::kDelay, channel};
    options.extras.push_back(delay);
    options.priors[delay] = {
        delay.Own(device),
        kDelayInChips / device.noise_source.value().clock_hz / UnknownOf(delay, device).unit};
  }
  for (const Suspect& suspect : explanation.suspects) {
    if (!suspect.IsValue()) continue;
    options.priors[suspect.parameter] = {suspect.parameter.Own(explanation.state.device),
                                         kSuspectSigma};
  }
  return options;
}

std::unique_ptr<DeviceProblem> CircuitEvidence::ProblemOf(const Explanation& explanation,
                                                          Measure measure) const {
  return std::make_unique<DeviceProblem>(explanation.state, std::vector<SpectralDataset>(),
                                         OptionsFor(explanation, measure));
}

Explanation CircuitEvidence::Refined(Explanation explanation, Measure measure,
                                     int iterations) const {
  ProblemOptions options = OptionsFor(explanation, measure);
  options.iterations = iterations;
  explanation.cost = std::numeric_limits<double>::infinity();
  // A guess that cannot be modelled explains nothing.
  UnlessFails([&] {
    DeviceProblem problem(explanation.state, {}, options);
    problem.Solve();
    explanation.cost = problem.Cost() + problem.PriorCost();
    explanation.state = problem.Raised();
    return true;
  });
  return explanation;
}

Misfit CircuitEvidence::MisfitOf(const Explanation& explanation, DeviceProblem& problem) const {
  Misfit misfit;
  const size_t of_noise = fine_data_.size() - recordings_.traces.size();
  if (of_noise > 0) {
    const Judgement judgement = TestFit(problem);
    misfit.findings = judgement.findings;
    for (const Goodness& part : judgement.goodness) {
      if (part.p_value < kChanceOfMisfit / static_cast<double>(judgement.goodness.size()))
        misfit.share = std::max(misfit.share, part.excess);
    }
    misfit.in_power = (locked_ ? kPowerPerAmplitude : 1) * misfit.share;
    if (misfit.share > 0)
      misfit.cost = fine_weight_ * std::pow(judgement.goodness[0].excess, 2) / 2;
  }
  for (size_t i = 0; i < recordings_.traces.size(); ++i) {
    const TraceReport report = recordings_.traces[i]->Report(explanation.state.Lowered());
    std::vector<Finding> findings = FindingsIn({report.residuals});
    findings.insert(findings.end(), report.remarks.begin(), report.remarks.end());
    double share = 0;
    for (const Finding& one : findings) {
      if (one.kind != finding::kMisfit && one.kind != finding::kSmallMisfit) continue;
      share = std::max(share, one.size.value_or(0));
      misfit.findings.push_back(one);
    }
    misfit.share = std::max(misfit.share, share);
    misfit.in_power = std::max(misfit.in_power, share);
    misfit.cost +=
        std::min(kTrustedValues * share * share / 2, fine_data_[of_noise + i]->ExpectedCost());
  }
  return misfit;
}

std::vector<Release> ReleasesOf(DeviceProblem& problem, const CircuitRequest& request,
                                const std::vector<Suspect>& free_already) {
  const Matrix covariance = problem.Covariance();
  const Vector stiffnesses = problem.PriorInformation(), of_priors = problem.PriorGradient(),
               gradient = problem.Gradient() + of_priors, newton = -covariance * gradient;
  const double cost = problem.Cost() + problem.PriorCost() + gradient.dot(newton) / 2;
  const Index count = std::ssize(problem.Free());
  std::vector<Release> releases;
  for (const auto& entry : request.tolerances) {
    const int j = PositionOf(problem.Free(), entry.first);
    if (j < 0 || PositionOf(free_already, Suspect{entry.first}) >= 0) continue;
    const double stiffness = stiffnesses[j];
    // The force with which the tolerance holds the value at the optimum, and the share of the
    // value's precision that is the data's. A suspect keeps a wide prior.
    const double force = of_priors[j] + stiffness * newton[j],
                 of_data = std::max(1 - covariance(j, j) * stiffness, 0.0) +
                           covariance(j, j) / (kSuspectSigma * kSuspectSigma);
    const double gain =
        force * force * covariance(j, j) / of_data / 2 + force * force / stiffness / 2;
    releases.push_back({entry.first, cost - gain, gain,
                        (newton + covariance.col(j) * force / of_data).head(count),
                        covariance(j, j) / of_data});
  }
  std::ranges::stable_sort(releases, {}, &Release::cost);
  return releases;
}

}  // namespace spu::diagnosis
