#include "fitting/api/results.h"

#include "fitting/data/spectra/model_spectra.h"
#include "spu/base/dates.h"
#include "spu/base/parallel.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/flaws.h"
#include "spu/board/parameter.h"

namespace spu {
namespace {

/// "out.floor", and "out.floor2" for that of a second record.
std::string FloorName(const Device& device, int floor) {
  const int record = floor / device.ChannelCount();
  return device.ChannelName(floor % device.ChannelCount()) + ".floor" +
         (record > 0 ? std::to_string(1 + record) : "");
}

/// The numbers of the floors among a problem's unknowns.
std::vector<int> FloorsOf(const Problem& problem) {
  std::vector<int> floors;
  for (const Unknown& unknown : problem.Unknowns()) {
    if (unknown.key <= FloorKey(0) && unknown.key > DroopKey(0))
      floors.push_back(static_cast<int>(FloorKey(0) - unknown.key));
  }
  return floors;
}

Finding FindingOf(const Contradiction& found, const Device& device, const std::string& free_flag) {
  const Unknown& part = found.part;
  const std::string unit = Units(device)(part.name);
  const double nominal = part.prior.value().centre;
  const int digits =
      std::clamp(static_cast<int>(2 - std::log10(std::abs(found.wanted / nominal - 1))), 3, 7);
  const std::string wanted = fmt::format(
      "{} at about {} in place of {}{}", part.name, FormatSi(found.wanted, unit, digits),
      FormatSi(nominal, unit, digits),
      found.alternatives.empty() ? ""
                                 : " (or a change in " + Listed(found.alternatives, 120) + ")");
  const std::string what = part.PriorSigma() > 0 ? "the data pull the values further from nominal "
                                                   "than their tolerances allow, and would have " +
                                                       wanted
                                                 : "the data fit far better with " + wanted;
  if (!found.harmful)
    return {finding::kHint, part.name,
            what + "; that hardly moves the values, and the sigmas allow for it"};
  return {finding::kContradicted, part.name,
          fmt::format("{}; the sigmas are widened by what that would move; if a meter says "
                      "otherwise, the design "
                      "or a source's spectrum is wrong, and if not, {}",
                      what,
                      free_flag.empty() ? "leave it out of --known"
                                        : free_flag + " " + part.name + " fits it")};
}

std::vector<FittedSpectrum> SpectraOf(const std::vector<SpectralDataset>& datasets,
                                      const std::vector<Matrix>& models, double rate_hz) {
  std::vector<FittedSpectrum> spectra;
  for (size_t v = 0; v < datasets.size(); ++v) {
    const SpectralDataset& dataset = datasets[v];
    for (Index i = 0; i < dataset.Size(); ++i) {
      const int channel = dataset.channels[i];
      const auto density = [&](const Matrix& packed) -> Vector {
        const Vector loading = dataset.loading.size() > 0 ? Vector(dataset.loading.row(i))
                                                          : Vector::Zero(packed.cols());
        return (packed.row(dataset.Row(i)).transpose() - loading) *
               (2 / (dataset.rate_hz > 0 ? dataset.rate_hz : rate_hz));
      };
      spectra.push_back({dataset.capture, channel,
                         dataset.setting.CellCount() > 0 ? dataset.setting.Bank(channel) : 0,
                         dataset.Alone(), dataset.Frequencies(), density(dataset.measured),
                         density(models[v]), std::sqrt(dataset.scatter[0])});
    }
  }
  return spectra;
}

std::vector<FittedCoherence> CoherencesOf(const std::vector<SpectralDataset>& datasets,
                                          const std::vector<Matrix>& models) {
  std::vector<FittedCoherence> all;
  for (size_t v = 0; v < datasets.size(); ++v) {
    const SpectralDataset& dataset = datasets[v];
    const Index n = dataset.Size();
    for (Index i = 0; i < n; ++i) {
      for (Index j = i + 1; j < n; ++j) {
        const auto coherence = [&](const Matrix& packed) -> Vector {
          const auto own = [&](Index k) -> Eigen::ArrayXd {
            return dataset.loading.size() > 0
                       ? Vector(packed.row(dataset.Row(k)) - dataset.loading.row(k))
                       : Vector(packed.row(dataset.Row(k)));
          };
          return (packed.row(i * n + j).array().square() + packed.row(j * n + i).array().square())
                     .transpose() /
                 (2 * own(i) * own(j));
        };
        const auto phase = [&](const Matrix& packed) -> Vector {
          return packed.row(j * n + i).binaryExpr(packed.row(i * n + j), [](double y, double x) {
            return std::atan2(y, x) * 180 / std::numbers::pi;
          });
        };
        all.push_back({dataset.capture, dataset.channels[i], dataset.channels[j],
                       dataset.Frequencies(), coherence(dataset.measured), coherence(models[v]),
                       phase(dataset.measured), phase(models[v])});
      }
    }
  }
  return all;
}

}  // namespace

const FitRecord& BoardFit::Record() const {
  if (!device.fit) Fail("the device has no fit");
  return *device.fit;
}

void AddFlawsOf(const AllTraces& traces, const Allowances& allowances, Setup& setup) {
  for (const auto& trace : traces) {
    for (const Unknown& flaw : trace->Flaws(setup.start, allowances)) {
      setup.start.values[flaw.key] = flaw.start;
      setup.unknowns.push_back(flaw);
    }
  }
}

FitRecord RecordOf(const FitResult& fit, const Device& fitted, const std::string& free_flag) {
  FitRecord record{.goodness = fit.judgement.goodness, .findings = fit.judgement.findings};
  for (Finding& one : record.findings) {
    if (one.kind != finding::kSpoilt) continue;
    one.message +=
        fmt::format("; --leave-out {0} passes over it, and spu acquire --retake {0} takes it again",
                    one.part.substr(one.part.find_first_of("0123456789")));
  }
  if (!fit.converged)
    record.findings.push_back({finding::kNotConverged, "", "the solver did not settle",
                               "values that are far from the design's"});
  if (!fit.allows_for_held)
    record.findings.push_back(
        {finding::kNotConverged, "",
         "the model cannot be worked out with the bench's flaws in it, so the sigmas lack them",
         "values that are far from the design's"});
  if (fit.contradiction)
    record.findings.push_back(FindingOf(*fit.contradiction, fitted, free_flag));
  return record;
}

std::vector<Measurand> OwnMeasurands(const Problem& problem, const Uncertainty& uncertainty,
                                     const Device& device) {
  std::vector<Measurand> measurands;
  const auto add = [&](ParameterKey key, const std::string& name) {
    measurands.push_back(uncertainty.OfUnknown(key, name, problem.Point().values.at(key)));
    measurands.back().kind = "own";
  };
  for (const int floor : FloorsOf(problem)) add(FloorKey(floor), FloorName(device, floor));
  for (const Unknown& unknown : problem.Unknowns()) {
    if (unknown.key < 0 && unknown.role == Unknown::Role::kFlaw) add(unknown.key, unknown.name);
  }
  return measurands;
}

void AddHeldPole(const Parameter& parameter, const Problem& problem, const Uncertainty& uncertainty,
                 Measurand& measurand) {
  if (parameter.kind != Parameter::Kind::kDelay) return;
  const ParameterKey pole = Parameter{Parameter::Kind::kBandwidth, parameter.index}.Key();
  const double hz = uncertainty.Point().ValueOr(pole, 0);
  if (problem.IndexOf(pole) < 0 && hz != 0)
    measurand.slopes[pole] = 1 / (2 * std::numbers::pi * hz);
}

std::vector<Finding> NegativeFloors(const FitResult& fit, const Device& device,
                                    const std::string& cause) {
  constexpr double kSigmasBelowZero = 4;
  const Problem& problem = *fit.problem;
  std::vector<Finding> findings;
  for (const int floor : FloorsOf(problem)) {
    const int unknown = problem.IndexOf(FloorKey(floor));
    const double value = problem.Value(unknown), lowest_level = problem.Unknowns()[unknown].unit;
    if (-value < policy::kNegligibleMisfit * lowest_level ||
        -value <
            kSigmasBelowZero *
                fit.uncertainty->Of(fit.uncertainty->OfUnknown(FloorKey(floor), "", value)).sigma)
      continue;
    findings.push_back({finding::kMisfit, device.ChannelName(floor % device.ChannelCount()),
                        "the readout's floor comes out negative, so the spectrum falls off faster "
                        "than the model's",
                        cause});
  }
  return findings;
}

void AddSpectra(const State& state, const std::vector<SpectralDataset>& spectra, bool coherences,
                int threads, BoardFit& fit) {
  std::vector<Matrix> models(spectra.size());
  ParallelFor(std::ssize(spectra), threads,
              [&](int64_t d) { models[d] = ModelSpectra(state, spectra[d])[0]; });
  fit.spectra = SpectraOf(spectra, models, fit.device.sample_rate_hz);
  if (coherences) fit.coherences = CoherencesOf(spectra, models);
}

void AddTraces(const State& state, const AllTraces& traces, BoardFit& fit) {
  std::vector<Finding>& findings = fit.device.fit.value().findings;
  for (const auto& trace : traces) {
    const TraceReport report = trace->Report(state);
    fit.traces.insert(fit.traces.end(), report.traces.begin(), report.traces.end());
    findings.insert(findings.end(), report.remarks.begin(), report.remarks.end());
  }
}

void FinishReadout(const Problem& problem, const std::vector<double>& offsets, Device& device) {
  for (const int channel : FloorsOf(problem)) {
    if (channel >= device.ChannelCount()) continue;
    device.SetReadoutFloor(channel, problem.Point().values.at(FloorKey(channel)));
    device.ReadoutOf(channel).offset_v = offsets[channel];
  }
}

FitLabel LabelFor(FitLabel given, const Device& nominal, const std::vector<Run>& runs) {
  constexpr size_t kDayLetters = 10;
  if (given.board.empty()) given.board = LabelOf(nominal).board;
  if (given.date.empty()) {
    given.date = Timestamp().substr(0, kDayLetters);
    for (const auto& entry : runs.empty() ? Run().provenance : runs[0].provenance) {
      const std::string day = entry.second.substr(0, kDayLetters);
      if (entry.first == "when" && ParseDay(day)) given.date = day;
    }
  }
  given.Days();
  return given;
}

Device FinishedCircuit(Device fitted) {
  fitted = WithoutAbsentFlaws(std::move(fitted));
  fitted.name = FittedName(fitted.name);
  fitted.notes = {
      "Fitted. Values that the fit does not list are the netlist's, or are only consistent with "
      "the rest."};
  return fitted;
}

std::string FittedName(const std::string& name) {
  return name.ends_with(", fitted") ? name : name + ", fitted";
}

}  // namespace spu
