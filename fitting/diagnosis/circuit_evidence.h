#pragma once

#include <memory>

#include "fitting/data/spectra/noise_data.h"
#include "fitting/device/recordings.h"
#include "fitting/lock/locked_run.h"

/// The data of a circuit's diagnosis, and how likely they are under each account of them.
namespace spu::diagnosis {

/// A fault must make the data likelier by this much in the logarithm. Among a few hundred
/// hypotheses, chance gives that to fewer than one sound circuit in a thousand.
constexpr double kSureLogRatio = 12;
/// Another part is an alternative unless the data are likelier by this much under the best one.
constexpr double kDistinctLogRatio = 5;
/// A value is wrong if it is off by about a factor of 2 or more. Less is only out of tolerance.
constexpr double kWrongFactor = 1.8;
/// For most parts this factor is as good as an open or a short. Further out, an ideal circuit may
/// ring for ever.
constexpr double kFarFactor = 500;

/// One thing that may be broken: a value that is free of its tolerance, a control that is stuck, or
/// a contact that is open.
struct Suspect {
  Parameter parameter;
  int control = -1;
  std::string contact;

  bool IsValue() const { return control < 0 && contact.empty(); }
  auto operator<=>(const Suspect&) const = default;
  std::string Name(const Device& circuit) const;
};

/// An account of the data: these suspects are broken, and all else is within its tolerance.
struct Explanation {
  std::vector<Suspect> suspects;
  DeviceState state;
  /// The negative log likelihood, with the tolerances as priors.
  double cost = std::numeric_limits<double>::infinity();
};

/// Every part with its tolerance, and each probe's gain with one of its own.
CircuitRequest RequestForDiagnosis(Device circuit, bool has_noise);

/// No netlist is exact, so data count for no more than those that would just show a misfit of
/// 1.4% rms. This scales the datasets' weights to that, and returns the sum of all bins' weights.
double Temper(std::vector<SpectralDataset>& datasets);

/// What the data show beyond an explanation.
struct Misfit {
  /// As an rms fraction of the spectra or the traces, where that is largest; 0 within chance.
  double share = 0;
  /// The same, but of the spectra that responses would give, which are off by twice as much.
  double in_power = 0;
  /// What it adds to a cost.
  double cost = 0;
  std::vector<Finding> findings;
};

class CircuitEvidence {
 public:
  /// With a run to lock on to, its responses take the place of the recordings' spectra. All of
  /// these must outlive this. Throws NoLock.
  CircuitEvidence(const CircuitRecordings& recordings, const Device& nominal,
                  const FitOptions& options, const Run* lockable);

  /// A coarse distance has wide minima. Only the likelihood gives costs to compare.
  enum class Measure { kCoarse, kLikelihood };

  const CircuitRequest& Request() const { return request_; }
  /// The nominal circuit, with floors that suit the data.
  const DeviceState& Nominal() const { return nominal_; }
  /// Of the captures of noise.
  std::vector<Condition> Conditions() const;
  /// Of the recordings themselves: clipping, a periodic source, captures that were left out.
  std::vector<Finding> Remarks() const;
  int Threads() const { return options_.threads; }

  /// Takes the datasets and the traces' weights that suit an explanation, and fits it to them.
  /// Costs from before are no longer comparable.
  Explanation Focus(Explanation explanation);

  /// With the explanation's suspects free of their tolerances, and with all datasets as its traces.
  ProblemOptions OptionsFor(const Explanation& explanation, Measure measure) const;
  std::unique_ptr<DeviceProblem> ProblemOf(const Explanation& explanation, Measure measure) const;
  /// Its cost is infinite if it is no circuit at all. Safe on any thread.
  Explanation Refined(Explanation explanation, Measure measure, int iterations) const;
  /// `problem` is the explanation's, by the likelihood.
  Misfit MisfitOf(const Explanation& explanation, DeviceProblem& problem) const;

 private:
  /// The responses, measured against what a device predicts.
  Datasets TemperedResponses(const Device& device);
  void KeepFewOfEachModel();

  const CircuitRecordings& recordings_;
  const FitOptions& options_;
  CircuitRequest request_;
  std::vector<Finding> remarks_;
  NoiseRecords data_;
  std::optional<LockedRun> locked_;
  SpectralDatasets rough_, fine_;
  /// The first of each are those of the noise, and then come the traces'.
  Datasets coarse_data_, fine_data_;
  DeviceState nominal_;
  double fine_weight_ = 0;
};

/// What freeing one value of its tolerance would do, if the likelihood were quadratic.
struct Release {
  Parameter parameter;
  /// The cost that it would leave, and by how much that is below the others' best.
  double cost = 0, gain = 0;
  /// Of the logarithm of each of the problem's free values.
  Vector step;
  /// Of the freed value's logarithm.
  double variance = 0;
};

/// For each of the problem's values that is under a tolerance, the likeliest first.
std::vector<Release> ReleasesOf(DeviceProblem& problem, const CircuitRequest& request,
                                const std::vector<Suspect>& free_already = {});

}  // namespace spu::diagnosis
