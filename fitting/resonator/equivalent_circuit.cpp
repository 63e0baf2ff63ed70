#include "fitting/resonator/equivalent_circuit.h"

#include <fmt/format.h>

#include "fitting/core/statistics.h"
#include "spu/base/pi.h"

namespace spu {
namespace {

/// A value at each frequency.
using Swept = Eigen::ArrayXcd;
using Guesses = std::map<std::string, double>;

double Henries(const Landmarks::Mark& mark) { return mark.ohms / (kTwoPi * mark.hz); }
double Farads(const Landmarks::Mark& mark) { return 1 / (kTwoPi * mark.hz * mark.ohms); }

/// The point that stands highest above the lowest ones on both of its sides.
Landmarks::Mark PeakOf(const Vector& hz, const Vector& sizes) {
  constexpr double kLeastProminence = 1.3;
  Index top = 0;
  sizes.maxCoeff(&top);
  double most = kLeastProminence;
  for (Index k = 1; k + 1 < sizes.size(); ++k) {
    const double prominence =
        sizes[k] / std::max(sizes.head(k).minCoeff(), sizes.tail(sizes.size() - k).minCoeff());
    if (prominence > most) std::tie(most, top) = std::pair(prominence, k);
  }
  Index low = top, high = top;
  while (low > 0 && std::sqrt(2) * sizes[low] > sizes[top]) --low;
  while (high + 1 < sizes.size() && std::sqrt(2) * sizes[high] > sizes[top]) ++high;
  return {hz[top], sizes[top], hz[top] / (hz[high] - hz[low] + 1e-12 * hz[top])};
}

Swept Inverted(const Swept& curve) { return curve.conjugate() * curve.abs2().inverse(); }

/// The voltage at each node, and last at ground, for one ampere into node 0. The star-mesh
/// transform takes out one node after the other. It subtracts nothing, so it loses no digits.
std::vector<Swept> NodeVolts(std::vector<std::vector<Swept>> links) {
  const size_t ground = links.size() - 1;
  for (size_t star = ground; star-- > 0;) {
    std::vector<Swept>& rays = links[star];
    Swept sum = Swept::Zero(links[0][0].size());
    std::vector<size_t> ends;
    for (size_t end = 0; end <= ground; ++end) {
      if ((end < star || end == ground) && rays[end].size() > 0)
        sum += rays[ends.emplace_back(end)];
    }
    // A coil and a capacitor cancel just at their resonance.
    rays[star] = Inverted(sum + 1e-40);
    for (const size_t one : ends) {
      for (const size_t other : ends) {
        if (one == ground || (other >= one && other != ground)) continue;
        if (links[one][other].size() == 0) links[one][other].setZero(sum.size());
        links[one][other] += rays[one] * rays[other] * rays[star];
      }
    }
  }
  std::vector<Swept> volts(ground + 1, Swept::Zero(links[0][0].size()));
  volts[0] = links[0][0];
  for (size_t node = 1; node < ground; ++node) {
    for (size_t end = 0; end < node; ++end) {
      if (links[node][end].size() > 0)
        volts[node] += links[node][end] * volts[end] * links[node][node];
    }
  }
  return volts;
}

/// "Rcoil" is called coil_R.
std::string PartName(const std::string& card) {
  return card.size() > 2 ? card.substr(1) + "_" + card[0] : card;
}

}  // namespace

const std::vector<EquivalentCircuit>& EquivalentCircuit::Table() {
  using Marks = const Landmarks&;
  static const std::string tank = "L t 0 {z/w}\nC t 0 {1/(z*w)}\nR t 0 {z*q}\n",
                           branch = "R a m {z/q}\nL m n {z/w}\nC n 0 {1/(z*w)}\n";
  static const std::vector<EquivalentCircuit> table = {
      {"a resistor", "R", Rings::kNever, "R a 0 {ohm}",
       [](Marks m) {
         return Guesses{{"ohm", m.middle.ohms}};
       }},
      {"a capacitor", "C", Rings::kNever, "C a 0 {farad}",
       [](Marks m) {
         return Guesses{{"farad", Farads(m.middle)}};
       }},
      {"a coil", "L", Rings::kNever, "L a 0 {henry}",
       [](Marks m) {
         return Guesses{{"henry", Henries(m.middle)}};
       }},
      {"a capacitor", "R and C in series", Rings::kNever, "R a m {ohm}\nC m 0 {farad}",
       [](Marks m) {
         return Guesses{{"ohm", m.least_ohms / 2}, {"farad", Farads(m.middle)}};
       }},
      {"a coil", "R and L in series", Rings::kNever, "R a m {ohm}\nL m 0 {henry}",
       [](Marks m) {
         return Guesses{{"ohm", m.least_ohms / 2}, {"henry", Henries(m.middle)}};
       }},
      {"an RC pair", "R and C in parallel", Rings::kNever, "R a 0 {ohm}\nC a 0 {farad}",
       [](Marks m) {
         return Guesses{{"ohm", 2 * m.most_ohms}, {"farad", Farads(m.middle)}};
       }},
      {"a coil", "R and L in parallel", Rings::kNever, "R a 0 {ohm}\nL a 0 {henry}",
       [](Marks m) {
         return Guesses{{"ohm", 2 * m.most_ohms}, {"henry", Henries(m.middle)}};
       }},
      {"a parallel tank", "R, L and C in parallel", Rings::kAtPeak,
       "L a 0 {z/w}\nC a 0 {1/(z*w)}\nR a 0 {z*q}"},
      {"a series tank", "R, L and C in series", Rings::kAtDip, branch},
      {"a coil with its own capacitance", "C in parallel with a coil that has R in series",
       Rings::kAtPeak, "C a 0 {1/(z*w)}\nR a m {z/q}\nL m 0 {z/w}"},
      {"an RC pair", "R and C in parallel, behind series_R", Rings::kNever,
       "Rseries a m {lead}\nR m 0 {ohm}\nC m 0 {farad}",
       [](Marks m) {
         return Guesses{
             {"lead", m.least_ohms / 2}, {"ohm", m.most_ohms}, {"farad", Farads(m.middle)}};
       }},
      {"a coil", "R and L in parallel, behind coil_R", Rings::kNever,
       "Rcoil a m {lead}\nR m 0 {ohm}\nL m 0 {henry}",
       [](Marks m) {
         return Guesses{
             {"lead", m.least_ohms / 2}, {"ohm", 2 * m.most_ohms}, {"henry", Henries(m.middle)}};
       }},
      {"a parallel tank", "R and C in parallel with a coil that has coil_R in series",
       Rings::kAtPeak,
       "C a 0 {1/(z*w)}\nR a 0 {z*q*(1+odds)}\nRcoil a m {z/q*odds/(1+odds)}\nL m 0 {z/w}",
       [](Marks) {
         return Guesses{{"odds", 1}};
       }},
      {"a crystal", "R, L and C in series, with C0 across them", Rings::kAtDip,
       branch + "C0 a 0 {farad}",
       [](Marks m) {
         return Guesses{{"farad", m.farads}};
       }},
      {"a series tank", "R, L and C in series, with leak_R across C", Rings::kAtDip,
       "R a m {z/q-z*z/ohm}\nL m n {z/w}\nC n 0 {1/(z*w)}\nRleak n 0 {ohm}",
       [](Marks m) {
         return Guesses{{"ohm", 10 * m.most_ohms}};
       }},
      {"an RC pair", "R and C in parallel, behind series_R and series_L", Rings::kNever,
       "Rseries a m {lead}\nLseries m n {henry}\nR n 0 {ohm}\nC n 0 {farad}",
       [](Marks m) {
         return Guesses{{"lead", m.least_ohms / 2},
                        {"henry", Henries(m.top) / 3},
                        {"ohm", m.most_ohms},
                        {"farad", Farads(m.middle)}};
       }},
      {"a tank behind a coil", "R, L and C in parallel, behind series_R and series_L",
       Rings::kAtPeak, "Rseries a m {lead}\nLseries m t {henry}\n" + tank, [](Marks m) {
         return Guesses{{"lead", m.least_ohms}, {"henry", Henries(m.top) / 2}};
       }}};
  return table;
}

Landmarks::Landmarks(const Vector& frequency_hz, const ComplexVector& ohms) {
  const Vector sizes = ohms.cwiseAbs().array() + 1e-100;
  const Index last = sizes.size() - 1;
  peak = PeakOf(frequency_hz, sizes);
  dip = PeakOf(frequency_hz, sizes.cwiseInverse());
  dip.ohms = 1 / dip.ohms;
  middle = {frequency_hz[last / 2], sizes[last / 2]};
  top = {frequency_hz[last], sizes[last]};
  least_ohms = sizes.minCoeff();
  most_ohms = sizes.maxCoeff();
  // A series resonance lowers the size at one end of the band about as it raises it at the other.
  farads = std::min(Farads(top), std::sqrt(Farads(top) * Farads({frequency_hz[0], sizes[0]})));
  if (peak.hz > dip.hz && peak.hz < top.hz)
    farads = Farads(dip) / dip.quality / (std::pow(peak.hz / dip.hz, 2) - 1);
}

EquivalentCircuit::EquivalentCircuit(std::string called, std::string wired, Rings how,
                                     const std::string& cards, Guess guess)
    : name(std::move(called)), wiring(std::move(wired)), rings(how), guess_(std::move(guess)) {
  std::string text = name + "\n" + cards + "\n.param w=1 q=1 z=1";
  for (const auto& other : guess_ ? guess_({}) : Guesses())
    text += " " + others_.emplace_back(other.first) + "=1";
  parameters_ = std::ssize(others_) + (rings == Rings::kNever ? 0 : 3);
  netlist_ = std::make_shared<const Netlist>(NetlistText{name, text + "\n"});
}

Vector EquivalentCircuit::Start(const Landmarks& marks) const {
  Vector values = Vector::Zero(parameters_ + std::ssize(kPartLosses));
  const Landmarks::Mark &peak = marks.peak, &dip = marks.dip;
  if (rings == Rings::kAtPeak) values.head(3) << peak.hz, peak.quality, peak.ohms / peak.quality;
  if (rings == Rings::kAtDip) values.head(3) << dip.hz, dip.quality, dip.ohms * dip.quality;
  Index next = parameters_ - std::ssize(others_);
  for (const auto& other : guess_ ? guess_(marks) : Guesses()) values[next++] = other.second;
  return values;
}

Network EquivalentCircuit::NetworkAt(const Vector& values) const {
  const auto parameter = [&](Index i) { return Dual(values[i], i, values[i]); };
  Overrides given;
  for (Index i = 0, first = parameters_ - std::ssize(others_); first + i < parameters_; ++i)
    given[others_[i]] = parameter(first + i);
  if (rings != Rings::kNever) {
    // Q has all losses in it, so the resistors have only what the loss angles leave.
    Dual loss = 1 / parameter(1);
    for (Index i = parameters_; i < parameters_ + std::ssize(kPartLosses); ++i)
      loss = loss - Dual(values[i], i, 1);
    given.insert({{"w", kTwoPi * parameter(0)}, {"q", 1 / loss}, {"z", parameter(2)}});
  }
  return Expand(*netlist_, given);
}

std::map<std::string, double> EquivalentCircuit::Parts(const Vector& values) const {
  std::map<std::string, double> parts;
  for (const Element& element : NetworkAt(values).elements)
    parts[PartName(element.name)] = element.value.value;
  return parts;
}

std::map<std::string, double> EquivalentCircuit::Angles(const Vector& values) const {
  std::map<std::string, double> angles;
  for (Index i = 0; i < std::ssize(kPartLosses); ++i) {
    if (values[parameters_ + i] != 0) angles[kPartLosses.at(i).name] += values[parameters_ + i];
  }
  return angles;
}

ComplexMatrix EquivalentCircuit::Impedance(const Vector& values, double reference_hz,
                                           const Vector& frequency_hz, bool derivatives) const {
  const Network network = NetworkAt(values);
  const Index points = frequency_hz.size(), count = parameters_ + std::ssize(kPartLosses);
  const auto place = [&](Terminal end) { return end.node < 0 ? network.nodes : end.node; };
  std::vector links(network.nodes + 1, std::vector<Swept>(network.nodes + 1));
  links[0][0].resize(points);
  // For each element: its admittance, and the derivatives of that by its loss angles.
  std::vector<Swept> admittances;
  std::vector<std::map<Index, Swept>> by_angles;
  for (const Element& element : network.elements) {
    Swept shape = Swept::Ones(points);
    std::map<Index, Swept>& slopes = by_angles.emplace_back();
    for (Index i = parameters_; i < count; ++i) {
      const PartLoss& loss = kPartLosses.at(i - parameters_);
      if (element.name != loss.part || values[i] == 0) continue;
      const Eigen::ArrayXd ratios = frequency_hz / reference_hz;
      if (!loss.causal) {
        shape += values[i] * (slopes[i] = (loss.skin ? ratios.rsqrt().eval()
                                                     : Eigen::ArrayXd::Ones(points).eval()) *
                                          Complex(0, -1));
      } else if (loss.skin) {
        shape += values[i] * (slopes[i] = ratios.rsqrt() * Complex(1, -1) - 1.0);
      } else {
        const Eigen::ArrayXd logs = -2 / kPi * ratios.log();
        shape = (values[i] * logs).exp() * std::polar(1.0, -values[i]);
        slopes[i] = shape * (logs.cast<Complex>() - Complex(0, 1));
      }
    }
    // This is a resistor's or a coil's impedance, or a capacitor's admittance.
    const bool inverted = element.kind != Element::Kind::kCapacitor;
    Swept own = element.value.value * shape;
    if (element.kind != Element::Kind::kResistor) own *= Complex(0, kTwoPi) * frequency_hz.array();
    for (auto& slope : slopes) slope.second *= Inverted(shape);
    const int from = place(element.from), to = place(element.to), low = std::min(from, to),
              high = std::max(from, to);
    Swept& link = high == network.nodes ? links[low][high] : links[high][low];
    if (link.size() == 0) link.setZero(points);
    link += admittances.emplace_back(inverted ? Inverted(own) : own);
  }
  const std::vector<Swept> volts = NodeVolts(std::move(links));
  ComplexMatrix all = ComplexMatrix::Zero(points, derivatives ? 1 + count : 1);
  all.col(0) = volts[0];
  for (size_t e = 0; derivatives && e < admittances.size(); ++e) {
    // By Tellegen's theorem, a change dY of an element with V across it changes Z by −V² dY.
    const Element& element = network.elements[e];
    const Swept change = (volts[place(element.from)] - volts[place(element.to)]).square() *
                         admittances[e] * (element.kind == Element::Kind::kCapacitor ? -1.0 : 1.0);
    for (const auto& [key, slope] : element.value.slopes)
      all.col(1 + key).array() += change * (slope / element.value.value);
    for (const auto& [key, slope] : by_angles[e]) all.col(1 + key).array() += change * slope;
  }
  return all;
}

std::string EquivalentCircuit::Deck(const Vector& values, double reference_hz) const {
  const Network network = NetworkAt(values);
  const auto node = [&](Terminal end) { return end.node < 0 ? "b" : network.NodeName(end.node); };
  std::string text, values_text;
  for (const Element& element : network.elements) {
    const std::string from = node(element.from), to = node(element.to),
                      x = fmt::format("(s/{:.10g})", kTwoPi * reference_hz);
    std::string shape = "1";
    for (const auto& [loss, angle] : Angles(values)) {
      if (!loss.starts_with(element.name + "_")) continue;
      shape = loss.ends_with("skin_angle")
                  ? fmt::format("({}+{:.6g}*(sqrt(2/{})-1))", shape, angle, x)
                  : fmt::format("{}**({:.6g})", x, -2 / kPi * angle);
    }
    // Noise may leave a resistor just below 0 where the loss angles have all of the loss.
    const std::string part = PartName(element.name);
    values_text += fmt::format(" {}={:.12g}", part, std::abs(element.value.value));
    if (shape == "1") {
      text += fmt::format("{}{} {} {} {{{}}}\n", element.name, element.name.size() == 1 ? "1" : "",
                          from, to, part);
    } else if (element.kind == Element::Kind::kCapacitor) {
      text += fmt::format("GC {0} {1} LAPLACE {{V({0},{1})}} {{C*s*{2}}}\n", from, to, shape);
    } else {
      text += fmt::format("VL {} k 0\nEL k {} LAPLACE {{I(VL)}} {{L*s*{}}}\n", from, to, shape);
    }
  }
  return fmt::format("Fitted as {}\n.subckt part a b params:{}\n{}.ends\nX1 port 0 part\n", name,
                     values_text, text);
}

}  // namespace spu
