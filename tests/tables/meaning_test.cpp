// What a table against frequency is taken to be, and where that is left to the user.

#include <fmt/format.h>

#include "spu/base/pi.h"
#include "spu/base/text.h"
#include "tests/tables/reading.h"

namespace spu::test {
namespace {

class Meaning : public Reading {
 protected:
  using Numbers = std::function<std::vector<double>(double omega, Complex z)>;

  static double Hertz(int row) { return 2e4 * std::pow(1.05, row); }
  /// 20 Ω, 1 mH and 10 nF in series, which resonate at row 19.
  static Complex Ohms(int row) {
    const Complex s(0, 2 * kPi * Hertz(row));
    return 20.0 + s * 1e-3 + 1.0 / (s * 1e-8);
  }
  static Complex Reflection(Complex z) { return (z - 50.0) / (z + 50.0); }
  static double Degrees(Complex value) { return std::arg(value) * 180 / kPi; }
  static double Decibels(Complex value) { return 20 * std::log10(std::abs(value)); }

  static std::string Table(const std::string& heading, const Numbers& numbers, double unit = 1) {
    return heading + "\n" + Rows(kRows, [&](int row) {
             return fmt::format("{},{}", Hertz(row) / unit,
                                fmt::join(numbers(2 * kPi * Hertz(row), Ohms(row)), ","));
           });
  }

  /// Whether a table has one trace, which is that impedance or its reflection.
  testing::AssertionResult Holds(const std::string& table, FrequencySweep::Quantity quantity,
                                 const ReadOptions& options = {}) {
    const FrequencySweep sweep = Open(table, options).sweep.value();
    bool right = sweep.traces.size() == 1 && sweep.traces[0].quantity == quantity;
    for (int row = 0; right && row < kRows; ++row) {
      const Complex wanted = quantity == kImpedance ? Ohms(row) : Reflection(Ohms(row));
      right = std::abs(sweep.traces[0].values[row] / wanted - 1.0) < 1e-9 &&
              std::abs(sweep.frequency_hz[row] / Hertz(row) - 1) < 1e-12;
    }
    return right ? testing::AssertionSuccess() : testing::AssertionFailure() << table.substr(0, 80);
  }

  static constexpr int kRows = 40;
  using enum FrequencySweep::Quantity;
};

TEST_F(Meaning, AnImpedanceInEveryFormThatMetersWrite) {
  using V = std::vector<double>;
  const std::vector<std::pair<std::string, Numbers>> forms = {
      {"G (mS),B (mS)",
       [](double, Complex z) {
         return V{(1e3 / z).real(), (1e3 / z).imag()};
       }},
      {"|Y| (S),theta (deg)",
       [](double, Complex z) {
         return V{1 / abs(z), -Degrees(z)};
       }},
      {"Phase (deg),Z (kOhm)",
       [](double, Complex z) {
         return V{Degrees(z), abs(z) / 1e3};
       }},
      {"Ls (mH),Rs (Ohm)",
       [](double w, Complex z) {
         return V{1e3 * z.imag() / w, z.real()};
       }},
      {"LS (M H),RS (OHM)",
       [](double w, Complex z) {
         return V{1e3 * z.imag() / w, z.real()};
       }},
      {"Ls,Q",
       [](double w, Complex z) {
         return V{z.imag() / w, std::abs(z.imag()) / z.real()};
       }},
      {"ESR (Ω),C (nF)",
       [](double w, Complex z) {
         return V{z.real(), -1e9 / (w * z.imag())};
       }},
      {"Cs (F),D",
       [](double w, Complex z) {
         return V{-1 / (w * z.imag()), -z.real() / z.imag()};
       }},
      {"Cp (pF),D",
       [](double w, Complex z) {
         return V{(1e12 / z).imag() / w, z.real() / std::abs(z.imag())};
       }},
      {"Cp (F),G (uS)",
       [](double w, Complex z) {
         return V{(1.0 / z).imag() / w, (1e6 / z).real()};
       }},
      {"Lp (H),Rp (ohm)",
       [](double w, Complex z) {
         return V{-1 / (1.0 / z).imag() / w, 1 / (1.0 / z).real()};
       }},
      {"Bias,Time (s),Z',Z''",
       [](double w, Complex z) {
         return V{0, w, z.real(), z.imag()};
       }},
      {"Z (ohm),theta (deg),R (ohm),X (ohm),Y (S)", [](double, Complex z) {
         return V{abs(z), Degrees(z), z.real(), z.imag(), 1 / abs(z)};
       }}};
  for (const auto& [heading, numbers] : forms)
    EXPECT_TRUE(Holds(Table("Frequency (Hz)," + heading, numbers), kImpedance));
}

TEST_F(Meaning, AReflectionAndALockInsOutputs) {
  const auto polar = [](double sign) {
    return [sign](double, Complex z) {
      return std::vector{sign * Decibels(Reflection(z)), Degrees(Reflection(z))};
    };
  };
  const auto parts = [](double, Complex z) {
    return std::vector{Reflection(z).real(), Reflection(z).imag()};
  };
  for (const double sign : {1, -1})
    EXPECT_TRUE(Holds(Table("f (Hz),Return Loss (dB),Phase (deg)", polar(sign)), kScattering));
  EXPECT_TRUE(Holds(Table("f (Hz),S11,Phase", polar(1)), kScattering));
  EXPECT_TRUE(Refused(Table("f (Hz),S11 (dB),Phase (deg)", polar(-1)), "return loss"));
  for (const std::string heading : {"X (V),Y (V)", "I,Q"})
    EXPECT_TRUE(Holds(Table("f (Hz)," + heading, parts), kTransfer));
  EXPECT_TRUE(Holds(Table("f (Hz),S11 dB,S11 rad,delay (s)",
                          [](double, Complex z) {
                            return std::vector{Decibels(Reflection(z)), arg(Reflection(z)), 1.0};
                          }) +
                        "2e5,-1,0.5,\n",
                    kScattering));
}

TEST_F(Meaning, TwoReadingsNameTheFlagAndTheFlagSettlesThem) {
  const auto parts = [](double, Complex z) { return std::vector{z.real(), z.imag()}; };
  const auto polar = [](double, Complex z) { return std::vector{abs(z), Degrees(z)}; };
  for (const double unit : {1.0, 1e3, 1e9})
    EXPECT_TRUE(Refused(Table("", parts, unit), "--columns"));
  EXPECT_TRUE(Refused(Table("", polar), "--columns", {.kind = RecordingKind::kSweep}));
  EXPECT_TRUE(Refused(Rows(40, [](int i) { return fmt::format("{},{},-2", Hertz(-i), i - 7); }),
                      "--columns"));
  EXPECT_TRUE(Holds(Table("", parts, 1e9), kImpedance, {.columns = {"GHz", "ohm", "ohm"}}));
  EXPECT_TRUE(Holds(Table("", parts), kImpedance, {.unit = "ohm", .columns = {"Hz", "re", "im"}}));
  EXPECT_TRUE(
      Holds(Table("t,real,imag", polar, 1e3), kImpedance, {.columns = {"kHz", "ohm", "deg"}}));

  EXPECT_TRUE(Refused(Table("Freq,R (ohm),X (ohm)", parts, 1e6), "--axis-unit"));
  EXPECT_TRUE(Holds(Table("Freq,R (ohm),X (ohm)", parts, 1e6), kImpedance, {.axis_unit = "MHz"}));
  EXPECT_TRUE(Contains(Open(Table("Freq,R (ohm),X (ohm)", parts)).chosen.at(0), "in Hz"));

  EXPECT_TRUE(Refused("f (Hz),gain,phase (deg)\n1,40,-5\n2,37,-45\n3,20,-84\n", "decibels"));
  EXPECT_TRUE(Refused("f (Hz),gain (dB),phase\n1,0,-1\n2,-0.01,-2\n3,-0.02,-3\n", "radians"));
  EXPECT_TRUE(Refused("f (Hz),C (nF),D\n1,4,0.1\n2,4,0.2\n3,4,0.3\n", "series or in parallel"));
  EXPECT_TRUE(Refused("f (Hz),Ls,Rs\n1,4,0.1\n2,4,0.2\n3,4,0.3\n", "has no unit"));
}

TEST_F(Meaning, ASizeAloneIsASweepWithNoPhase) {
  const auto size = [](double, Complex z) { return std::vector{abs(z)}; };
  for (const Recording& recording :
       {Open(Table("f (Hz),|Z| (Ohm)", size)), Open(Table("", size), {.unit = "ohm"})}) {
    const FrequencySweep::Trace& trace = recording.sweep.value().traces.at(0);
    EXPECT_TRUE(trace.quantity == kImpedance && !trace.has_phase);
    EXPECT_EQ(trace.values[3], std::abs(Ohms(3)));
  }
}

TEST_F(Meaning, TracesOneBelowTheOtherAreOneSweep) {
  const std::string heading = "\"TRACE\"\n\nFrequency (Hz),Real,Imag";
  const std::string file = Table(heading,
                                 [](double, Complex z) {
                                   return std::vector{abs(z), 0.0};
                                 }) +
                           Table(heading, [](double, Complex z) {
                             return std::vector{Degrees(z), 0.0};
                           });
  EXPECT_TRUE(Refused(file, "Hz,ohm,skip,deg,skip"));
  EXPECT_TRUE(Holds(file, kImpedance, {.columns = Split("Hz,ohm,skip,deg,skip", ',')}));
}

TEST_F(Meaning, SpicesDecibelsAndPhasesAreNotComplex) {
  const std::string head =
      "Title: t\nPlotname: AC Analysis\nFlags: complex\nNo. Variables: 3\nNo. Points: 40\n"
      "Variables:\n0 frequency frequency\n1 db(v(a)) decibel\n2 ph(v(a)) phase\nValues:\n";
  EXPECT_TRUE(Holds(head + Rows(kRows,
                                [](int row) {
                                  const Complex value = Reflection(Ohms(row));
                                  return fmt::format("{} {},0 {},0 {},0", row, Hertz(row),
                                                     Decibels(value), arg(value));
                                }),
                    kTransfer));
}

TEST_F(Meaning, AFieldSolversReferencesAreInItsComments) {
  // A load of 25 Ω, against a port whose own impedance falls from 75 Ω to 25 Ω.
  const FrequencySweep sweep = Open(
                                   "# GHZ S MA\n1 0.5 180\n! Gamma ! 0 20\n! Port Impedance75 0\n2 "
                                   "0 0\n! Port Impedance 25\n! 0\n")
                                   .sweep.value();
  EXPECT_EQ(sweep.reference_ohm, std::vector{75.0});
  EXPECT_TRUE(sweep.traces[0].values.isApprox(Eigen::Vector2cd(-0.5, -0.5)));
  EXPECT_TRUE(Refused("# GHZ S MA\n1 0.5 180\n! Port Impedance 75 9\n", "renormalized"));
}

TEST_F(Meaning, AOnePortMayHaveTwoMoreColumns) {
  const Path path = files.Write("a.s1p", "# Hz S RI R 50\n1 0.5 0 1e-4 7\n2 0.25 0 1e-4 9\n");
  EXPECT_EQ(OpenRecording(path).sweep.value().traces.at(0).values[1], 0.25);
  EXPECT_TRUE(Contains(warnings.text, "last two columns"));
}

}  // namespace
}  // namespace spu::test
