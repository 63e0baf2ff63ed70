#pragma once

#include <memory>

#include "fitting/core/policy.h"
#include "fitting/core/statistics.h"
#include "fitting/core/unknown.h"
#include "spu/board/fit_record.h"
#include "spu/netlist/values.h"

namespace spu {

class System;

/// A point at which a likelihood is worked out.
struct State {
  /// Null for data whose model is a closed form.
  std::shared_ptr<const System> system;
  Values values;

  double ValueOr(ParameterKey key, double otherwise) const {
    const auto found = values.find(key);
    return found == values.end() ? otherwise : found->second;
  }
};

/// The kinds of number that belong to data, and not to a system.
enum class OwnKind { kFloor = 1, kDroop, kStart, kCable, kCableLoss, kClosedForm, kCorner };

/// The key of such a number: of some recording or capture, and one of several that it may have.
constexpr ParameterKey OwnKey(OwnKind kind, int64_t owner, int64_t which = 0) {
  return -(static_cast<ParameterKey>(kind) << 48 | owner << 24 | which);
}

constexpr bool IsOwnKey(ParameterKey key) { return key <= OwnKey(OwnKind::kFloor, 0); }

/// What one dataset adds to the negative log likelihood.
struct Term {
  double cost = 0;
  /// The cost's gradient, which is minus the score, and the Fisher information. Both are by each
  /// unknown's logarithm, or by its value if its scaling is linear.
  Vector gradient;
  Matrix information;
  /// In a form that suits the dataset.
  Matrix residuals;
  /// The gradient and the information of each band of frequency or stretch of time, if those were
  /// asked for.
  std::vector<Term> bands;
  /// The share of the variance that the dataset's weights stand for which is misfit, and not noise.
  double misfit_share = 0;
};

/// How the residuals of one dataset look, for the test of fit.
struct Residuals {
  /// The least likely pattern in some residuals.
  struct Symptom {
    /// Its message does not say which capture it is in.
    Finding finding;
    double p_value = 1;
    /// The misfit beyond chance, as an rms fraction of the signal.
    double excess = 0;
  };
  struct Channel {
    SquareSum squares;
    Symptom symptom;
  };

  /// -1 for a recording that is no capture of a run.
  int capture = -1;
  std::vector<Channel> channels;
  /// Of all channels, and of what they share; and what to blame if only that is off.
  SquareSum whole;
  std::optional<Finding> between;
  /// An excess below this does not fail a fit.
  double negligible = policy::kNegligibleMisfit;
  /// How much of `whole.mean` one fitted value takes up.
  double per_unknown = 1;
};

/// Data that give one term of the likelihood. Its functions are called on any thread.
class Dataset {
 public:
  virtual ~Dataset() = default;

  /// The keys of all numbers that its model depends on.
  virtual std::vector<ParameterKey> DependsOn(const State& state) const = 0;
  /// Those of them that are its own and must always be fitted, such as a floor. Datasets may share
  /// one.
  virtual std::vector<Unknown> OwnUnknowns(const State& /*state*/) const { return {}; }

  /// With the derivatives by `keys`, and with `in_bands` also band by band. Nothing, or an Error,
  /// if the values are not possible.
  virtual std::optional<Term> Evaluate(const State& state, const std::vector<ParameterKey>& keys,
                                       bool in_bands) const = 0;

  /// The cost that a right model leaves on average, which is half the expected deviance.
  virtual double ExpectedCost() const { return 0; }
  /// `term` is its own at this state.
  virtual Residuals Check(const State& /*state*/, const Term& /*term*/) const { return {}; }
};

using Datasets = std::vector<std::shared_ptr<const Dataset>>;

/// The elements of a list as Datasets, which keep `owner` alive. Without an owner, the list must
/// outlive them.
template <typename Each>
Datasets DatasetsIn(const std::vector<Each>& list, const std::shared_ptr<const void>& owner = {}) {
  Datasets datasets;
  for (const Each& each : list) datasets.emplace_back(owner, &each);
  return datasets;
}

}  // namespace spu
