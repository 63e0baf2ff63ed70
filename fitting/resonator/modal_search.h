#pragma once

#include <memory>

#include "fitting/data/traces/residual_noise.h"
#include "fitting/resonator/resonator_fit.h"
#include "fitting/resonator/resonator_problem.h"

/// A trace as a sum of modes over a smooth background, with as many of each as the data call for.
namespace spu {

struct ModalShape {
  std::vector<Mode> modes;
  /// The terms of the background's polynomial.
  int background = 0;
  /// Of a cable, if one is fitted.
  std::optional<double> delay_s;
};

/// A ring-down or a response. The amplitudes of its modes and its background enter linearly, so it
/// gives a column for each.
class ModalData {
 public:
  virtual ~ModalData() = default;

  virtual Matrix ModeColumns(const Mode& mode, double delay_s) const = 0;
  virtual Matrix BackgroundColumns(int terms, double delay_s) const = 0;
  /// What a part of the noise may grow with.
  virtual Vector NoiseGain(const Vector& model) const { return model; }
  /// Modes that might explain these residuals.
  virtual std::vector<Mode> Candidates(const Vector& residuals, double delay_s) const = 0;

  TraceLayout layout;
  Vector values;
  int least_background = 0, most_background = 0;
  /// The delays to start from, and one that turns the band by a radian; 0 if there is no cable.
  std::vector<double> delays_s;
  double delay_unit_s = 0;
  /// Whether the final fit is to have the amplitudes among its unknowns, and so give their errors.
  bool needs_amplitudes = false;
};

struct ModalFit {
  ModalShape shape;
  /// Its unknowns are each mode's two, then the delay, and last any amplitudes.
  Likelihood likelihood;
  Optimum optimum;
  /// Of the modes' columns, and then of the background's.
  Vector amplitudes;
  Vector model, residuals;
  ResidualNoise noise;
  /// The negative log likelihood, with a penalty for each number that was fitted.
  double score = 0;
  /// The same if the noise were white. Only FitRoughly gives it.
  double white_score = 0;

  /// The part of `model` that one mode makes, in data that have these or like columns.
  Vector PartOf(const ModalData& data, size_t mode) const;
  Vector Background(const ModalData& data) const;
  /// The first mode's part and all the rest, without the delay, at some values of unknowns that
  /// have the amplitudes.
  std::pair<Vector, Vector> MainAndRest(const ModalData& data, const Vector& values) const;
  ResonatorPeak Peak(size_t mode) const;
};

/// The penalty for fitting so many numbers to data of this layout.
double Penalty(const TraceLayout& layout, Index numbers);

/// With white weights, which are quick and hide nothing.
ModalFit FitRoughly(const std::shared_ptr<const ModalData>& data, const ModalShape& start);

/// The one mode that explains most, or none.
ModalFit FitOneMode(const std::shared_ptr<const ModalData>& data);

/// Adds modes, terms of the background and a delay while they lower the score. The result has no
/// mode if none does. `without` gets the score of a background alone.
ModalFit SearchModes(const std::shared_ptr<const ModalData>& data, double* without = nullptr);

/// Makes `main` the first mode, weighs the data by the noise that their residuals show, and works
/// out the budget. `cable` is the allowance for a delay, which counts if none is fitted.
ModalFit Settled(const std::shared_ptr<const ModalData>& data, ModalFit fit, size_t main,
                 const std::optional<Unknown>& cable = {},
                 const std::vector<OtherMode>& others = {});

/// Of the modes that `strengths` does not give 0, the strongest. One that rings is preferred.
size_t MainMode(const ModalFit& fit, const std::vector<double>& strengths);

/// Whether the data fix both of a mode's values, and it rings.
bool IsClear(const ResonatorPeak& peak);

}  // namespace spu
