#include "spu/circuit/opaque_device.h"

#include <algorithm>
#include <deque>
#include <map>
#include <mutex>

#include <fmt/ranges.h>
#include "spu/base/error.h"
#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "spu/netlist/element_builder.h"
#include "spu/ngspice/cards.h"
#include "spu/ngspice/workers.h"

namespace spu {
namespace {

/// Across half of this, a cubic follows a junction's current, and its slope to 1e-5.
constexpr double kGridVolts = 1e-3;
/// A device stays with its point up to this share of the grid, so that no search goes to and fro.
constexpr double kKeptWithin = 0.75;
constexpr double kProbingHz = 1000;
/// The volts of the noise analysis for one ampere, which keep its densities above ngspice's floor.
constexpr double kSensingOhms = 1e6;
constexpr double kNudge = 1e-3;

/// The pairs of ports whose summed noise one copy of the device gives. Each port alone comes first.
std::vector<std::pair<Index, Index>> PairsOf(Index ports) {
  std::vector<std::pair<Index, Index>> pairs;
  for (Index apart = 0; apart < ports; ++apart) {
    for (Index i = 0; i + apart < ports; ++i) pairs.emplace_back(i, i + apart);
  }
  return pairs;
}

/// Copy k of a point has an AC level on port k, and adds the current of its pair to the net "out".
WorkerDeck DeckOfPoints(const std::vector<const Semiconductor*>& parts,
                        const std::vector<Control>& ports, const Matrix& volts, double celsius) {
  WorkerDeck deck{
      fmt::format("* spukit device\n.temp {}\nvinput input 0 dc 0 ac 1\nrinput input 0 1 noisy=0\n"
                  "rout out 0 {} noisy=0\n",
                  celsius, kSensingOhms),
      "", true, parts[0]->name};
  const auto pairs = PairsOf(std::ssize(ports));
  for (Index point = 0, model = 0; point < volts.cols(); ++point) {
    const Semiconductor& part = *parts[point];
    if (point == 0 || parts[point] != parts[point - 1])
      deck.text += fmt::format(".model model{} {}\n", model = point, ModelText(part));
    for (Index copy = 0; copy < std::ssize(pairs); ++copy) {
      const std::string name = fmt::format("p{}c{}", point, copy);
      deck.text += part.letter + name;
      for (const Terminal pin : part.pins) {
        const auto port = std::ranges::find(ports, pin, &Control::plus);
        deck.text += port == ports.end() ? " 0" : fmt::format(" {}n{}", name, port - ports.begin());
      }
      deck.text += fmt::format(" model{}{}\n", model, InstanceText(part));
      deck.nets += fmt::format("onoise_{}{} ", part.letter, name);
      for (Index k = 0; k < volts.rows(); ++k) {
        deck.text += fmt::format("v{0}n{1} {0}n{1} 0 dc {2} ac {3}\n", name, k, volts(k, point),
                                 k == copy ? 1 : 0);
        if (k == pairs[copy].first || k == pairs[copy].second)
          deck.text += fmt::format("f{0}n{1} 0 out v{0}n{1} 1\n", name, k);
        if (copy < volts.rows()) deck.nets += fmt::format("v{}n{}#branch ", name, k);
      }
    }
  }
  deck.text += ".option reltol=1e-8 vntol=1e-10 abstol=1e-16\n.end\n";
  return deck;
}

}  // namespace

OpaqueDevice::OpaqueDevice(const Semiconductor& part, double celsius)
    : part_(&part), celsius_(celsius) {
  for (const Terminal pin : part.pins) {
    if (pin != part.pins[1]) AddControl({pin, part.pins[1]}, ports_);
  }
}

Matrix OpaqueDevice::Ask(const std::vector<const Semiconductor*>& parts,
                         const Matrix& volts) const {
  constexpr size_t kMostKept = 20'000;
  static std::mutex mutex;
  static std::map<std::string, Matrix> answers;
  std::string question = fmt::format("{} {}", celsius_, fmt::join(volts.reshaped(), " "));
  for (const Terminal pin : part_->pins)
    question += fmt::format(" {}", std::ranges::find(ports_, pin, &Control::plus) - ports_.begin());
  for (size_t k = 0; k < parts.size(); ++k)
    question +=
        k > 0 && parts[k] == parts[k - 1] ? " " : ModelText(*parts[k]) + InstanceText(*parts[k]);
  if (const std::lock_guard lock(mutex); answers.contains(question)) return answers[question];

  const Index n = Count(), points = volts.cols();
  const auto pairs = PairsOf(n);
  const Index copies = std::ssize(pairs);
  const std::vector<double> said =
      WorkersForBias().Run({.analysis = protocol::Analysis::kDevices, .first_hz = kProbingHz},
                           DeckOfPoints(parts, ports_, volts, celsius_));
  if (std::ssize(said) != points * (2 * copies + 3 * n * n))
    Fail("ngspice does not tell the currents and the noise of {}", Printable(Name()));
  const Eigen::Map<const Vector> all(said.data(), std::ssize(said));
  const auto at_1_hz = all.head(copies * points).reshaped(copies, points);
  const auto at_10_hz = all.segment(copies * points, copies * points).reshaped(copies, points);
  const auto direct = all.segment(2 * copies * points, n * n * points).reshaped(n * n, points);
  const auto probed = all.tail(2 * n * n * points).reshaped(2 * n * n, points);
  // A source's current is counted from its plus pin through itself, which is against the device's.
  Matrix table(Row(kCurrents, n), points);
  table.bottomRows(n) = -direct.topRows(n);
  table.middleRows(Row(kConductances, 0), n * n) = -probed(Eigen::seqN(0, n * n, 2), Eigen::all);
  table.middleRows(Row(kCapacitances, 0), n * n) =
      -probed(Eigen::seqN(1, n * n, 2), Eigen::all) / (kTwoPi * kProbingHz);
  const Matrix low = (at_1_hz / kSensingOhms).cwiseAbs2(),
               high = (at_10_hz / kSensingOhms).cwiseAbs2();
  const Matrix flicker = (low - high) / 0.9, white = low - flicker;
  for (Index copy = 0; copy < copies; ++copy) {
    const auto [i, k] = pairs[copy];
    for (const auto& [block, sums] : {std::pair(kWhite, &white), {kFlicker, &flicker}})
      table.row(Row(block, i, k)) = table.row(Row(block, k, i)) =
          i == k ? sums->row(copy).eval() : (sums->row(copy) - sums->row(i) - sums->row(k)) / 2;
  }
  if (!table.allFinite()) Fail("ngspice gives {} no finite current at its bias", Printable(Name()));
  const std::lock_guard lock(mutex);
  if (answers.size() >= kMostKept) answers.clear();
  return answers[question] = table;
}

bool OpaqueDevice::MoveTo(std::span<const double> volts) {
  const Index n = Count();
  const Eigen::Map<const Vector> wanted(volts.data(), n);
  if (centre_.size() > 0 && (wanted - centre_).cwiseAbs().maxCoeff() <= kKeptWithin * kGridVolts)
    return false;
  const Vector centre = (wanted / kGridVolts).array().round() * kGridVolts + 0.0;
  Matrix points = centre.replicate(1, 1 + 2 * n);
  points.middleCols(1, n).diagonal().array() += kGridVolts;
  points.rightCols(n).diagonal().array() -= kGridVolts;
  const Matrix table = Ask(std::vector(points.cols(), part_), points);
  centre_ = centre;
  values_ = table.col(0);
  first_ = (table.middleCols(1, n) - table.rightCols(n)) / (2 * kGridVolts);
  second_ = ((table.middleCols(1, n) + table.rightCols(n)).colwise() - 2 * values_) /
            (kGridVolts * kGridVolts);
  return true;
}

void OpaqueDevice::FollowParameters(std::span<const double> volts) {
  std::deque<Semiconductor> nudged;
  std::vector<const Semiconductor*> parts;
  std::vector<double> steps;
  for (const auto list : {&Semiconductor::model, &Semiconductor::options}) {
    for (size_t k = 0; k < (part_->*list).size(); ++k) {
      const Dual& number = (part_->*list)[k].second;
      if (number.slopes.empty() || number.value == 0) continue;
      numbers_.push_back(number);
      steps.push_back(kNudge * number.value);
      (nudged.emplace_back(*part_).*list)[k].second.value += steps.back();
      parts.push_back(&nudged.back());
    }
  }
  if (parts.empty()) return;
  constexpr double kFinerVolts = kGridVolts / 50;
  const Index n = Count(), count = std::ssize(parts);
  const Vector at =
      (Eigen::Map<const Vector>(volts.data(), n) / kFinerVolts).array().round() * kFinerVolts;
  parts.push_back(part_);
  const Matrix table = Ask(parts, at.replicate(1, count + 1));
  by_numbers_ = (table.leftCols(count).colwise() - table.col(count)) *
                Eigen::Map<const Vector>(steps.data(), count).cwiseInverse().asDiagonal();
  // The conductances' own change gives a part of the currents'.
  for (Index k = 0; k < n; ++k)
    by_numbers_.bottomRows(n) -=
        (at[k] - centre_[k]) * by_numbers_.middleRows(Row(kConductances, 0, k), n);
}

Expression OpaqueDevice::Offset(Index port) const {
  return Expression{Expression::Kind::kControl, {}, "", "", {}, static_cast<int>(port)} -
         Constant(centre_[port]);
}

Expression OpaqueDevice::Centre(Index row) const {
  Dual value = values_[row];
  for (Index p = 0; p < by_numbers_.cols(); ++p) value.AddSlopes(by_numbers_(row, p), numbers_[p]);
  return Constant(value);
}

/// The Taylor series whose first derivatives are a block's row.
Expression OpaqueDevice::Integral(Block block, Index port) const {
  Expression sum = Constant(0);
  for (Index k = 0; k < Count(); ++k) {
    const Index row = Row(block, port, k);
    Expression slope = Centre(row) + Constant(second_(row, k) / 6) * Apply("sqr", {Offset(k)});
    for (Index other = 0; other < Count(); ++other)
      slope = std::move(slope) + Constant(first_(row, other) / 2) * Offset(other);
    sum = std::move(sum) + std::move(slope) * Offset(k);
  }
  return sum;
}

Expression OpaqueDevice::Current(Index port) const {
  Expression current = Centre(Row(kCurrents, port)) + SmallCurrent(port);
  for (Index k = 0; k < Count(); ++k) {
    const Index row = Row(kConductances, port, k);
    // A central difference is off by a sixth of the third derivative, times the step squared.
    const double slope =
        first_(Row(kCurrents, port), k) - second_(row, k) * kGridVolts * kGridVolts / 6;
    current = std::move(current) + Constant(slope - values_[row]) * Offset(k);
  }
  return current;
}

Expression OpaqueDevice::SmallCurrent(Index port) const { return Integral(kConductances, port); }
Expression OpaqueDevice::Charge(Index port) const { return Integral(kCapacitances, port); }

/// Cholesky's method with pivoting splits each matrix of cross spectra into independent sources.
std::vector<OpaqueDevice::SharedNoise> OpaqueDevice::Noises() const {
  // Of the largest white density: what is below this is the rounding of the differences.
  constexpr double kRounding = 1e-9;
  const Index n = Count();
  std::vector<SharedNoise> noises;
  for (const auto* numbers : {&part_->model, &part_->options}) {
    if (std::ranges::any_of(*numbers, [](const auto& one) { return one.first == "noiseless"; }))
      return noises;
  }
  const double least = kRounding * values_.segment(Row(kWhite, 0), 2 * n * n).maxCoeff();
  for (const Block block : {kWhite, kFlicker}) {
    Matrix rest = values_.segment(Row(block, 0), n * n).reshaped(n, n);
    // The combinations of the ports' currents that are free of the sources so far.
    Matrix apart = Matrix::Identity(n, n);
    for (Index pivot = 0; rest.diagonal().maxCoeff(&pivot) > least;) {
      const Vector shares = rest.col(pivot) / rest(pivot, pivot), weights = apart.row(pivot);
      Expression power = Constant(0);
      for (Index entry = 0; entry < n * n; ++entry) {
        const Index row = Row(block, 0) + entry;
        Expression own = Centre(row);
        for (Index k = 0; k < n; ++k)
          own = std::move(own) +
                (Constant(first_(row, k)) + Constant(second_(row, k) / 2) * Offset(k)) * Offset(k);
        power =
            std::move(power) + Constant(weights[entry % n] * weights[entry / n]) * std::move(own);
      }
      noises.push_back({shares, {std::move(power), block == kWhite ? 0.0 : -1.0}});
      rest -= (shares * rest.row(pivot)).eval();
      apart -= shares * weights.transpose();
    }
  }
  return noises;
}

Matrix OpaqueDevice::ExactCurrents(const Matrix& volts) const {
  return Ask(std::vector(volts.cols(), part_), volts).bottomRows(Count());
}

}  // namespace spu
