#include <cstring>

#include "spu/tables/column_names.h"
#include "spu/tables/matrix_files.h"
#include "tests/tables/reading.h"

namespace spu::test {
namespace {

/// A header with fields at given places.
struct Header {
  explicit Header(size_t size, bool swapped = false) : bytes(size, '\0'), big_endian(swapped) {}

  template <typename Value>
  Header& Put(size_t at, Value value) {
    std::memcpy(&bytes[at], &value, sizeof value);
    if (big_endian) std::reverse(&bytes[at], &bytes[at] + sizeof value);
    return *this;
  }
  Header& Text(size_t at, const std::string& text) {
    bytes.replace(at, text.size(), text);
    return *this;
  }

  std::string bytes;
  bool big_endian;
};

Matrix Row(std::initializer_list<double> values) { return Eigen::RowVectorXd{values}; }

TEST_F(Reading, TektronixFiles) {
  const std::string first =
      ":WFMPRE:BYT_NR 2;BN_FMT RI;BYT_OR MSB;WFID \"Ch1, DC\";NR_PT 2;PT_FMT Y;XUNIT \"s\";XINCR "
      "4.0E-9;YUNIT \"V\";YMULT 0.5;YOFF 2;YZERO 10;:CURVE #14\xFF\xFE\x01\x01";
  const std::string second =
      ":WFMP:BYT_N 1;BN_F RP;WFI \"Ch2\";XIN 4.0E-9;YUN \"mV\";YMU 1000;YOF 128;:CURV #12\x81\x7E";
  EXPECT_EQ(Values(first + "\n" + second), (Matrix(2, 2) << 8, 137.5, 1, -2).finished());
  EXPECT_DOUBLE_EQ(Open(first).sample_rate_hz.value_or(0), 250e6);
  EXPECT_EQ(Open(first).channels[0].name, "Ch1");
  EXPECT_TRUE(Refused(first.substr(0, first.size() - 1), "cut short"));
  EXPECT_EQ(Values(":WFMP:PT_ORDER LINEAR;PT_OR LINEAR;PT_O 0;" + second), Row({1, -2}));
  EXPECT_TRUE(Refused(":WFMP:PT_F ENV;" + second, "peak detection"));
  EXPECT_TRUE(Refused(":WFMP:NR_P 3;" + second, "contradicts itself"));
  EXPECT_EQ(Open(":WFMP:XUN \"Hz\";XZE 1;YUN \"dBV\";" + second).kind, RecordingKind::kSpectrum);
}

TEST_F(Reading, LecroyFiles) {
  for (const bool big_endian : {false, true}) {
    Header head(346 + 32 + 8, big_endian);
    head.Text(0, "WAVEDESC")
        .Text(16, "LECROY_2_3")
        .Put<int16_t>(32, 1)
        .Put<int16_t>(34, big_endian ? 0 : 1);
    head.Put(36, 346).Put(48, 32).Put(60, 8).Put(116, 4).Put(128, 3).Put(156, 0.5F).Put(160, 1.0F);
    head.Put(176, 0.125F).Text(196, "V").Text(244, "S");
    for (int i = 0; i < 4; ++i) head.Put(378 + 2 * i, static_cast<int16_t>(300 * i - 2));
    EXPECT_EQ(Values("#9000000386" + head.bytes), Row({-2, 148, 298, 448}));
    EXPECT_EQ(Open(head.bytes).sample_rate_hz, 8);
    head.Put(144, 2);
    EXPECT_EQ(Values(head.bytes), Row({-2, 148}));
    EXPECT_TRUE(Contains(warnings.text, "2 segments"));
    EXPECT_EQ(Values(head.bytes, {.table = {.plot = 1}}), Row({298, 448}));
  }
}

TEST_F(Reading, KeysightFiles) {
  const auto waveform = [](const std::string& label, int16_t kind, float value) {
    Header head(140 + 12 + 8);
    head.Put(0, 140).Put(8, 1).Put(12, 2).Put(32, 1e-3).Put(48, 2).Put(52, 1).Text(112, label);
    return head.Put(140, 12)
        .Put(144, kind)
        .Put<int16_t>(146, 4)
        .Put(148, 8)
        .Put(152, value)
        .Put(156, -value)
        .bytes;
  };
  const std::string file =
      "AG10" + Bytes({0, 3}) + waveform("1", 1, 1.5) + waveform("D0", 6, 0) + waveform("3", 1, 4);
  EXPECT_EQ(Values(file), (Matrix(2, 2) << 1.5, -1.5, 4, -4).finished());
  EXPECT_EQ(Open(file).channels[1].name, "CH3");
  EXPECT_EQ(Open(file).sample_rate_hz, 1000);
  EXPECT_TRUE(Contains(warnings.text, "'D0' is no analogue waveform"));
  EXPECT_TRUE(Refused("AG10" + Bytes({0, 1}) + waveform("1", 2, 1), "peak detection"));
}

TEST_F(Reading, LabviewFiles) {
  const auto start = [](const std::string& columns) {
    return "LabVIEW Measurement\t\r\nDecimal_Separator\t,\r\nX_Columns\t" + columns +
           "\r\n***End_of_Header***\t\r\n\t\r\n";
  };
  const auto segment = [](const std::string& from) {
    return "Y_Unit_Label\tmV\t\nX0\t" + from +
           "\t\nDelta_X\t5,0E-1\t\n***End_of_Header***\t\nX_Value\tU\tComment\n\t1500,0\ta "
           "remark\n\t-250,0\n\n";
  };
  EXPECT_EQ(Values(start("No") + segment("0,0") + segment("1,0")), Row({1.5, -0.25, 1.5, -0.25}));
  EXPECT_EQ(Open(start("No") + segment("0,0")).sample_rate_hz, 2);
  EXPECT_TRUE(Refused(start("No") + segment("0,0") + segment("2,0"), "line 19: a gap"));
  const Recording timed =
      Open(start("Multi") +
           "X_Value\ta\tX_Value\tb\tComment\n0\t1,5\t0\t2,5\n0,25\t1\t0,25\t2\n0,5\t2\t0,5\t3\n");
  EXPECT_EQ(timed.sample_rate_hz, 4);
  EXPECT_EQ(timed.channels.size(), 2);
}

TEST_F(Reading, LabviewsSixDecimalsAreNoRate) {
  const auto segment = [](const char* from) {
    return fmt::format("X0\t{}\nDelta_X\t0.000391\nX_Value\tF\tU\n", from) +
           Rows(256, [](int i) { return fmt::format("\t{}.5\t1.5", i); });
  };
  const std::string first = "LabVIEW Measurement\t\nX_Columns\tNo\n" + segment("0.0E+0");
  EXPECT_TRUE(Refused(first, "--rate"));
  const Recording both = Open(first + segment("1.0000000000000001E-1"));
  EXPECT_NEAR(both.sample_rate_hz.value_or(0), 2560, 1e-9);
  EXPECT_EQ(both.channels.size(), 2);
  EXPECT_TRUE(Refused(first + segment("1.1E-1"), "a gap"));
}

TEST_F(Reading, TimesOfDay) {
  for (const char* form :
       {"12/31/2025  23:59:{:06.3f}", "2025-12-31T23:59:{:06.3f}+01:00", "11:59:{:06.3f} PM"}) {
    const Recording recording =
        Open("waveform,[0]\ndelta t,0.004\n\ntime,Y[0]\n" + Rows(200, [&](int i) {
               return fmt::format(fmt::runtime(form), 58 + 0.004 * i) + (i % 2 ? ",1.5" : ",2.5");
             }));
    EXPECT_NEAR(recording.sample_rate_hz.value_or(0), 250, 1e-6) << form;
    EXPECT_EQ(recording.channels.at(0).mean, 2);
  }
  EXPECT_EQ(Open("when,U\n31.12.2025 23:59:58,1.5\n31.12.2025 23:59:59,2\n01.01.2026 00:00:00,1\n")
                .sample_rate_hz,
            1);
  EXPECT_EQ(warnings.text, "");
}

TEST_F(Reading, LongAndUnfinishedWavFiles) {
  const std::string format = "fmt " + Bytes({16}) + Bytes<int16_t>({1, 1}) + Bytes({8000, 16000}) +
                             Bytes<int16_t>({2, 16});
  const std::string samples = Bytes<int16_t>({16384, -8192});
  EXPECT_EQ(Values("RIFF" + Bytes({0}) + "WAVE" + format + "data" + Bytes({0}) + samples),
            Row({0.5, -0.25}));
  EXPECT_EQ(Values("RF64" + Bytes({-1}) + "WAVEds64" + Bytes({28}) + Bytes<int64_t>({80, 4, 2}) +
                   Bytes({0}) + format + "data" + Bytes({-1}) + samples + "LIST"),
            Row({0.5, -0.25}));
}

TEST_F(Reading, ASteppedRunIsReadStepByStep) {
  const std::string file =
      "Title: t\nPlotname: Transient\nFlags: real forward stepped\nNo. Variables: 2\nNo. Points: "
      "6\nVariables:\n\t0\ttime\ttime\n\t1\tv(a)\tvoltage\nBinary:\n" +
      Bytes({0.0, 1.5, 1.0, 2.5, 2.0, 3.5, 0.0, -1.5, 1.0, -2.5, 2.0, -3.5});
  EXPECT_EQ(Values(file), Row({1.5, 2.5, 3.5}));
  EXPECT_TRUE(Contains(warnings.text, "2 steps"));
  EXPECT_EQ(Values(file, {.table = {.plot = 1}}), Row({-1.5, -2.5, -3.5}));
  EXPECT_TRUE(Refused("t,v\n0,1.5\n1,2\n2,1\n0,1\n1,2\n2,1\n", "starts again"));
}

TEST_F(Reading, UnreadKindsAreRefusedByName) {
  EXPECT_TRUE(Refused("TDSm" + Bytes({14, 4713}), "TDMS"));
  EXPECT_TRUE(Refused("\x0F\x0F:WFM#003", "Tektronix .wfm"));
  EXPECT_TRUE(Refused("BZh91AY", "bzip2"));
}

TEST(Headings, AreSplitIntoANameAndAUnit) {
  const std::vector<std::array<std::string, 3>> cases = {{"V_S", "V_S", ""},
                                                         {"V_s", "V_s", ""},
                                                         {"V_A", "V_A", ""},
                                                         {"Channel A", "Channel A", ""},
                                                         {"ch_s", "ch_s", ""},
                                                         {"probe MA", "probe MA", ""},
                                                         {"V(s)", "V(s)", "V"},
                                                         {"I(V1)", "I(V1)", "A"},
                                                         {"TIME_S", "TIME", "S"},
                                                         {"elapsed_s", "elapsed", "s"},
                                                         {"I_A", "I", "A"},
                                                         {"shunt_mA", "shunt", "mA"},
                                                         {"cell0_V", "cell0", "V"},
                                                         {"U in mV", "U in", "mV"},
                                                         {"t/ms", "t", "ms"},
                                                         {"S (V^2/Hz)", "S", "V^2/Hz"},
                                                         {"a_V2_per_Hz", "a", "V2_per_Hz"},
                                                         {"V(n1) (mV)", "V(n1)", "mV"}};
  for (const auto& [text, name, unit] : cases) {
    const Heading heading = SplitHeading({text, ""});
    EXPECT_EQ(heading.name + "|" + heading.unit, name + "|" + unit);
  }
}

TEST_F(Reading, NoColumnIsDroppedWithoutAWord) {
  EXPECT_EQ(Open("time,V_S,x_s\n0,1.5,2\n1,0.5,1\n2,1,3\n3,2,0\n").channels.size(), 2);
  EXPECT_EQ(warnings.text, "");
  Open("t,state,v,rare\n0,on,1.5,\n1,off,2,x\n2,on,1,\n");
  EXPECT_TRUE(Contains(warnings.text, "'state' is left out"));
  EXPECT_TRUE(Contains(warnings.text, "'rare' is left out"));
}

TEST_F(Reading, AHeadingThatNumbersTheColumnsIsNoSample) {
  EXPECT_EQ(Open("0,1\n" + Rows(20, [](int i) { return i % 2 ? "0.5,0.25" : "-0.5,0.75"; })).rows,
            20);
  EXPECT_EQ(Open("0\n" + Rows(20, [](int i) { return i % 2 ? "3.5" : "3.25"; })).rows, 20);
  EXPECT_EQ(Open("0,1\n" + Rows(20, [](int i) { return fmt::format("{}e-3,0.5", i + 1); })).rows,
            21);
}

TEST_F(Reading, AFileThatContradictsItselfSaysSo) {
  const auto rate = [&](const std::string& setting) {
    return Open(setting + "\nnanoseconds,V\n" +
                Rows(50, [](int i) { return fmt::format("{},0.5", 41 * i); }))
        .sample_rate_hz.value_or(0);
  };
  EXPECT_EQ(rate("; Samplerate: 24 MHz"), 24e6);
  EXPECT_TRUE(Contains(warnings.text, "The times look rounded"));
  EXPECT_DOUBLE_EQ(rate("; Samplerate: 100 MHz"), 1e9 / 41);
  EXPECT_TRUE(Contains(warnings.text, "The times are taken"));
  rate("Record Length,20");
  EXPECT_TRUE(Contains(warnings.text, "there are 20 rows, but all 50"));
  EXPECT_TRUE(Refused("t (ms),U\ns,V\n0,1.5\n1,2\n2,1\n", "contradicts"));
  EXPECT_TRUE(Refused("t,v\n0,1.5\n1,9.9E+37\n2,1\n", "line 3: 9.9e+37"));
}

TEST_F(Reading, TwoSidedAndFallingSpectra) {
  const auto density = [&](const std::function<int(int)>& bin, int rows, int period = 1000) {
    const Recording::Spectrum spectrum =
        Open("f (Hz),S (V^2/Hz)\n" + Rows(rows,
                                          [&](int i) {
                                            return fmt::format(
                                                "{},{}", bin(i),
                                                100 + std::abs(std::remainder(bin(i), period)));
                                          }))
            .spectrum(0);
    EXPECT_EQ(spectrum.frequency_hz[5], 5);
    return std::pair(spectrum.density[0], spectrum.density[5]);
  };
  EXPECT_EQ(density([](int i) { return 63 - i; }, 64), std::pair(100.0, 105.0));
  EXPECT_EQ(density([](int i) { return i - 64; }, 128), std::pair(100.0, 210.0));
  EXPECT_EQ(density([](int i) { return i < 64 ? i : i - 128; }, 128), std::pair(100.0, 210.0));
  EXPECT_EQ(density([](int i) { return i; }, 128, 128), std::pair(100.0, 210.0));
  EXPECT_TRUE(
      Refused("f (Hz),S (V^2/Hz)\n" +
                  Rows(128, [](int i) { return fmt::format("{},{}", i - 64, i < 64 ? 1 : 9); }),
              "carrier"));
  EXPECT_TRUE(
      Refused(Rows(128, [](int i) { return fmt::format("{},1.5e-9", 100 * (i - 64)); }), "--kind"));
}

TEST_F(Reading, AnFftWithItsPhaseIsNoSweep) {
  const std::string rows = Rows(50, [](int i) { return fmt::format("{},0.5,{}", 10 * i, i); });
  EXPECT_EQ(Open("Frequency (Hz),Trace 1 (V),Phase (deg)\n" + rows).kind, RecordingKind::kSpectrum);
  EXPECT_EQ(Open("Frequency (Hz),Gain,Phase (deg)\n" + rows).kind, RecordingKind::kSweep);
}

TEST_F(Reading, SpreadsheetsValuesInATable) {
  const NamedMatrix table = LoadColumns(
      files.Write("t.csv", "a;b;c\n-;%;€\nTrue;12,5%;1.200,50 €\nFALSE;-1 %;-3,00 €\n"));
  EXPECT_EQ(table.names, (std::vector<std::string>{"a", "b", "c"}));
  EXPECT_EQ(table.values, (Matrix(2, 3) << 1, 0.125, 1200.5, 0, -0.01, -3).finished());
  EXPECT_EQ(LoadMatrix(files.Write(
                "m.mtx", "%%MatrixMarket matrix array unsigned-integer general\n1 1\n7\n"))(0),
            7);
}

}  // namespace
}  // namespace spu::test
