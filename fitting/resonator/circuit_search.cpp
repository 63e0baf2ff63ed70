#include "fitting/resonator/circuit_search.h"

#include "fitting/core/least_squares.h"
#include "fitting/data/traces/cables.h"
#include "fitting/resonator/modal_search.h"
#include "spu/base/pi.h"

namespace spu {
namespace {

using Rings = EquivalentCircuit::Rings;
using FixtureKind = Fixture::Kind;

/// Of the logarithm of a part. It only keeps finite what the data leave free.
constexpr double kWidePartPrior = 1e4;
constexpr double kWidestLossAngle = 0.3;
/// The sigma of what a cable loses one way, if it was not calibrated out: about half a decibel.
constexpr double kLossOfLongCable = 0.05;
/// A circuit comes ahead of a later one of the table unless that one scores this much better.
constexpr double kOfTableOrder = 2;
/// Noise may give the loss angles a little more than all of a circuit's loss.
constexpr double kMostShareOfLoss = 1.1;
constexpr int kSearchIterations = 40;
constexpr double kCloseEnoughInSearch = 0.02;

void Lift(Unknown& flaw, bool lifted) {
  flaw.hypothesis.lifted = lifted && flaw.hypothesis.widest > 0;
  if (!flaw.hypothesis.lifted) flaw.start = 0;
  // A loss angle of just 0 is not worked out at all.
  if (flaw.hypothesis.lifted && flaw.start == 0) flaw.start = 1e-12 * flaw.unit;
  flaw.hypothesis.status =
      flaw.PriorSigma() > 0 ? Hypothesis::Status::kFitted : Hypothesis::Status::kHeld;
}

/// Without `noise`, it is a rough distance, whose minima are wide.
Likelihood LikelihoodOf(const CircuitFit& fit, std::vector<Unknown> unknowns,
                        const MeasuredResponse& sweep, const std::optional<ResidualNoise>& noise) {
  constexpr double kRoughError = 1e-3;
  const CircuitFit form{.circuit = fit.circuit,
                        .fixture = fit.fixture,
                        .reference_hz = fit.reference_hz,
                        .top_hz = fit.top_hz};
  const bool logarithmic = !noise && fit.fixture.kind != FixtureKind::kReflection;
  return {std::move(unknowns),
          [=](const Vector& values, bool derivatives, bool in_bands) -> std::optional<Term> {
            const ComplexMatrix all =
                sweep.drive.asDiagonal() * form.Trace(values, sweep.frequency_hz, derivatives);
            Matrix columns(sweep.Layout().Rows(), all.cols());
            if (logarithmic) {
              const ComplexVector inverse =
                  all.col(0).conjugate().array() / all.col(0).array().abs2();
              const ComplexVector ratios = sweep.values.col(0).cwiseProduct(inverse);
              const auto stacked = [&](const ComplexVector& logs) {
                return Vector(Stacked(logs).head(columns.rows()));
              };
              columns.col(0) = stacked((ratios.array().abs2() + 1e-60).log() / 2 +
                                       Complex(0, 1) * ratios.array().arg());
              for (Index p = 1; p < all.cols(); ++p)
                columns.col(p) = stacked(all.col(p).cwiseProduct(inverse));
            } else {
              columns.col(0) = sweep.Observed(sweep.values) - sweep.Observed(all.col(0));
              for (Index p = 1; p < all.cols(); ++p)
                columns.col(p) = sweep.ObservedChange(all.col(0), all.col(p));
            }
            columns = noise ? noise->Whitened(std::move(columns)) : Matrix(columns / kRoughError);
            if (!columns.allFinite()) return std::nullopt;
            return LeastSquaresTerm(columns.col(0), columns.rightCols(all.cols() - 1),
                                    in_bands ? all.rows() : 0);
          }};
}

/// The unknowns, starting where the fit has ended.
std::vector<Unknown> Resumed(const CircuitFit& fit) {
  std::vector<Unknown> unknowns = fit.optimum.unknowns;
  for (size_t i = 0; i < unknowns.size(); ++i)
    unknowns[i].start = fit.optimum.values[static_cast<Index>(i)];
  if (fit.circuit->rings != Rings::kNever)
    std::ranges::copy(Mode{unknowns[0].start, unknowns[1].start}.AsUnknowns(), unknowns.begin());
  return unknowns;
}

/// The larger circuits that ring can mimic others, when they are overdamped.
bool MakesSense(const CircuitFit& fit) {
  return fit.circuit->rings == Rings::kNever || fit.circuit->Parameters() == 3 ||
         fit.optimum.values[1] > 0.5;
}

class CircuitSearch {
 public:
  CircuitSearch(const MeasuredResponse& sweep, const Fixture& fixture, const Allowances& allowances)
      : sweep_(sweep),
        few_(Thinned(sweep)),
        fixture_(fixture),
        allowances_(allowances),
        data_(sweep.Observed(sweep.values)),
        noise_(ResidualNoise::Assumed(sweep.Layout(), data_)) {}

  std::optional<CircuitChoice> Run() {
    // A circuit is followed up if its rough distance is within this factor of the best.
    constexpr double kHopeful = 4;
    std::vector<CircuitFit> fits = RoughFits();
    if (fits.empty()) return std::nullopt;
    CircuitFit richest =
        std::ranges::min(fits, {}, [](const CircuitFit& one) { return one.optimum.cost; });
    std::erase_if(fits, [&](const CircuitFit& one) {
      return one.optimum.cost > kHopeful * richest.optimum.cost + 1;
    });
    // All are weighed alike, by what the best of them leaves. So their scores are likelihood
    // ratios.
    for (int round = 0; round < 2; ++round)
      richest = Solved(richest, Resumed(richest), sweep_, Reweighed(richest));
    weights_ = Reweighed(richest);
    double least_cost = Solved(richest, Resumed(richest), sweep_, weights_).optimum.cost;
    std::vector<CircuitFit> rivals;
    double best_score = std::numeric_limits<double>::infinity();
    for (const CircuitFit& rough : fits) {
      if (least_cost + PenaltyFor(rough.circuit->Parameters()) >
          best_score + 2 * policy::kClearGain)
        continue;
      auto pruned = UnlessFails([&] { return Pruned(rough); });
      if (!pruned || !MakesSense(*pruned)) continue;
      least_cost = std::min(least_cost, pruned->optimum.cost);
      best_score = std::min(best_score, rivals.emplace_back(std::move(*pruned)).score);
    }
    if (rivals.empty()) return std::nullopt;
    const auto first = std::ranges::find_if(
        rivals, [&](const CircuitFit& one) { return one.score < best_score + kOfTableOrder; });
    const CircuitFit chosen = *first;
    rivals.erase(first);
    AddLossier(chosen, rivals);
    CircuitFit best = WithBudget(chosen);
    std::erase_if(rivals, [&](const CircuitFit& one) {
      return one.score > best_score + 2 * policy::kClearGain;
    });
    const Eigen::ArrayXcd trace =
        best.Trace(best.optimum.values, sweep_.frequency_hz, false).col(0);
    if (best.circuit->rings != Rings::kNever || fixture_.kind == FixtureKind::kShape)
      misfit_.value().share /=
          std::clamp((trace - trace.mean()).abs().maxCoeff() / trace.abs().maxCoeff(), 1e-9, 1.0);
    return CircuitChoice{std::move(best), model_, noise_, misfit_.value(), std::move(rivals)};
  }

 private:
  /// Each circuit from each delay that the cable may have, and then with all that it may have.
  std::vector<CircuitFit> RoughFits() const {
    const double unit_s = 1 / (kTwoPi * sweep_.Seen().high_hz);
    std::vector<double> delays = {0};
    if (fixture_.kind != FixtureKind::kImpedance && !IsNarrow(sweep_.frequency_hz))
      std::ranges::copy(LikelyDelays(sweep_, unit_s), std::back_inserter(delays));
    std::vector<CircuitFit> fits;
    for (const EquivalentCircuit& circuit : EquivalentCircuit::Table()) {
      if (fixture_.kind == FixtureKind::kShape &&
          (circuit.rings != Rings::kNever || circuit.Parameters() > 3))
        continue;
      std::optional<CircuitFit> best;
      const auto attempt = [&](const auto& work) {
        const std::optional<CircuitFit> fit = UnlessFails(work);
        if (fit && (!best || fit->optimum.cost < best->optimum.cost + 1)) best = fit;
      };
      for (const double delay_s : delays) attempt([&] { return Started(circuit, delay_s, false); });
      if (!best) continue;
      // A part that has shrunk to nothing for want of a loss angle would not grow again.
      const bool wide = !IsNarrow(sweep_.frequency_hz);
      if (wide && best->optimum.covariance.diagonal().head(circuit.Parameters()).maxCoeff() > 1)
        attempt([&] { return Started(circuit, 2 * best->optimum.values[best->DelayAt()], true); });
      std::vector<Unknown> unknowns = Resumed(*best);
      for (Index i = circuit.Parameters(); i < std::ssize(unknowns); ++i)
        Lift(unknowns[i], wide || i == best->DelayAt() || i == best->DelayAt() + 1);
      attempt([&] { return Solved(*best, unknowns, few_, {}); });
      if (MakesSense(*best)) fits.push_back(*best);
    }
    return fits;
  }

  CircuitFit Started(const EquivalentCircuit& circuit, double delay_s, bool lossy) const {
    // Noise would put a reflection of 1 at any impedance.
    const double blur = fixture_.HasPorts() ? 1 - 5e-3 : 1;
    const auto [a, b, c, d] = fixture_.Coefficients();
    const Eigen::ArrayXcd seen = blur * few_.values.col(0).array() / few_.drive.array() *
                                 (Complex(0, kTwoPi * delay_s) * few_.frequency_hz.array()).exp();
    const Landmarks marks(few_.frequency_hz, (d * seen - b) / (a - c * seen));
    const Vector start = circuit.Start(marks);
    const double top_hz = sweep_.Seen().high_hz;
    const CircuitFit fit{
        .circuit = &circuit,
        .fixture = fixture_,
        .reference_hz = circuit.rings == Rings::kNever ? marks.middle.hz : start[0],
        .top_hz = top_hz};
    std::vector<Unknown> unknowns;
    if (circuit.rings != Rings::kNever) unknowns = Mode{start[0], start[1]}.AsUnknowns();
    while (std::ssize(unknowns) < circuit.Parameters())
      unknowns.push_back(
          Varied(start[std::ssize(unknowns)], Scaling::kLogarithm, 1, kWidePartPrior));
    const std::map<std::string, double> parts = circuit.Parts(start);
    for (const PartLoss& loss : kPartLosses)
      unknowns.push_back(LinearFlaw(0, loss.name, loss.name, 0,
                                    parts.contains(loss.part) ? kWidestLossAngle : 0, 1));
    Unknown delay = CableDelay(0, "cable", top_hz, allowances_),
            loss = CableLoss(0, "cable_loss", allowances_);
    delay.start = delay_s / 2;
    delay.hypothesis.widest = std::max(delay.hypothesis.widest, std::abs(delay_s));
    if (fixture_.kind == FixtureKind::kImpedance || !sweep_.has_phase) delay.hypothesis.widest = 0;
    loss.hypothesis.widest = fixture_.HasPorts() ? kLossOfLongCable : 0;
    unknowns.insert(
        unknowns.end(),
        {delay, loss, LinearFlaw(0, "cable_skin", "cable_skin", 0, loss.hypothesis.widest, 1)});
    for (Index i = circuit.Parameters(); i < std::ssize(unknowns); ++i)
      Lift(unknowns[i], i == fit.DelayAt() || (lossy && i < fit.DelayAt()));
    // The cable's loss comes later, or it would take the place of a resistor.
    unknowns[fit.DelayAt() + 1].hypothesis.status = Hypothesis::Status::kHeld;
    return Solved(fit, unknowns, few_, {});
  }

  CircuitFit Solved(CircuitFit fit, std::vector<Unknown> unknowns, const MeasuredResponse& points,
                    const std::optional<ResidualNoise>& noise) const {
    Likelihood likelihood = LikelihoodOf(fit, std::move(unknowns), points, noise);
    likelihood.expected_cost = static_cast<double>(points.Layout().Rows()) / 2;
    fit.optimum = Maximize({likelihood}, kSearchIterations, kCloseEnoughInSearch);
    fit.cost = fit.optimum.cost;
    std::vector<Index> shown;
    for (Index i = fit.circuit->Parameters(); i < fit.optimum.values.size(); ++i) {
      const Unknown& flaw = fit.optimum.unknowns[i];
      if (!flaw.Held()) fit.cost += std::pow(fit.optimum.values[i] / flaw.PriorSigma(), 2) / 2;
      if (fit.Shows(i)) shown.push_back(i);
    }
    fit.score = fit.cost + PenaltyFor(fit.circuit->Parameters()) + PenaltyOf(fit, shown);
    return fit;
  }

  double PenaltyFor(Index numbers) const { return Penalty(sweep_.Layout(), numbers); }

  /// For some loss angles, and flaws of the cable that are beyond their allowance. A cable can
  /// mimic a part: its delay a small coil or capacitor, and its loss some resistors. The part is
  /// then the likelier.
  double PenaltyOf(const CircuitFit& fit, const std::vector<Index>& flaws) const {
    constexpr double kOfDelay = 5, kOfLossAlone = 8, kRadiansOfLongCable = 0.1;
    const auto has = [&](Index flaw) { return std::ranges::count(flaws, flaw) > 0; };
    const double usual = PenaltyFor(std::ssize(flaws)) + (has(fit.DelayAt()) ? kOfDelay : 0);
    if (!has(fit.DelayAt() + 1)) return usual;
    // A long cable has some loss, whether the data show that or not.
    const bool is_long =
        has(fit.DelayAt()) &&
        kTwoPi * fit.top_hz * fit.optimum.values[fit.DelayAt()] > kRadiansOfLongCable;
    return usual + (is_long ? -PenaltyFor(1) - 1 : kOfLossAlone);
  }

  /// Takes the noise from a fit's residuals, and returns the weights for the next.
  ResidualNoise Reweighed(const CircuitFit& fit) {
    model_ = sweep_.Observed(sweep_.drive.asDiagonal() *
                             fit.Trace(fit.optimum.values, sweep_.frequency_hz, false));
    const Vector residuals = data_ - model_;
    noise_ = ResidualNoise(sweep_.Layout(), residuals, model_, ResidualNoise::Detail::kAll,
                           fit.Numbers());
    const double share = misfit_.emplace(sweep_.Layout(), residuals, model_, noise_).share;
    return share > 0 ? noise_.OfMisfit(residuals, model_, share) : noise_;
  }

  /// The parts are stated where the circuit turns, if that is within the band.
  double ReferenceHz(const CircuitFit& fit) const {
    const Band seen = sweep_.Seen();
    const std::vector<double> corners = fit.CornersHz(fit.optimum.values);
    const double turn_hz = !corners.empty()                      ? corners[0]
                           : fit.circuit->rings != Rings::kNever ? fit.optimum.values[0]
                                                                 : 0;
    return seen.Contains(turn_hz) ? turn_hz : std::sqrt(seen.low_hz * seen.high_hz);
  }

  /// The losses and the cable's flaws that the fit is best off without. Each set of them is judged
  /// by a Wald test, as one may stand in for another.
  std::vector<Index> Needless(const CircuitFit& fit) const {
    const Optimum& optimum = fit.optimum;
    std::vector<Index> shown, best;
    for (Index i = fit.circuit->Parameters(); i < optimum.values.size(); ++i) {
      if (fit.Shows(i)) shown.push_back(i);
    }
    double least = std::numeric_limits<double>::infinity();
    for (unsigned set = 0; set < 1U << shown.size(); ++set) {
      std::vector<Index> dropped, kept;
      for (size_t k = 0; k < shown.size(); ++k)
        ((set >> k & 1) != 0 ? dropped : kept).push_back(shown[k]);
      Matrix covariance = optimum.covariance(dropped, dropped);
      for (Index k = 0; k < covariance.rows(); ++k)
        covariance(k, k) += std::pow(optimum.unknowns[dropped[k]].prior.value().sigma, 2);
      const Vector values = optimum.values(dropped),
                   pulls = set == 0 ? Vector() : Vector(Solve(covariance, values));
      Vector angles = (optimum.values - optimum.covariance(Eigen::all, dropped) * pulls)
                          .segment(fit.circuit->Parameters(), kPartLosses.size());
      // No part has a loss below 0, and nor do its resistors.
      if (angles.minCoeff() < -1e-9 || (fit.circuit->rings != Rings::kNever &&
                                        optimum.values[1] * angles.sum() > kMostShareOfLoss))
        continue;
      if (const double score = values.dot(pulls) / 2 + PenaltyOf(fit, kept); score < least)
        std::tie(least, best) = std::pair(score, dropped);
    }
    return best;
  }

  CircuitFit Pruned(CircuitFit fit) const {
    for (std::vector<Unknown> unknowns = Resumed(fit);;) {
      fit.reference_hz = ReferenceHz(fit);
      fit = Solved(fit, unknowns, sweep_, weights_);
      const std::vector<Index> needless = Needless(fit);
      if (needless.empty()) return fit;
      unknowns = Resumed(fit);
      for (const Index flaw : needless) Lift(unknowns[flaw], false);
    }
  }

  /// The fit with each further loss angle that it may have.
  void AddLossier(const CircuitFit& fit, std::vector<CircuitFit>& rivals) const {
    for (Index i = fit.circuit->Parameters(); i < fit.DelayAt() && !IsNarrow(sweep_.frequency_hz);
         ++i) {
      std::vector<Unknown> unknowns = Resumed(fit);
      if (fit.Shows(i) || unknowns[i].hypothesis.widest == 0) continue;
      Lift(unknowns[i], true);
      if (auto other = UnlessFails([&] { return Solved(fit, unknowns, sweep_, weights_); }))
        rivals.push_back(std::move(*other));
    }
  }

  CircuitFit WithBudget(CircuitFit fit) {
    for (int round = 0; round < 2; ++round) {
      const ResidualNoise weights = Reweighed(fit);
      fit.reference_hz = ReferenceHz(fit);
      std::vector<Unknown> unknowns = Resumed(fit);
      for (Index i = fit.circuit->Parameters(); i < std::ssize(unknowns); ++i) {
        // The search has decided which of them are beyond their allowance.
        Unknown& flaw = unknowns[i];
        if (fit.Shows(i)) flaw.prior.value().sigma = flaw.hypothesis.widest;
        if (!fit.Shows(i)) flaw.start = 0;
        flaw.hypothesis = {flaw.hypothesis.group, fit.Shows(i) ? Hypothesis::Status::kAlwaysFitted
                                                               : Hypothesis::Status::kHeld};
      }
      const std::vector<Unknown> searched = fit.optimum.unknowns;
      fit.likelihood = LikelihoodOf(fit, unknowns, sweep_, weights);
      fit.likelihood.misfit_share = misfit_.value().ShareOfVariance();
      fit.optimum = FitClosedForms({fit.likelihood});
      fit.optimum.unknowns = searched;
    }
    Reweighed(fit);
    return fit;
  }

  const MeasuredResponse& sweep_;
  MeasuredResponse few_;
  Fixture fixture_;
  const Allowances& allowances_;
  Vector data_, model_;
  ResidualNoise noise_;
  std::optional<ResidualNoise> weights_;
  std::optional<TraceMisfit> misfit_;
};

}  // namespace

std::array<double, 4> Fixture::Coefficients() const {
  if (kind == Kind::kReflection) return {1, -ohm, 1, ohm};
  if (kind == Kind::kSeries) return {0, 2 * ohm, 1, 2 * ohm};
  if (kind == Kind::kShunt) return {2, 0, 2, ohm};
  return {ohm, 0, 0, 1};
}

Index CircuitFit::Numbers() const {
  return circuit->Parameters() + std::ranges::count_if(optimum.unknowns, [](const Unknown& one) {
           return one.hypothesis.lifted;
         });
}

ComplexMatrix CircuitFit::Trace(const Vector& values, const Vector& frequency_hz,
                                bool derivatives) const {
  const auto [a, b, c, d] = fixture.Coefficients();
  const ComplexMatrix ohms = circuit->Impedance(values, reference_hz, frequency_hz, derivatives);
  // A wave passes a cable twice. These are the derivatives of the logarithm of what it passes.
  const Eigen::ArrayXcd by_delay = Complex(0, -2 * kTwoPi) * frequency_hz.array(),
                        by_skin = Complex(-2, -2) * (frequency_hz.array() / top_hz).sqrt();
  const Eigen::ArrayXcd passed =
      (values[DelayAt()] * by_delay - 2 * values[DelayAt() + 1] + values[DelayAt() + 2] * by_skin)
          .exp();
  Eigen::ArrayXcd over = c * ohms.col(0).array() + d;
  over = over.conjugate() * over.abs2().inverse();
  const Eigen::ArrayXcd trace = passed * (a * ohms.col(0).array() + b) * over;
  if (!derivatives) return trace;
  ComplexMatrix all(trace.size(), ohms.cols() + 3);
  all << ((a * d - b * c) * passed * over.square()).matrix().eval().asDiagonal() * ohms,
      by_delay * trace, -2 * trace, by_skin * trace;
  all.col(0) = trace;
  return all;
}

std::vector<double> CircuitFit::CornersHz(const Vector& values) const {
  if (circuit->rings != Rings::kNever) {
    const auto [slower, faster] = Mode{values[0], values[1]}.Poles();
    if (slower.imag() != 0) return {};
    return {values[0] * std::abs(slower), values[0] * std::abs(faster)};
  }
  const std::map<std::string, double> parts = circuit->Parts(values);
  if (!parts.contains("R") || parts.size() < 2) return {};
  return {
      (parts.contains("C") ? 1 / (parts.at("R") * parts.at("C")) : parts.at("R") / parts.at("L")) /
      kTwoPi};
}

double CircuitFit::LoadedQ(const Vector& values) const {
  // About a resonance, any trace is (α u + β) / (u + 1/Q), with u = j (f / f₀ − f₀ / f). Its values
  // at u = 0 and on both sides of that give the pole.
  const Complex u(0, 1 / values[1]);
  const double factor = std::exp(std::asinh(u.imag() / 2));
  Vector bare = values;
  bare.segment(DelayAt(), 3).setZero();
  const ComplexVector trace =
      Trace(bare, values[0] * Eigen::Vector3d(1 / factor, 1, factor), false);
  const Complex below = trace[0] - trace[1], above = trace[2] - trace[1];
  return 1 / (u * (below - above) / (below + above)).real();
}

std::optional<CircuitChoice> ChooseCircuit(const MeasuredResponse& sweep, const Fixture& fixture,
                                           const Allowances& allowances) {
  return UnlessFails([&] { return CircuitSearch(sweep, fixture, allowances).Run(); })
      .value_or(std::nullopt);
}

}  // namespace spu
