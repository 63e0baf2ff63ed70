#include "spu/circuit/small_signal.h"

#include "spu/base/pi.h"
#include "spu/base/random.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"
#include "spu/circuit/active.h"
#include "spu/circuit/response.h"
#include "spu/circuit/setting_space.h"
#include "spu/linalg/dense.h"
#include "spu/netlist/element_builder.h"
#include "spu/netlist/filters.h"
#include "spu/readout/large_signals.h"
#include "spu/spice/netlist.h"
#include "spu/spice/sweep.h"
#include "tests/support/circuits.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

Device Driven(const std::string& cards, double density = 1e-8) {
  return CircuitOf("V1 in 0 0\n" + cards, {"out"}, {{"V1", density}});
}

Complex GainOf(const Device& circuit, double hz) {
  const Model model = ModelOf(circuit, {});
  return NodalResponse(model, {}, {}).Transfer(hz)(0, 0);
}

/// Of all but the source.
double OwnNoiseOf(const Device& circuit, double hz) {
  const Model model = ModelOf(circuit, {});
  const Matrix shares = NodalResponse(model, {}, {0, 1e300}).Contributions(hz);
  return shares.rightCols(shares.cols() - 1).sum();
}

double RestOf(const std::string& cards) { return BiasedOutputs(ModelOf(Driven(cards), {}))[0]; }

const char* const kSupply = "VP vp 0 9\nR0 in x 470\nC0 x b 1u\n";

const std::map<std::string, std::string> kStages = {
    {"bipolar",
     "R1 vp b 82k\nR2 b 0 22k\nQ1 out b e q 1.5\nR3 vp out 2.7k\nR4 e 0 560\n.model q NPN(Is=20f "
     "Bf=180 Vaf=70 Ikf=30m "
     "Rb=120 Re=1 Rc=4 Cje=14p Cjc=6p Xcjc=0.6 Cjs=1p Tf=350p Kf=1e-15)"},
    {"pnp",
     "R1 b 0 470k\nQ1 out b vp q\nR3 out 0 1.5k\n.model q PNP(Is=9f Bf=120 Rb=40 Rbm=25 Irb=50u "
     "Cje=9p Cjc=5p)"},
    {"junction",
     "R1 b 0 1meg\nJ1 out b s j\nR2 s 0 680\nR3 vp out 2.2k\n.model j NJF(Vto=-1.8 Beta=1.2m "
     "Lambda=4m Rs=12 Rd=9 Cgs=3p Cgd=1.5p Kf=1e-17)"},
    {"mos",
     "R1 vp b 330k\nR2 b 0 100k\nM1 out b s 0 m W=60u L=2u\nR4 s 0 220\nR3 vp out 3.3k\n"
     ".model m NMOS(Level=2 Vto=0.8 Kp=60u Gamma=0.4 Tox=20n Rs=9 Cgdo=1n Cbd=1p)"},
    {"diodes",
     "R1 vp b 47k\nD1 b m d 2\nR2 m out 330\nD2 0 out z\nD3 out vp d\nR3 vp out 100k\n.temp 60\n"
     ".model d D(Is=3n N=1.7 Rs=6 Ikf=2m Isr=1n Nr=2 Cjo=40p Vj=0.7 M=0.4 Tt=20n Kf=1e-15)\n.model "
     "z "
     "D(Bv=4.7 Ibv=1m Cjo=90p Rs=3)"},
    {"sidewall",
     "R1 vp out 47k\nR2 b out 1k\nD1 out 0 d pj=2\n.model d D(Is=1f Jsw=2f Rs=20 Cjo=9p Cjp=3p)"},
    {"formulas",
     "R1 vp b 100k\nB1 b 0 I=1u*V(b)*V(b)*V(b)+2u*limit(V(b),0,9)\nC1 b out "
     "Q=1n*tanh(V(b,out)/4)\nR2 out 0 {1k*(1+V(b))}\n"
     "S1 out 0 b 0 s\n.model s VSWITCH(Ron=2k Roff=90k Von=6 Voff=1)"},
    {"ota",
     "R1 b 0 10k\nR2 n 0 3k\nI1 0 b 1u\nA1 n b 0 0 0 0 out 0 OTA g=1m Iout=30u Rout=20k Cout=1n "
     "en=9n enk=80 in=2p incm=3p incmk=50\n"
     "D1 out 0 d\n.model d D(Ron=30k Roff=1meg Vfwd=0.1 epsilon=0.3)"}};

/// The netlist is given to ngspice as it is written. Only what it lacks is given as spukit's cards.
TEST(SmallSignals, HaveNgspicesGainAndNoise) {
  SpiceWorkers workers;
  for (const auto& [name, cards] : kStages) {
    const Device circuit = Driven(kSupply + cards);
    std::string deck = DeckNetlist(circuit, {});
    deck.erase(deck.find("\n.op"));
    ReplaceAll(deck, "V1 in 0 dc 0", "vinput in 0 dc 0 ac 1");
    const auto ask = [&](protocol::Analysis analysis) {
      return workers.Run({.analysis = analysis, .per_decade = 1, .first_hz = 10, .last_hz = 1.01e7},
                         {deck + ".option reltol=1e-8\n.end\n", "out", true});
    };
    const std::vector<double> gains = ask(protocol::Analysis::kAc),
                              noises = ask(protocol::Analysis::kNoise);
    ASSERT_EQ(gains.size(), 21U) << name;
    for (size_t k = 0; k < 7; ++k) {
      const double hz = gains[3 * k];
      // The part of a base's resistance that follows the current is only right to the first order.
      const double allowed = 1e-3 * (name == "pnp" ? std::max(1.0, std::pow(hz / 3e6, 2)) : 1);
      EXPECT_LT(std::abs(GainOf(circuit, hz) / Complex(gains[3 * k + 1], gains[3 * k + 2]) - 1.0),
                allowed)
          << name << " " << hz;
      EXPECT_NEAR(std::sqrt(OwnNoiseOf(circuit, noises[2 * k])) / noises[2 * k + 1], 1, allowed)
          << name << " " << hz;
    }
  }
}

TEST(SmallSignals, OfChargesAndRatesAreTheirSlopes) {
  const Complex s(0, kTwoPi * 5e3);
  for (const char* part :
       {"C1 out 0 Q=2n*x*x", "B1 out 0 I=ddt(2n*V(out)*V(out))", "C1 out 0 {4n*V(out)}"}) {
    const Device circuit = Driven(std::string("VB in m -3\nR1 m out 1k\n") + part);
    EXPECT_LT(std::abs(GainOf(circuit, 5e3) * (1.0 + s * 1e3 * 12e-9) - 1.0), 1e-9) << part;
  }
}

TEST(SmallSignals, FollowTheBiasInTheirDerivatives) {
  constexpr double kStep = 1e-3, kHz = 3e4;
  for (const auto& [name, cards] : kStages) {
    Device circuit = Driven(kSupply + cards);
    std::vector<Parameter> parts = TakeEveryPart(circuit);
    parts.push_back(TakeParameter(circuit, "VP"));
    std::vector<ParameterKey> keys;
    for (const Parameter& part : parts) keys.push_back(part.Key());
    const auto spectrum = [&](const Device& device, bool derivatives) {
      const Model model = ModelOf(device, {});
      ComplexMatrix blocks;
      NodalResponse(model, keys, {0, 1e300}).At(kHz, derivatives, blocks);
      return Vector(blocks.real().transpose());
    };
    const Vector exact = spectrum(circuit, true);
    for (size_t p = 0; p < parts.size(); ++p) {
      const auto moved = [&](double step) {
        Device other = circuit;
        parts[p].In(other) *= std::exp(step);
        return spectrum(other, false)[0];
      };
      const double slope = (moved(kStep) - moved(-kStep)) / (2 * kStep);
      EXPECT_NEAR(exact[1 + static_cast<Index>(p)], slope, 0.02 * std::abs(slope) + 3e-3 * exact[0])
          << name << " " << parts[p].Name(circuit);
    }
  }
}

/// These are what LTspice 26 gives, as its users have published.
TEST(SmallSignals, OfAnOtaAreLtspices) {
  const std::string rest = " 0 0 out 0 OTA G=1m Iout=10u ", fed = "VI i 0 10m\nVM m 0 2\n";
  EXPECT_NEAR(RestOf(fed + "R1 out 0 1k\nA1 0 i 0 0" + rest + "Vlow=-5"), 7.6159415519e-3, 1e-11);
  EXPECT_NEAR(RestOf(fed + "R1 out 0 1meg\nA1 i 0 0 0" + rest), -7.6159339436e-6, 1e-13);
  EXPECT_NEAR(RestOf(fed + "R1 out 0 1k\nA1 0 i m 0" + rest), 9.6402757911e-3, 1e-11);
  EXPECT_NEAR(RestOf(fed + "R1 out 0 1k\nA1 0 i 0 0" + rest + "Isink=-2u"), 9.5866576424e-3, 1e-11);
  EXPECT_NEAR(RestOf(fed + "R1 out 0 1meg\nA1 0 i 0 0" + rest + "Rclamp=1k epsilon=0.5"),
              2.0744412402, 1e-6);
  const Device rising =
      Driven("A1 0 in 0 0" + rest + "Vlow=-1 Rout=10k en=10n*(1+freq/1k) enk=100");
  EXPECT_NEAR(std::sqrt(OwnNoiseOf(rising, 10)), 3.349791e-7, 1e-12);
}

TEST(OperatingPoints, AreFoundThroughLimitersAndJunctions) {
  // A follower of gain 1e6 that rests near its limit, and a junction straight across a large
  // source.
  EXPECT_NEAR(RestOf("VB b 0 11.5\nE1 out 0 VALUE={limit(1e6*V(b,out),-12,12)}"), 11.5 / (1 + 1e-6),
              1e-9);
  const double thermal = kBoltzmann * 300.15 / kElementaryCharge;
  Random random({3, Purpose::kPlan});
  for (int trial = 0; trial < 20; ++trial) {
    const double volts = std::exp(6 * random.Uniform()), ohms = std::exp(12 * random.Uniform());
    const double rest =
        RestOf(fmt::format("VB b 0 {}\nR1 b out {}\nD1 out 0 d\n.model d D", volts, ohms));
    EXPECT_NEAR((1e-14 * std::expm1(rest / thermal) + 1e-12 * rest) * ohms / (volts - rest), 1,
                1e-6)
        << volts << " " << ohms;
  }
}

TEST(OperatingPoints, ThatDoNotExistAreToldByTheirNode) {
  for (const char* cards : {"I1 0 lost 1m\nD1 0 lost d", "I1 0 lost 1m\nC2 lost 0 1n\nD1 0 out d",
                            "B1 lost 0 V=V(lost)*V(lost)+1"}) {
    EXPECT_TRUE(Throws([&] { RestOf(std::string("R1 in out 1k\n.model d D\n") + cards); },
                       "no operating point: the node lost"))
        << cards;
  }
}

TEST(OperatingPoints, AreTestedForStability) {
  const auto stable = [](const std::string& cards) { RequireStable(ModelOf(Driven(cards), {})); };
  EXPECT_TRUE(Throws([&] { stable("R1 in out 1k\nC1 out 0 1n\nB1 out 0 I=-2m*tanh(V(out))"); },
                     "unstable at its operating point"));
  // A delay makes a loop oscillate that is stable without it.
  const std::string loop = "R1 in out 1k\nC1 out 0 10n\nG1 out 0 out 0 laplace=5m*exp(-s*";
  stable(loop + "1u)");
  EXPECT_TRUE(Throws([&] { stable(loop + "5u)"); }, "unstable"));
}

TEST(LargeSignals, AreNamedWithTheShareThatTheirBendAdds) {
  // With a variance of σ², g x³ adds 15 g² σ⁶. The variance is the density squared over 4RC.
  const auto finding = [](double sigma) {
    return FindLargeSignal(
        Driven("R1 in a 1k\nC1 a 0 100n\nB1 out 0 V=V(a)+V(a)*V(a)*V(a)\nD1 0 a d\n.model d D(N=9)",
               sigma * std::sqrt(4 * 1e3 * 100e-9)),
        {{}});
  };
  EXPECT_FALSE(finding(0.03));
  const Finding large = finding(0.2).value();
  EXPECT_EQ(large.part, "B1");
  EXPECT_NEAR(large.size.value(), std::sqrt(15.0) * 0.04, 0.008);
  const Device stage = Driven(kSupply + kStages.at("pnp"), 1e-8),
               loud = Driven(kSupply + kStages.at("pnp"), 1e-5);
  EXPECT_FALSE(FindLargeSignal(stage, {{}}));
  EXPECT_EQ(FindLargeSignal(loud, {{}}).value().part, "Q1");
}

TEST(FunctionsOfS, AreExactInAResponseAndNearlySoInAStateSpace) {
  using Exact = std::function<Complex(Complex)>;
  const auto line = [](Complex z0, Complex gamma) {
    return 1.0 /
           (std::cosh(gamma) * (1 + 20.0 / 300) + std::sinh(gamma) * (z0 / 300.0 + 20.0 / z0));
  };
  const std::string ends = "R1 in a 20\nR2 out 0 300\n";
  const std::vector<std::pair<std::string, Exact>> cases = {
      {"E1 out 0 in 0 laplace=(1+s/9e4)*(1+s/2e5)/(1+s/3e4+(s/6e4)^2)/(1+s/1e5)",
       [](Complex s) {
         return (1.0 + s / 9e4) * (1.0 + s / 2e5) / (1.0 + s / 3e4 + s * s / 36e8) /
                (1.0 + s / 1e5);
       }},
      {"E1 out 0 LAPLACE {2*V(in)} = {exp(-s*15u)}",
       [](Complex s) { return 2.0 * std::exp(-s * 15e-6); }},
      {"G1 0 out in 0 laplace=1/(1+sqrt(s/2e4))\nR1 out 0 2",
       [](Complex s) { return 2.0 / (1.0 + std::sqrt(s / 2e4)); }},
      {"B1 out 0 V=V(in) laplace=1/(1+(s/1e4)^0.8)",
       [](Complex s) { return 1.0 / (1.0 + std::pow(s / 1e4, 0.8)); }},
      {ends + "T1 a 0 out 0 Z0=75 Td=4u", [&](Complex s) { return line(75, s * 4e-6); }},
      {ends + "O1 a 0 out 0 c\n.model c LTRA(R=0.1 L=0.25u C=100p len=200)", [&](Complex s) {
         return line(std::sqrt((0.1 + s * 0.25e-6) / (s * 1e-10)),
                     200.0 * std::sqrt(0.1 + s * 0.25e-6) * std::sqrt(s * 1e-10));
       }}};
  for (const auto& [cards, exact] : cases) {
    const Device circuit = Driven(cards);
    const LinearSystem system = ReduceActive(ModelOf(circuit, {}));
    for (const double hz : {3.0, 170.0, 9e3, 6e4, 3e5}) {
      const Complex s(0, kTwoPi * hz);
      EXPECT_LT(std::abs(GainOf(circuit, hz) / exact(s) - 1.0), 1e-6) << cards << " " << hz;
      ComplexMatrix resolvent = -system.drift;
      resolvent.diagonal().array() += s;
      const Complex played =
          system.output.cast<Complex>().lazyProduct(SolveComplex(resolvent, system.input))(0, 0) +
          system.direct(0, 0);
      EXPECT_LT(std::abs(played / exact(s) - 1.0), 3 * kFilterError) << cards << " " << hz;
    }
  }
}

TEST(FunctionsOfS, CarryTheirDerivatives) {
  Device circuit = Driven("R1 in a 75\nT1 a 0 out 0 Z0=75 Td=4u\nR2 out 0 75");
  const std::vector keys = {TakeParameter(circuit, "T1.td").Key()};
  const Model model = ModelOf(circuit, {});
  Model chipped = model;
  chipped.sources = {{"V1", {}, {}, 0, 2, 0, 1, 0, true, 1e300}};
  chipped.chip_clock_hz = 1;
  const ComplexMatrix waves =
      NodalResponse(chipped, keys, {}).ChipsAt(Vector::Constant(1, 5e4), true);
  EXPECT_LT(std::abs(waves(0, 1) / waves(0, 0) - Complex(0, -kTwoPi * 5e4 * 4e-6)), 1e-9);
}

TEST(FunctionsOfS, ThatNoCircuitHasAreOnlyFitted) {
  const Device circuit = Driven("R1 in out {100*sqrt(hertz)}\nC1 out 0 10n");
  EXPECT_LT(std::abs(GainOf(circuit, 400) * Complex(1, kTwoPi * 400 * 2e3 * 1e-8) - 1.0), 1e-9);
  EXPECT_TRUE(Throws([&] { ReduceActive(ModelOf(circuit, {})); }, "R1 follows the frequency"));
}

TEST(FunctionsOfS, ShapeNoiseInAStateSpaceToo) {
  const Model model = ModelOf(
      Driven(
          "A1 0 in 0 0 0 0 out 0 OTA g=1m Rout=1k Vlow=-1 en=3n*(1+freq/5k)/(1+freq/90k) enk=40"),
      {});
  Model filtered = model;
  filtered.network = WithFilters(model.network, FilterBandOf(1e5));
  for (const double hz : {2.0, 40.0, 900.0, 2e4, 3e5}) {
    const auto volts = [&](const Model& one) {
      return std::sqrt(NodalResponse(one, {}, {}).Contributions(hz)(0, 1));
    };
    EXPECT_NEAR(volts(filtered) / volts(model), 1, 0.01) << hz;
  }
}

TEST(Controls, ThatSetASourceAreBiasesUnlessThatSetsAGain) {
  for (const bool multiplies : {false, true}) {
    Device circuit = Driven(
        std::string(".param dac=1\nVD d 0 {dac}\nR1 y out 1k\nC1 out 0 9n\nB1 y 0 V=limit(V(in)") +
        (multiplies ? "*" : "+") + "V(d),-9,9)");
    circuit.TheCircuit().controls = {{"dac", {0, 1, 2}}};
    EXPECT_EQ(SettingSpace(circuit).Biases().empty(), multiplies);
  }
}

}  // namespace
}  // namespace spu::test
