#include "spu/netlist/filters.h"

#include <algorithm>
#include <cmath>
#include <complex>

#include <utility>
#include "spu/base/error.h"
#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "spu/netlist/element_builder.h"
#include "spu/netlist/functions.h"

namespace spu {
namespace {

/// A sum of nodes' voltages, each times its gain.
using Signal = std::vector<Control>;

Signal Scaled(Signal signal, double factor) {
  for (Control& term : signal) term.gain = term.gain.value * factor;
  return signal;
}

Signal Sum(Signal signal, const Signal& other) {
  for (const Control& term : other) {
    Control& own = signal[AddControl({term.plus, term.minus, term.through}, signal)];
    own.gain = own.gain.value + term.gain.value;
  }
  return signal;
}

/// Applies functions of s to signals. Every node that it adds is an unknown with one equation,
/// which is that the currents into it add up to 0.
class FilterBuilder {
 public:
  FilterBuilder(Network& network, FilterBand band, std::string name)
      : network_(network), band_(band), name_(std::move(name)) {}

  Signal Through(const Expression& h, const Signal& x) {
    if (!h.FollowsFrequency()) return Scaled(x, ValueOf(h, {}));
    if (h.name == "s") return Rate(x);
    if (h.kind != Expression::Kind::kCall) RefuseFunction();
    const Expression &a = h.operands.front(), &b = h.operands.back();
    if (h.name == "neg") return Scaled(Through(a, x), -1);
    if (h.name == "+" || h.name == "-") {
      const Signal first = Through(a, x);
      return Sum(first, Scaled(Through(b, x), h.name == "+" ? 1 : -1));
    }
    if (h.name == "*" || h.name == "laplace") return Through(a, Through(b, x));
    if (h.name == "/") return Through(a, Undone(b, x));
    if (h.name == "sqr") return Power(a, 2, x);
    if (h.name == "sqrt") return Power(a, 0.5, x);
    if (h.name == "pow" && b.IsNumber()) return Power(a, b.number.value, x);
    if (h.name == "of_any_phase") return OfSize(a, x);
    if (h.name == "exp") return Decayed(Expression::Number(0) - a, x);
    RefuseFunction();
  }

 private:
  [[noreturn]] void RefuseFunction() const {
    Refuse(
        "{} follows the frequency as no circuit in time can, so it can only be fitted to spectra "
        "and "
        "sweeps; write it as sums, products, powers and exp() of s, such as sqrt(s) for a skin "
        "effect",
        Printable(name_));
  }

  Terminal NewNode() {
    constexpr int kMostNodes = 5000;
    if (network_.nodes >= kMostNodes)
      Refuse("{} would take the circuit over the limit of {} nodes as a filter", Printable(name_),
             kMostNodes);
    return network_.AddNode();
  }

  void Feed(Terminal node, Signal amperes) {
    network_.elements.push_back({.kind = Element::Kind::kCurrent,
                                 .to = node,
                                 .controls = std::move(amperes),
                                 .name = name_});
  }

  static Signal Of(Terminal node) { return {{node, {}, -1, 1}}; }

  /// The voltage of an inductor through which the signal flows.
  Signal Rate(const Signal& x) {
    const double henries = 1 / (kTwoPi * std::sqrt(band_.low_hz * band_.high_hz));
    // The rate of a node is made once, so that a polynomial has no more states than its degree.
    Signal rate;
    for (const Control& term : x) {
      const int position = AddControl({term.plus, term.minus, term.through}, rated_);
      if (position == std::ssize(rates_)) {
        rates_.push_back(NewNode());
        Feed(rates_.back(), {{term.plus, term.minus, term.through, 1}});
        network_.elements.push_back({.kind = Element::Kind::kInductor,
                                     .from = rates_.back(),
                                     .value = henries,
                                     .name = name_});
      }
      rate = Sum(rate, Scaled(Of(rates_[position]), term.gain.value / henries));
    }
    return rate;
  }

  /// The y for which h y = x.
  Signal Undone(const Expression& h, const Signal& x) {
    if (!h.FollowsFrequency()) return Scaled(x, 1 / ValueOf(h, {}));
    const double size = Sizes(h).first;
    const Terminal y = NewNode();
    Feed(y, Sum(x, Scaled(Through(h, Of(y)), -1 / size)));
    return Scaled(Of(y), 1 / size);
  }

  /// The least and the largest size of a function in the band.
  std::pair<double, double> Sizes(const Expression& h) const {
    constexpr int kPoints = 32;
    double least = INFINITY, most = 0;
    for (int k = 0; k <= kPoints; ++k) {
      const double hz =
          band_.low_hz * std::pow(band_.high_hz / band_.low_hz, static_cast<double>(k) / kPoints);
      const double size = std::abs(ValueAtS(h, {0, kTwoPi * hz}));
      least = std::min(least, size);
      most = std::max(most, size);
    }
    if (!(least > 0 && std::isfinite(most))) RefuseFunction();
    return {least, most};
  }

  Signal Power(const Expression& base, double exponent, Signal x) {
    constexpr double kHighest = 20;
    if (!(std::abs(exponent) <= kHighest)) RefuseFunction();
    for (; exponent >= 1; --exponent) x = Through(base, x);
    for (; exponent <= -1; ++exponent) x = Undone(base, x);
    if (exponent == 0) return x;
    return exponent < 0 ? InverseRoot(base, -exponent, x)
                        : Through(base, InverseRoot(base, 1 - exponent, x));
  }

  /// a^-p for 0 < p < 1 is sin(πp)/π times the integral of t^(1-p) / (a + t) over ln t. The
  /// trapezoid rule makes that a sum of simple poles, as passive as a is (Bonito and Pasciak,
  /// 2015).
  Signal InverseRoot(const Expression& a, double p, const Signal& x) {
    constexpr double kStep = 1.2, kMargin = 30;
    for (const double hz : {band_.low_hz, band_.high_hz}) {
      const std::complex<double> value = ValueAtS(a, {0, kTwoPi * hz});
      if (value.real() < -kFilterError * std::abs(value)) RefuseFunction();
    }
    const auto [least, most] = Sizes(a);
    const double ratio = std::exp(kStep), weight = kStep * std::sin(kPi * p) / kPi;
    const int steps =
        static_cast<int>(std::ceil(std::log(most / least * kMargin * kMargin) / kStep));
    Signal sum;
    const auto add = [&](double size, double pole) {
      sum = Sum(sum, Scaled(Undone(a + Expression::Number(pole), x), weight * size));
    };
    // All the poles below the first act as one, and so do those above the last. Each of the two has
    // the first two moments of those that it stands for.
    const double first = least / kMargin, last = first * std::pow(ratio, steps);
    const auto beyond = [&](double power) { return 1 / (1 - std::pow(ratio, -power)); };
    add(std::pow(first, 1 - p) * beyond(1 - p), first * beyond(2 - p) / beyond(1 - p));
    for (int k = 1; k < steps; ++k)
      add(std::pow(first * std::pow(ratio, k), 1 - p), first * std::pow(ratio, k));
    const double top = last * beyond(p) / beyond(1 + p);
    add(std::pow(last, -p) * beyond(p) * top, top);
    return sum;
  }

  /// A staircase of real poles and zeros that has a function's size. Each zero makes its step as
  /// high as the function's, and a few rounds then make up for how the steps blur.
  Signal OfSize(const Expression& h, Signal x) {
    constexpr double kStep = 1;
    constexpr int kRounds = 12;
    const int steps =
        static_cast<int>(std::ceil(std::log(band_.high_hz / band_.low_hz) / kStep)) + 4;
    const auto rate = [&](double k) { return kTwoPi * band_.low_hz * std::exp((k - 2) * kStep); };
    std::vector<double> wanted(steps + 1);
    for (int k = 0; k <= steps; ++k)
      wanted[k] = std::log(std::abs(ValueAtS(h, {0, rate(k)})) + 1e-12 * Sizes(h).second);
    std::vector<double> levels = wanted;
    // A step's pole and zero lie evenly about its middle.
    const auto corner = [&](int k, double side) {
      return rate(k + 0.5) * std::exp(side * (levels[k + 1] - levels[k]) / 2);
    };
    for (int round = 0; round < kRounds; ++round) {
      std::vector<double> next = levels;
      for (int k = 0; k <= steps; ++k) {
        next[k] += wanted[k] - levels[0];
        for (int j = 0; j < steps; ++j)
          next[k] -= std::log(std::hypot(1, rate(k) / corner(j, -1)) /
                              std::hypot(1, rate(k) / corner(j, 1)));
      }
      levels = std::move(next);
    }
    const Expression s{Expression::Kind::kName, {}, "s"}, one = Expression::Number(1);
    for (int k = 0; k < steps; ++k) {
      if (std::abs(levels[k + 1] - levels[k]) < kFilterError / 10) continue;
      const Signal lagged = Undone(one + s / Expression::Number(corner(k, 1)), x);
      x = Through(one + s / Expression::Number(corner(k, -1)), lagged);
    }
    return Scaled(x, std::exp(levels[0]));
  }

  /// exp(-a) is (1 - T) / (1 + T) with T = tanh(a/2). Lambert's continued fraction for T gives
  /// Padé's approximant of any order as a ladder, which never passes more than it is given.
  Signal Decayed(const Expression& a, const Signal& x) {
    constexpr double kLongest = 400;
    // Where it passes nothing, its phase does not matter.
    constexpr double kNothingPasses = 12;
    double size = 0;
    for (double hz = band_.low_hz; hz < 2 * band_.high_hz; hz *= 2) {
      const std::complex<double> value = ValueAtS(a, {0, kTwoPi * std::min(hz, band_.high_hz)});
      if (!(value.real() >= -kFilterError * std::abs(value))) RefuseFunction();
      size = std::max(size, std::abs(value));
      if (value.real() > kNothingPasses) break;
    }
    if (size > kLongest)
      Refuse(
          "the delay of {} is over the limit of {:.0f} cycles of {:.3g} Hz, to which it must hold; "
          "it can still be fitted to spectra and sweeps",
          Printable(name_), kLongest / kTwoPi, band_.high_hz);
    const int order = static_cast<int>(std::ceil(size / 2 + 1.6 * std::cbrt(size) + 1));
    // With y = a/2: out = x - 2 z[0], and (2k + 1) z[k] = y (z[k-1] - z[k+1]),
    // in which z[-1] = x - z[0].
    std::vector<Terminal> rungs(order);
    for (Terminal& rung : rungs) rung = NewNode();
    for (int k = 0; k < order; ++k) {
      Signal drive = k == 0 ? Sum(x, Scaled(Of(rungs[0]), -1)) : Of(rungs[k - 1]);
      if (k + 1 < order) drive = Sum(drive, Scaled(Of(rungs[k + 1]), -1));
      // One node for the drive keeps the states of `a` from being made once for each of its terms.
      const Terminal joined = NewNode();
      Feed(joined, Sum(drive, Scaled(Of(joined), -1)));
      Feed(rungs[k],
           Sum(Scaled(Through(a, Of(joined)), 0.5), Scaled(Of(rungs[k]), -(2.0 * k + 1))));
    }
    return Sum(x, Scaled(Of(rungs[0]), -2));
  }

  Network& network_;
  FilterBand band_;
  std::string name_;
  std::vector<Control> rated_;
  std::vector<Terminal> rates_;
};

}  // namespace

FilterBand FilterBandOf(double sample_rate_hz) {
  constexpr double kLowestRates = 1e-5, kHighestRates = 4;
  return sample_rate_hz > 0
             ? FilterBand{kLowestRates * sample_rate_hz, kHighestRates * sample_rate_hz}
             : FilterBand{1, 1e8};
}

Network WithFilters(Network network, FilterBand band) {
  for (size_t index = 0, count = network.elements.size(); index < count; ++index) {
    // The list of elements grows, so this works on a copy.
    Element element = network.elements[index];
    FilterBuilder builder(network, band, element.name);
    if (element.formula && element.formula->name == "laplace") {
      const Expression whole = *std::exchange(element.formula, std::nullopt);
      SetOutput(whole.operands[0], element);
      const auto transfer = std::make_shared<const Expression>(whole.operands[1]);
      for (Control& control : element.controls) control.transfer = transfer;
    }
    // The controls that share a transfer share its filter.
    std::vector<std::pair<std::shared_ptr<const Expression>, Signal>> inputs;
    for (Control& control : std::exchange(element.controls, {})) {
      const auto transfer = std::exchange(control.transfer, nullptr);
      if (transfer != nullptr && control.gain.value == 0) continue;
      if (transfer != nullptr && (inputs.empty() || inputs.back().first != transfer))
        inputs.emplace_back(transfer, Signal());
      (transfer != nullptr ? inputs.back().second : element.controls).push_back(std::move(control));
    }
    for (const auto& [transfer, signal] : inputs) {
      const Signal output = builder.Through(*transfer, signal);
      element.controls.insert(element.controls.end(), output.begin(), output.end());
    }
    network.elements[index] = std::move(element);
  }
  return network;
}

}  // namespace spu
