#pragma once

#include "fitting/data/traces/free_decay.h"
#include "fitting/data/traces/measured_response.h"
#include "fitting/data/traces/trace_goodness.h"
#include "fitting/resonator/resonator_fit.h"
#include "fitting/resonator/resonator_problem.h"

/// What each kind of recording tells of a lone resonator.
namespace spu {

/// A function of an optimum's values.
using Formula = std::function<double(const Vector&)>;

/// A value that only some recordings give. Its name tells where in the fit it goes.
struct Derived {
  std::string name;
  Formula value;
  /// What it may be off by that the likelihood does not show.
  std::vector<Contribution> unseen;
};

struct ResonatorEvidence {
  /// With all but what SetValues and AddComponents give it.
  ResonatorFit fit;
  /// It starts at the optimum. It has no unknowns if the data show no mode.
  Likelihood likelihood;
  /// A misfit has widened its covariance already.
  Optimum optimum;
  /// What is likely to blame if the values turn out not to be determined.
  std::string doubt;
  /// The frequencies within which a pole can be seen.
  Band seen;
  /// The positions of unknowns that only some kinds have, or -1: the resonator's variance, and a
  /// circuit's √(L/C).
  int variance = -1, impedance = -1;
  std::vector<Derived> derived;
  /// The name of the one that is given as the Q, if that is not the mode's own.
  std::string quality_is;
  /// Whether a mode counts as a resonance only if it surely rings, within what was seen.
  bool must_ring = false;
  /// Of noise: whether one resonator over a white floor does not explain the whole spectrum.
  bool narrowed = false;
};

/// Sets the fit's resonance, Q and corners from the optimum, or says that they are not determined.
void SetValues(ResonatorEvidence& evidence);
/// Whether that would give a resonance or a corner.
bool GivesValues(ResonatorEvidence evidence);
/// Adds L, R, C and kappa0, as far as a known value gives them. It also allows for what
/// no likelihood shows: the channel's gain, and the load of its probe.
void AddComponents(ResonatorEvidence& evidence, const ResonatorOptions& options);

/// Adds the finding of a trace's misfit, if it has one. `cause` is the likely one.
void AddMisfit(const TraceMisfit& misfit, const std::string& cause, ResonatorFit& fit);

ResonatorEvidence ExamineNoise(const SampleStream& channel, int64_t samples, double sample_rate_hz,
                               const ResonatorOptions& options);
ResonatorEvidence ExamineNoise(const Vector& frequency_hz, const Vector& density,
                               std::optional<double> sample_rate_hz,
                               const ResonatorOptions& options);

/// Without `stated`, it gives nothing unless the samples are clearly a ring-down.
std::optional<ResonatorEvidence> ExamineRingdown(FreeDecay decay, bool stated);

/// Of a response with one trace.
ResonatorEvidence ExamineDrive(const MeasuredResponse& whole, const ResonatorOptions& options);

ResonatorEvidence ExamineSweep(const FrequencySweep& sweep, int channel, Coupling coupling,
                               const ResonatorOptions& options);

}  // namespace spu
