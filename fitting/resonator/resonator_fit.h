#pragma once

#include <optional>
#include <vector>

#include "fitting/core/curves.h"
#include "fitting/data/traces/measurement.h"
#include "spu/board/fit_record.h"
#include "spu/board/samples.h"
#include "spu/linalg/matrix.h"

namespace spu {

struct ResonatorOptions {
  /// Whether the signal is the inductor's current, which has the shape of a mechanical
  /// displacement, and not the voltage.
  bool current = false;
  /// Without it, a band is chosen in which one resonator explains the data.
  std::optional<Band> band;
  std::vector<Band> excluded;
  /// For a spectrum. Without it, the number is estimated from the scatter.
  std::optional<double> averages;
  /// One of L, R, C and kappa0, which gives the other three. Its sigma is 0 if it is exact.
  std::optional<Estimate> known;
  /// Whether the signal is surely the voltage. With neither this nor `current`, the likelier of the
  /// two is taken.
  bool voltage = false;
  /// Limits of the bench in place of the usual ones, by their kinds.
  std::map<std::string, double> tolerances;
};

struct ResonatorPeak {
  Estimate resonance_hz, quality_factor;
};

/// As a source in an error budget: that another circuit may be the right one.
constexpr const char* kChoiceOfCircuit = "circuit";

/// The equivalent circuit that was chosen for a sweep.
struct FoundCircuit {
  /// "a crystal", and how its parts are wired.
  std::string name, wiring;
  /// It has the subcircuit "part", between the node "port" and ground.
  std::string netlist;
  /// Where a part with a loss angle has its value.
  double reference_hz = 0;
  /// The wirings of those that are no larger, and explain the sweep as well.
  std::vector<std::string> alternatives;
};

/// One resonator, as its noise, its ring-down or its response shows it. The variance, the floor and
/// the spectrum are those of noise.
struct ResonatorFit {
  /// One that the data do not give has no name.
  Estimate resonance_hz, quality_factor;
  /// The resonator's variance and the floor's one-sided density, in the signal's units.
  Estimate variance, floor;
  /// L, R, C and kappa0, as far as a known value, a part's sweep and the signal's level give
  /// them. Then may come the other parts of `circuit`, or series_R for a loss that could as well be
  /// in series.
  std::vector<Estimate> components;
  /// Whether the level is in known units. If not, only the shape means anything.
  bool calibrated = true;
  bool aliased = false;
  /// One over the relative variance of a bin.
  double averages = 0;
  bool acceptable = false;
  std::vector<Finding> findings;
  Vector frequency_hz, measured, model;
  /// Whether the peak has the shape of a current.
  bool current = false;
  /// False if the data show no resonance.
  bool determined = true;
  /// "noise", "ringdown", "driven" or "sweep"; for several recordings, "joint".
  std::string response = "noise";
  /// Every resonance that was found, the main one too, by rising frequency.
  std::vector<ResonatorPeak> peaks;
  /// Of an overdamped circuit: corner_hz, and upper_corner_hz if the data show both. They hold even
  /// where the resonance is not determined.
  std::vector<Estimate> corners;
  /// Of the cables of a sweep, or between a drive and its response, if the data call for one.
  std::optional<Estimate> delay_s;
  std::vector<SpectralLine> lines;
  /// The spectrum with its lines, or a sweep's size, beyond the band that was chosen.
  Vector whole_hz, whole_measured;
  std::vector<FittedTrace> traces;
  /// Of a noise's signal: "A" if its channel says so or `current` was given, and else "V".
  std::string unit = "V";
  /// Of a sweep through ports: loaded_q, unloaded_q and coupling_q, as far as it fixes them.
  std::vector<Estimate> qualities;
  std::optional<FoundCircuit> circuit;
};

/// To one channel of samples, which are taken as noise unless they are clearly a ring-down.
ResonatorFit FitResonator(const SampleStream& stream, int64_t samples, double sample_rate_hz,
                          int channel, const ResonatorOptions& options = {});

/// To a one-sided density. With `sample_rate_hz`, it is the aliased spectrum of unfiltered samples.
ResonatorFit FitResonator(const Vector& frequency_hz, const Vector& density,
                          std::optional<double> sample_rate_hz, bool calibrated,
                          const ResonatorOptions& options = {});

/// To recordings of any kinds. Several make one joint fit.
ResonatorFit FitResonator(const std::vector<Measurement>& measurements,
                          const ResonatorOptions& options = {});

}  // namespace spu
