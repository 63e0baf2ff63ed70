#include "spu/circuit/wells.h"

#include "spu/base/error.h"
#include "spu/base/pi.h"
#include "spu/circuit/nodal.h"
#include "spu/circuit/small_signal.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// A pair of nodes, and the curves between them. Each has the control that it bends in, and the
/// signs that lead from the port's voltage to its control, and from its current to that into the
/// port.
struct BentPort {
  Incidence place;
  std::vector<std::tuple<const Curve*, int, double, double>> curves;

  /// The current that they feed it beyond their tangents, at some distances from rest.
  Vector Fed(const Vector& volts) const {
    Vector sum = Vector::Zero(volts.size());
    for (const auto& [curve, control, to_control, to_port] : curves) {
      Matrix offsets = Matrix::Zero(std::ssize(curve->controls), volts.size());
      offsets.row(control) = to_control * volts;
      sum += to_port * curve->departure(offsets);
    }
    return sum;
  }
};

/// 1 if two incidences are the same, -1 if they are opposite, and 0 if neither.
double Likeness(const Incidence& one, const Incidence& other) {
  if (one.plus == other.plus && one.minus == other.minus) return 1;
  return one.plus == other.minus && one.minus == other.plus ? -1 : 0;
}

/// None, unless all that bends is a current which follows its own voltage.
std::vector<BentPort> BentPortsOf(const Model& model, const NodalEquations& equations) {
  std::vector<BentPort> ports;
  for (const Curve& curve : *model.curves) {
    const std::vector<int> bent = BentControls(curve);
    if (bent.empty()) continue;
    if (bent.size() > 1 || !curve.formula || curve.is_charge ||
        curve.controls[bent[0]].through >= 0)
      return {};
    const Incidence place = equations.DriveOf(curve.element);
    auto own = std::ranges::find_if(
        ports, [&](const BentPort& one) { return Likeness(one.place, place) != 0; });
    if (own == ports.end()) own = ports.insert(own, {place});
    const double to_control = Likeness(own->place, equations.Followed(curve.controls[bent[0]]));
    if (to_control == 0) return {};
    own->curves.emplace_back(&curve, bent[0], to_control, Likeness(own->place, place));
  }
  return ports;
}

/// What each of `reads` shows for one unit at each of `drives`.
ComplexMatrix Transfers(NodalEquations& equations, const std::vector<Incidence>& reads,
                        const std::vector<Incidence>& drives) {
  ComplexMatrix unknowns = ComplexMatrix::Zero(equations.Size(), std::ssize(drives));
  for (Index j = 0; j < unknowns.cols(); ++j) drives[j].AddTo(unknowns.col(j), 1);
  equations.Solve(unknowns);
  return ComplexMatrix::NullaryExpr(std::ssize(reads), unknowns.cols(),
                                    [&](Index i, Index j) { return reads[i].Of(unknowns.col(j)); });
}

/// Under Boltzmann's law, the spectrum of the ports' noise is 4 kT times their elastance, −Im Z /
/// ω.
double HeatOf(const Model& model, NodalEquations& equations, const std::vector<Incidence>& places) {
  constexpr double kNearlyTrue = 0.05, kShareOfRate = 0.02;
  const double omega =
      kTwoPi * kShareOfRate * (model.sample_rate_hz > 0 ? model.sample_rate_hz : kSlopeReferenceHz);
  std::vector<Incidence> drives;
  Vector sizes(model.sources.size());
  for (const Source& source : model.sources) {
    sizes[std::ssize(drives)] = std::sqrt(source.power.value * source.level);
    drives.push_back(equations.Drive(source));
  }
  if (drives.empty() || model.HasSlopedSource() || model.chip_clock_hz > 0) return 0;
  equations.Factor({0, omega});
  const ComplexMatrix heard = Transfers(equations, places, drives) * sizes.asDiagonal();
  const Matrix spectrum = heard.lazyProduct(heard.adjoint()).real(),
               law = -4 / omega * Transfers(equations, places, places).imag();
  const double heat = spectrum.trace() / law.trace();
  return heat > 0 && RelativeError(spectrum, heat * law) < kNearlyTrue ? heat : 0;
}

/// The potential by the voltages of the ports, which are counted from the operating point.
class Landscape {
 public:
  Landscape(std::vector<BentPort> ports, Matrix conductances)
      : ports_(std::move(ports)), conductances_(std::move(conductances)) {}

  double Height(const Vector& volts) const {
    // This is Simpson's rule.
    constexpr Index kPoints = 129;
    Vector weights = Vector::NullaryExpr(kPoints, [](Index k) { return k % 2 == 1 ? 4.0 : 2.0; });
    weights[0] = weights[kPoints - 1] = 1;
    double height = volts.dot(conductances_.lazyProduct(volts)) / 2;
    for (Index k = 0; k < volts.size(); ++k)
      height -= volts[k] * weights.dot(ports_[k].Fed(Vector::LinSpaced(kPoints, 0, volts[k]))) /
                weights.sum();
    return height;
  }

  /// Newton's method goes to the nearest level point, with the port `held` held, if that is not -1.
  /// With `downhill` that is a minimum.
  std::optional<Vector> Level(Vector volts, Index held, bool downhill) const {
    constexpr int kMostSteps = 200;
    constexpr double kSettled = 1e-7, kLongestStep = 0.3;
    for (int step = 0; step < kMostSteps; ++step) {
      auto [slopes, curvature] = Around(volts);
      if (!curvature.allFinite()) break;
      if (held >= 0) {
        const double own = std::abs(curvature(held, held)) + 1e-300;
        slopes[held] = 0;
        curvature.row(held).setZero();
        curvature.col(held) = own * Vector::Unit(volts.size(), held);
      }
      const SymmetricEigen eigen = DecomposeSymmetric(curvature);
      const Vector move =
          eigen.vectors.lazyProduct(eigen.vectors.transpose().lazyProduct(slopes).cwiseQuotient(
              downhill ? eigen.values.cwiseAbs() : eigen.values));
      const double size = volts.norm() + kSmallestWell;
      if (move.norm() < kSettled * size) return volts;
      volts -= std::min(1.0, kLongestStep * size / move.norm()) * move;
    }
    return std::nullopt;
  }

  /// The top of the barrier that one port meets as it is dragged out of a well, and the well
  /// beyond.
  std::optional<std::pair<Vector, Vector>> Over(const Vector& well, Index port,
                                                double direction) const {
    constexpr double kGrowth = 1.25, kFarthest = 100;
    std::optional<Vector> volts = well;
    for (int step = 0; volts && kSmallestWell * std::pow(kGrowth, step) < kFarthest; ++step) {
      (*volts)[port] = well[port] + direction * kSmallestWell * std::pow(kGrowth, step);
      volts = Level(*volts, port, true);
      if (!volts || direction * Around(*volts).first[port] > 0) continue;
      const std::optional<Vector> top = Level(*volts, -1, false), beyond = Level(*volts, -1, true);
      if (top && beyond && !IsSame(*top, *beyond)) return std::pair(*top, *beyond);
      break;
    }
    return std::nullopt;
  }

  static bool IsSame(const Vector& one, const Vector& other) {
    return (one - other).norm() < kSmallestWell;
  }

  /// In volts.
  static constexpr double kSmallestWell = 1e-3;

 private:
  std::pair<Vector, Matrix> Around(const Vector& volts) const {
    constexpr double kStep = 1e-6;
    std::pair<Vector, Matrix> around(conductances_.lazyProduct(volts), conductances_);
    for (Index k = 0; k < volts.size(); ++k) {
      const Vector fed = ports_[k].Fed(Eigen::Vector2d(volts[k], volts[k] + kStep));
      around.first[k] -= fed[0];
      around.second(k, k) -= (fed[1] - fed[0]) / kStep;
    }
    return around;
  }

  std::vector<BentPort> ports_;
  Matrix conductances_;
};

/// Goes from well to well, the deepest first. Their `volts` are those of the ports.
Wells Explore(const Landscape& landscape, Index ports) {
  constexpr size_t kMostExplored = 32;
  Wells found;
  const auto add = [&](const Vector& volts) {
    if (std::ranges::none_of(found.wells,
                             [&](const Well& one) { return Landscape::IsSame(one.volts, volts); }))
      found.wells.push_back(
          {volts, landscape.Height(volts), std::numeric_limits<double>::infinity()});
  };
  // The operating point itself may be the top of a barrier.
  if (const auto first =
          landscape.Level(Vector::Constant(ports, Landscape::kSmallestWell), -1, true))
    add(*first);
  for (size_t w = 0; w < std::min(found.wells.size(), kMostExplored); ++w) {
    std::swap(found.wells[w],
              *std::ranges::min_element(std::span(found.wells).subspan(w), {}, &Well::height));
    for (Index way = 0; way < 2 * ports; ++way) {
      const auto over = landscape.Over(found.wells[w].volts, way / 2, way % 2 == 0 ? 1 : -1);
      if (!over) continue;
      found.wells[w].barrier =
          std::min(found.wells[w].barrier, landscape.Height(over->first) - found.wells[w].height);
      add(over->second);
    }
  }
  found.more = found.wells.size() > kMostExplored;
  found.wells.resize(std::min(found.wells.size(), kMostExplored));
  std::ranges::stable_sort(found.wells, {}, &Well::height);
  return found;
}

std::optional<Wells> WellsIfSolvable(const Model& model) {
  constexpr double kSymmetric = 1e-6;
  NodalEquations equations(model.network);
  const std::vector<BentPort> ports = BentPortsOf(model, equations);
  if (ports.empty() || std::ssize(ports) > kMostBendsForWells) return std::nullopt;
  std::vector<Incidence> places, outputs;
  for (const BentPort& port : ports) places.push_back(port.place);
  for (const Output& output : model.outputs) outputs.push_back({output.plus, output.minus});
  equations.Factor(0);
  const Matrix resistances = Transfers(equations, places, places).real();
  if (!(RelativeError(resistances.transpose(), resistances) < kSymmetric)) return std::nullopt;
  const Matrix conductances = Inverse(resistances),
               shown = Product(Matrix(Transfers(equations, outputs, places).real()), conductances);
  Wells found = Explore({ports, conductances}, std::ssize(ports));
  if (found.wells.size() < 2) return std::nullopt;
  const Vector resting = BiasedOutputs(model);
  for (const double deepest = found.wells[0].height; Well & well : found.wells) {
    well.height -= deepest;
    well.volts = Product(shown, well.volts);
    for (Index i = 0; i < resting.size(); ++i)
      well.volts[i] = resting[i] + model.outputs[i].gain.value * well.volts[i];
  }
  found.heat = HeatOf(model, equations, places);
  for (const BentPort& port : ports) found.elements.push_back(std::get<0>(port.curves[0])->name);
  return found;
}

}  // namespace

std::optional<Wells> FindWells(const Model& model) {
  if (!Bends(model) || model.network.HasTransfers() ||
      std::ranges::count(model.network.elements, Element::Kind::kInductor, &Element::kind) > 0)
    return std::nullopt;
  return UnlessFails([&] { return WellsIfSolvable(model); }).value_or(std::nullopt);
}

}  // namespace spu
