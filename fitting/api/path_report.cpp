#include "fitting/api/path_report.h"

#include "spu/circuit/small_signal.h"
#include "spu/netlist/functions.h"

namespace spu {
namespace {

constexpr size_t kMostDrawn = 12;

/// The one voltage in which a curve bends, or -1.
int OnlyBentVoltage(const Curve& curve) {
  const std::vector<int> bent = BentControls(curve);
  return bent.size() == 1 && curve.controls[bent[0]].through < 0 ? bent[0] : -1;
}

FittedBend BendOf(const Curve& curve, const Network& network, const Vector& volts,
                  const Uncertainty& uncertainty) {
  constexpr Index kPoints = 61;
  const int control = OnlyBentVoltage(curve);
  const Control& across = curve.controls[control];
  const Expression& formula = curve.formula.value();
  FittedBend bend{curve.name,
                  fmt::format("V({}, {})", network.NodeName(across.plus.node),
                              network.NodeName(across.minus.node)),
                  "V",
                  curve.is_charge                                                   ? "C"
                  : network.elements[curve.element].kind == Element::Kind::kVoltage ? "V"
                                                                                    : "A",
                  Vector::LinSpaced(kPoints, volts.minCoeff(), volts.maxCoeff()),
                  Vector(kPoints),
                  Vector(kPoints)};
  std::map<ParameterKey, Expression> slopes;
  for (const ParameterKey key : KeysIn(formula)) slopes[key] = DerivativeByParameter(formula, key);
  std::vector<double> at = curve.at;
  for (Index k = 0; k < kPoints; ++k) {
    at[control] = bend.axis[k];
    Measurand point{"", bend.values[k] = ValueOf(formula, at)};
    for (const auto& [key, slope] : slopes) point.slopes[key] = ValueOf(slope, at);
    bend.sigmas[k] = uncertainty.Of(point).sigma;
  }
  return bend;
}

/// A hop leads from below the first voltage to above the second, or back.
double Hops(const Vector& volts, double low, double high) {
  double hops = 0, side = 0;
  for (const double one : volts) {
    const double now = one < low ? -1 : one > high ? 1 : side;
    hops += now * std::exchange(side, now) < 0 ? 1 : 0;
  }
  return hops;
}

FittedSpread SpreadOf(const std::string& name, const Vector& measured, const Vector& model,
                      double rate_hz) {
  constexpr Index kBins = 48;
  // Two humps are wells if the density between them falls to this share of the lower. A hop must go
  // this share of the way from there to a well.
  constexpr double kDeepEnough = 0.6, kIntoWell = 0.7;
  const double low = measured.minCoeff(), width = (measured.maxCoeff() - low) / kBins * (1 + 1e-9);
  const auto density = [&](const Vector& volts) -> Vector {
    Vector counts = Vector::Zero(kBins);
    for (const double one : volts) {
      if (one >= low && one < low + kBins * width)
        ++counts[static_cast<Index>((one - low) / width)];
    }
    return counts / (static_cast<double>(volts.size()) * width);
  };
  FittedSpread spread{name, low + width * (Eigen::ArrayXd::LinSpaced(kBins, 0, kBins - 1) + 0.5),
                      density(measured), density(model)};
  double deepest = 0;
  for (Index k = 1, left = 0, right = 0; k + 1 < kBins; ++k) {
    const double lower = std::min(spread.measured.head(k).maxCoeff(&left),
                                  spread.measured.tail(kBins - k).maxCoeff(&right));
    const double depth = kDeepEnough * lower - spread.measured[k];
    if (depth <= std::max(deepest, spread.measured.maxCoeff() / kBins)) continue;
    deepest = depth;
    const double below = std::lerp(spread.volts[k], spread.volts[left], kIntoWell),
                 above = std::lerp(spread.volts[k], spread.volts[k + right], kIntoWell);
    const Eigen::Array2d hops(Hops(measured, below, above), Hops(model, below, above)),
        seconds = Eigen::Array2d(static_cast<double>(measured.size()),
                                 static_cast<double>(model.size())) /
                  rate_hz;
    spread.hops_hz = hops / seconds;
    spread.hop_sigmas = hops.max(1).sqrt() / seconds;
  }
  return spread;
}

}  // namespace

void AddBendsAndSpreads(const SimulatedRecord& record, const FitResult& result, BoardFit& fit) {
  const State& state = result.Solution();
  const Model model = state.system->At(state.values, record.data.condition);
  std::vector<const Curve*> curves;
  std::vector<Output> signals;
  for (const Curve& curve : *model.curves) {
    const int control = OnlyBentVoltage(curve);
    if (control < 0 || curves.size() == kMostDrawn) continue;
    curves.push_back(&curve);
    signals.push_back({curve.controls[control].plus, curve.controls[control].minus});
  }
  const auto path = UnlessFails([&] { return record.Played(state, signals); });
  if (!path) return;
  const Index channels = record.data.volts.rows();
  for (Index i = 0; i < std::ssize(curves); ++i)
    fit.bends.push_back(
        BendOf(*curves[i], model.Drawn(), path->row(channels + i), *result.uncertainty));
  for (Index i = 0; i < std::min<Index>(channels, kMostDrawn); ++i)
    fit.spreads.push_back(SpreadOf(record.data.names[i], record.data.volts.row(i), path->row(i),
                                   model.sample_rate_hz));
}

}  // namespace spu
