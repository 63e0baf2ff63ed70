#pragma once

#include "spu/board/range.h"
#include "spu/board/scaling.h"
#include "spu/netlist/dual.h"

namespace spu {

/// A Gaussian belief about a value, ahead of the data.
struct Prior {
  double centre = 0;
  /// Of the value to this power, or for a power of 0, of its logarithm.
  double sigma = 0;
  double power = 0;

  /// How far a value is from the centre, in the terms of `sigma`, and the inverse of that.
  double Distance(double value) const;
  double ValueAt(double distance) const;
};

/// What may be doubted about a part or a flaw, and what the fit has decided so far.
struct Hypothesis {
  enum class Status {
    kAlwaysFitted,
    /// It is fitted for as long as the data show it.
    kFitted,
    /// It stays at its prior's centre, and the errors allow for the prior's sigma.
    kHeld,
  };

  /// Unknowns of one group are shown, and then fitted, together.
  std::string group;
  Status status = Status::kAlwaysFitted;
  /// The sigma of its prior if the data contradict the usual one; 0 if that is not to be tested.
  double widest = 0;
  /// Whether they have, so that `widest` is in force.
  bool lifted = false;
  /// Its value while it is held. A pole or a load that is absent has the value 0.
  double absent = 0;
  /// Whether it is slow to test, and so is tested only after a misfit.
  bool costly = false;
  /// Whether its whole group goes beyond its allowance at once. Otherwise each member does alone.
  bool together = false;
};

/// One number that a fit finds, or allows for.
struct Unknown {
  enum class Role {
    /// The data alone must tell it. Its prior only keeps it finite.
    kFree,
    /// Its prior is a tolerance. Data that contradict that fail the fit.
    kPart,
    /// Its prior is an allowance. Data that contradict that widen it.
    kFlaw,
  };

  ParameterKey key = 0;
  /// Its value if the state has none. For one that is held, the value at which its derivatives are
  /// taken: where it is absent, that is a small seed.
  double start = 0;
  Scaling scaling = Scaling::kLogarithm;
  /// The solver's step of 1 is this much of the logarithm, or of the value. All are damped alike.
  double unit = 1;
  /// Without a prior, it is taken to be within about so many steps of where it starts.
  double width = 3;
  std::optional<Prior> prior;

  /// As a source in an error budget.
  std::string name;
  Role role = Role::kFree;
  Hypothesis hypothesis;
  /// What a real part or flaw can be. With `bounded`, no step may leave that range.
  Range range{-1e300, 1e300};
  bool bounded = false;

  bool Held() const { return hypothesis.status == Hypothesis::Status::kHeld; }
  /// The sigma of its prior that is now in force.
  double PriorSigma() const { return hypothesis.lifted ? hypothesis.widest : prior.value().sigma; }

  /// Its value some steps from `from`, and how far its logarithm moves in a step there. If its
  /// scaling is linear, that is how far the value itself moves.
  double After(double from, double steps) const;
  double SlopeAfter(double from, double steps) const;
  /// The derivative of its prior's Distance by its logarithm, or by its value if that is linear.
  double SlopeOfPrior(double value) const;
};

/// A flaw that is held at 0, and that may have either sign. `unit` is the solver's step.
Unknown LinearFlaw(ParameterKey key, std::string name, std::string group, double sigma,
                   double widest, double unit);

/// Values whose mean is held, which fixes a scale that the data leave free.
struct Anchor {
  std::vector<ParameterKey> keys;
  /// How well that mean is really known. It moves no value, and goes into their errors.
  double sigma = 0;
};

}  // namespace spu
