#include "fitting/resonator/one_port.h"

#include "fitting/core/least_squares.h"
#include "fitting/data/traces/cables.h"
#include "fitting/resonator/modal_search.h"
#include "spu/base/pi.h"
#include "spu/linalg/projection.h"

namespace spu {
namespace {

using Detail = ResidualNoise::Detail;

struct LumpedModel {
  Vector frequency_hz, drive;
  OnePort port;
  Wiring wiring = Wiring::kParallel;
  /// Whether it has the delay there and back, and whether after that it has the loss one way.
  bool delayed = false, lossy = false;

  int DelayAt() const { return wiring == Wiring::kBothLosses ? 4 : 3; }

  /// The coil has r = share / Q in series, and the port g = (1 − share) / Q across it, both in
  /// units of √(L/C). The natural frequency is then √(1 + r g) times the resonance.
  Vector At(const Vector& values) const {
    const double loss = 1 / values[1], share = wiring == Wiring::kBothLosses  ? values[3]
                                               : wiring == Wiring::kLossyCoil ? 1
                                                                              : 0;
    const double passed = lossy ? std::exp(-2 * values[DelayAt() + 1]) : 1;
    ComplexVector curve(frequency_hz.size());
    for (Index k = 0; k < curve.size(); ++k) {
      const Complex s(0, frequency_hz[k] / values[0]);
      const Complex ohms =
          values[2] * (wiring == Wiring::kSeries
                           ? s + loss + 1.0 / s
                           : 1.0 / (s + (1 - share) * loss + 1.0 / (s + share * loss)));
      const double reference = port.reference_ohm.value_or(0);
      curve[k] = drive[k] * (port.reference_ohm ? (ohms - reference) / (ohms + reference) : ohms);
      if (delayed) curve[k] *= std::polar(passed, -kTwoPi * frequency_hz[k] * values[DelayAt()]);
    }
    return Stacked(curve);
  }

  std::vector<Unknown> Unknowns(const Vector& values) const {
    constexpr double kWidePrior = 30;
    std::vector<Unknown> unknowns = Mode{values[0], values[1]}.AsUnknowns();
    unknowns.push_back(Varied(values[2], Scaling::kLogarithm, 1, kWidePrior));
    if (wiring == Wiring::kBothLosses)
      unknowns.push_back(Varied(values[3], Scaling::kLinear, 1, kWidePrior));
    if (delayed)
      unknowns.push_back(Varied(values[DelayAt()], Scaling::kLinear,
                                1 / (kTwoPi * frequency_hz.maxCoeff()), kWidePrior));
    return unknowns;
  }
};

/// A series circuit's impedance, and a parallel one's admittance, are a + b jω + c / jω. That is
/// linear, so least squares gives a start. Each point counts by how well the instrument knows it.
Vector LinearStart(const MeasuredResponse& sweep, const OnePort& port, bool series,
                   double delay_s) {
  const Index points = sweep.frequency_hz.size();
  const double centre = std::sqrt(sweep.frequency_hz[0] * sweep.frequency_hz[points - 1]),
               reference = port.reference_ohm.value_or(1);
  ComplexMatrix rows(points, 4);
  for (Index k = 0; k < points; ++k) {
    const double hz = sweep.frequency_hz[k];
    Complex value = sweep.values(k, 0) / sweep.drive[k] * std::polar(1.0, kTwoPi * hz * delay_s);
    if (port.reference_ohm) value = (1.0 + value) / (1.0 - value + 1e-30);
    if (!series) value = 1.0 / (value + 1e-30);
    const Complex s(0, hz / centre);
    rows.row(k) << 1, s, 1.0 / s, value;
    rows.row(k) /= port.reference_ohm ? std::norm(1.0 + value) : std::abs(value) + 1e-30;
  }
  const Matrix stacked = Stacked(rows).reshaped(2 * points, 4);
  const Vector parts =
      Projection(stacked.leftCols(3)).Coefficients(stacked.col(3)).cwiseAbs().array() + 1e-30;
  const double level = std::sqrt(parts[1] * parts[2]);
  return (Vector(3) << centre * std::sqrt(parts[2] / parts[1]), level / parts[0],
          series ? reference * level : reference / level)
      .finished();
}

Likelihood LikelihoodOf(const LumpedModel& model, const Vector& data,
                        const std::vector<Unknown>& unknowns, const ResidualNoise& noise) {
  return {unknowns, [=](const Vector& at, bool with_derivatives, bool in_bands) {
            const auto curve = [&](const Vector& moved) { return model.At(moved); };
            Matrix slopes(data.size(), with_derivatives ? at.size() : 0);
            for (int i = 0; i < slopes.cols(); ++i) slopes.col(i) = SlopeOf(curve, at, unknowns, i);
            return LeastSquaresTerm(noise.Whitened(data - model.At(at)), noise.Whitened(slopes),
                                    in_bands ? model.frequency_hz.size() : 0);
          }};
}

LumpedFit FitWiring(const MeasuredResponse& sweep, const LumpedModel& model, Vector values) {
  constexpr int kWhiteRounds = 3, kRounds = 6, kIterations = 40;
  const Vector data = Stacked(sweep.values);
  const TraceLayout layout = sweep.Layout();
  LumpedFit fit{model.wiring, {}, {}, {}, {}, {}, ResidualNoise::Assumed(layout, data)};
  for (int round = 0; round < kRounds; ++round) {
    fit.likelihood = LikelihoodOf(model, data, model.Unknowns(values), fit.noise);
    fit.optimum = Maximize({fit.likelihood}, kIterations);
    values = fit.optimum.values;
    fit.model = model.At(values);
    fit.residuals = data - fit.model;
    fit.noise = ResidualNoise(layout, fit.residuals, fit.model,
                              round < kWhiteRounds ? Detail::kWhite : Detail::kAll, values.size());
  }
  fit.score = fit.noise.Cost() + Penalty(layout, values.size());
  if (model.delayed) fit.delay_s = fit.optimum.Of("delay_s", static_cast<int>(values.size()) - 1);
  return fit;
}

}  // namespace

std::optional<LumpedFit> FitLumped(const MeasuredResponse& sweep, const OnePort& port,
                                   std::optional<double> delay_s) {
  std::optional<LumpedFit> best;
  const auto attempt = [&](Wiring wiring, std::optional<double> delay) {
    Vector start = LinearStart(sweep, port, wiring == Wiring::kSeries, delay.value_or(0));
    for (const auto& more :
         {wiring == Wiring::kBothLosses ? std::optional(0.5) : std::nullopt, delay}) {
      if (more) start = (Vector(start.size() + 1) << start, *more).finished();
    }
    // A wiring that is not the circuit's may have no start.
    std::optional<LumpedFit> fit = UnlessFails([&] {
      return FitWiring(sweep, {sweep.frequency_hz, sweep.drive, port, wiring, delay.has_value()},
                       start);
    });
    if (!fit || (wiring == Wiring::kBothLosses &&
                 !(fit->optimum.values[3] > 0 && fit->optimum.values[3] < 1)))
      return;
    // Where the data cannot choose, the wiring that was tried first stays.
    if (!best || fit->score < best->score - 3) best = std::move(fit);
  };
  std::vector<std::optional<double>> delays = {std::nullopt};
  if (port.reference_ohm) delays.emplace_back(0);
  if (port.reference_ohm && delay_s) delays.push_back(delay_s);
  for (const std::optional<double>& delay : delays) {
    for (const Wiring wiring :
         {Wiring::kParallel, Wiring::kSeries, Wiring::kLossyCoil, Wiring::kBothLosses})
      attempt(wiring, delay);
  }
  return best;
}

LumpedFit WithBudget(LumpedFit fit, const MeasuredResponse& sweep, const OnePort& port,
                     const Allowances& allowances) {
  LumpedModel model{sweep.frequency_hz, sweep.drive, port, fit.wiring, fit.delay_s.has_value()};
  std::vector<Unknown> unknowns = model.Unknowns(fit.optimum.values);
  if (!fit.delay_s) {
    // A wave passes the cable twice.
    unknowns.push_back(CableDelay(0, "cable", sweep.frequency_hz.maxCoeff(), allowances));
    unknowns.back().prior.value().sigma *= 2;
  }
  unknowns.push_back(CableLoss(0, "cable_loss", allowances));
  model.delayed = model.lossy = true;
  const Vector data = Stacked(sweep.values);
  // A cable that the data turn out to show leaves smaller residuals, which are then weighed anew.
  for (int round = 0; round < 2; ++round) {
    const TraceMisfit misfit(sweep.Layout(), fit.residuals, fit.model, fit.noise);
    fit.likelihood = LikelihoodOf(
        model, data, unknowns,
        misfit.share > 0 ? fit.noise.OfMisfit(fit.residuals, fit.model, misfit.share) : fit.noise);
    fit.likelihood.misfit_share = misfit.ShareOfVariance();
    fit.optimum = FitClosedForms({fit.likelihood});
    fit.model = model.At(fit.optimum.values);
    fit.residuals = data - fit.model;
    fit.noise =
        ResidualNoise(sweep.Layout(), fit.residuals, fit.model, Detail::kAll, std::ssize(unknowns));
  }
  if (!fit.optimum.unknowns[model.DelayAt()].Held())
    fit.delay_s = fit.optimum.Of("delay_s", model.DelayAt());
  return fit;
}

std::string Described(Wiring wiring) {
  constexpr std::array kWirings = {"R, L and C in parallel", "R, L and C in series",
                                   "C in parallel with a coil that has R in series",
                                   "R and C in parallel with a coil that has coil_R in series"};
  return kWirings.at(static_cast<size_t>(wiring));
}

}  // namespace spu
