#include <fmt/format.h>
#include <numbers>

#include "spu/signal/streams.h"
#include "spu/tables/matrix_files.h"
#include "spu/tables/npy.h"
#include "spu/tables/recording.h"
#include "tests/support/support.h"
#include "tests/tables/reading.h"

namespace spu::test {
namespace {

TEST_F(Reading, OneWaveformHoweverItIsSaved) {
  const Matrix wanted = (Matrix(2, 3) << 1.5, -2, 0.25, 10, 20, -30).finished();
  const std::string plain = "time,a,b\n0,1.5,10\n0.001,-2,20\n0.002,0.25,-30\n";
  for (const std::string& text : std::vector<std::string>{
           plain, "\xEF\xBB\xBF" + plain, "\xFF\xFE" + Utf16(plain), Utf16(plain),
           "# a, b\n# 1,2,3\n\n" + plain, "Bench 4\nPoints,3\n" + plain + "\nEnd of export\n",
           "0.0e+00,1.5e+00,1.0e+01\n1e-3,-2,20\n2e-3,0.25,-30",
           "time,a,b\r0,1.5,10\r0.001,-2,20\r0.002,0.25,-30\r",
           "Zeit;A;B\r\n(ms);(V);(mV)\r\n\r\n0;1,5;10000\r\n1;-2;20000\r\n2;0,25;-30000\r\n",
           "t [\xB5s]\tU1 [V]\tU2 [V]\t\n0\t1.5\t10\t\n1000\t-2\t20\t\n2000\t0.25\t-30\t\n",
           ("\"t\",\"a\",\"b\"\n\"0\",\"1,5\",\"10\"\n\"0,001\",\"\u22122\",\"20\"\n"
            "\"0,002\",\"0,25\",\"-30\"\n"),
           " 0 1.5  0 10\n 1e-3 -2  1e-3 20\n 2e-3 0.25  2e-3 -30\n",
           ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1,1e-3\n"
            "0,1.5,10,\n1,-2,20,\n2,0.25,-30,\n"),
           ",time_s,a,b\n0,0,1.5,10\n1,0.001,-2,20\n2,0.002,0.25,-30\n",
           "Record Length,3,,0,1.5,10\nHorizontal Units,s,,0.001,-2,20\n,,,0.002,0.25,-30\n",
           "# Sample rate: 1 kHz\na|b\n1.5|10\n-2|20\n0.25|-30\n",
           "sep=;\nt;a;b\n0;1.5D+00;10\n0.001;-2;20\n0.002;0.25;-30\n"}) {
    const Recording::Waveform waveform = Open(text).waveform();
    const Matrix found = CollectVolts(waveform.stream);
    ASSERT_EQ(found.size(), 6) << text;
    EXPECT_LT((found - wanted).norm(), 1e-12) << text;
    EXPECT_NEAR(waveform.sample_rate_hz, 1000, 1e-9) << text;
  }
}

TEST_F(Reading, DamageIsNamedByItsPlace) {
  EXPECT_TRUE(Refused("t,v\n0,1.5\n1e-3,oops\n2e-3,1.5\n3e-3,1.5\n", "line 3, column 2: 'oops'"));
  EXPECT_TRUE(Refused("t,v\n0,oops\n1e-3,1.5\n2e-3,1.5\n3e-3,1.5\n", "line 2, column 2"));
  EXPECT_TRUE(
      Refused("t,v\n0,1.5\n1e-3,1.5\n2e-3,\n3e-3,1.5\n", "line 4, column 2: the value is missing"));
  EXPECT_TRUE(Refused("v\n1.5\n2.5\nnan\n3.5\n", "line 4"));
  EXPECT_TRUE(Refused("v\n1.5\n2.5\n#N/A\n3.5\n", "line 4"));
  EXPECT_TRUE(Refused("v\n1.5\n2.5\noverload\n3.5\n", "line 4"));
  EXPECT_TRUE(Refused("t,v\n0,1.5\n2e-3,1\n1e-3,1\n", "line 4: the time runs backwards"));
  EXPECT_TRUE(Refused(
      "t,v\n" + Rows(200, [](int i) { return fmt::format("{}e-3,0.5", i < 120 ? i : i + 1); }),
      "line 122: a gap"));
  EXPECT_TRUE(Refused("PK\x03\x04", "zip"));
  EXPECT_TRUE(Refused("v\n" + std::string(3 << 20, '1'), "longer than the limit"));
}

TEST_F(Reading, WhatIsAmbiguousNamesItsFlag) {
  EXPECT_TRUE(Refused("1,5\n2,25\n1,75\n", "--decimal"));
  EXPECT_EQ(Values("1,5\n2,25\n1,75\n", {.table = {.decimal = ','}, .rate_hz = 1})(1), 2.25);
  EXPECT_EQ(Values("v\n1,5\n2,25\n1,75\n", {.rate_hz = 1})(1), 2.25);
  EXPECT_TRUE(Refused("v\n1.5\n2.5\n", "--rate"));
  EXPECT_TRUE(Refused("1000,1.5e-9\n2000,3e-9\n3000,2e-9\n", "--kind"));
  EXPECT_TRUE(Refused("time (ticks),v\n0,1.5\n1,2.5\n", "--axis-unit"));
}

TEST_F(Reading, NoRowOrColumnOfNumbersIsLostInSilence) {
  for (const std::string first : {"", "n/a", "#N/A", "0x", "<1", "?", "~ 2", "about 2"}) {
    EXPECT_TRUE(Refused("t (ms),v\n" + first + ",0.5\n1,1.5\n2,2.5\n3,1.5\n", "line 2, column 1"))
        << first;
  }
  EXPECT_TRUE(Refused("t,v\n0 ms,0.5\n1 ms,1.5\n2 ms,2.5\n", "has a unit"));
  EXPECT_TRUE(Refused("t;v\n0,5;0.5\n1,5;1.5\n2,5;2.5\n", "decimal mark"));
  EXPECT_TRUE(Refused("frequency (Hz)\n1000\n2000\n3000\n", "no column of values"));
}

TEST_F(Reading, AFirstRowOfWholeNumbersIsNoHeading) {
  for (const std::string first : {"<1,30", "?,30", ",30", "<1,?"}) {
    const Path path = files.Write("table", "x,y\n" + first + "\n2,4\n3,6\n");
    EXPECT_TRUE(Throws([&] { LoadColumns(path); }, "line 2, column 1")) << first;
  }
}

TEST_F(Reading, NotesAndFootersAreTakenByTheirPlace) {
  const std::string rows = "0,1.5,10\n1,-2,20\n2,0.25,-30\n";
  for (const char* footer : {"END", "*** end ***", "[End]", "</data>", "31.12.2026 10:00", "----"})
    EXPECT_EQ(Open("t (ms),a,b\nEnd Comments\nDATA\n" + rows + footer).sample_rate_hz, 1000)
        << footer;
  EXPECT_EQ(warnings.text, "");
  for (const char* footer : {"Mean,0.5,7\nMarkers\n1,7", "3,1.5,", "3"}) {
    warnings.text.clear();
    EXPECT_EQ(Open("t (ms),a,b\n" + rows + footer).rows, 3) << footer;
    EXPECT_TRUE(Contains(warnings.text, "from line 5 on")) << footer;
  }
  const std::string two = "t (ms),a,b\n" + rows + "\nt (ms),a,b\n0,7,1\n1,8,1\n";
  EXPECT_EQ(Open(two).rows, 3);
  EXPECT_TRUE(Contains(warnings.text, "2 blocks"));
  EXPECT_EQ(Values(two, {.table = {.plot = 1}})(0), 7);
}

TEST_F(Reading, ARateIsNeverMadeOfTooFewDigitsOrOfNoUnit) {
  const std::string rows = "U\n1.5\n2.5\n0.5\n";
  EXPECT_TRUE(Refused("dt,8.33e-08\n" + rows, "from 12.00 MHz to 12.01 MHz"));
  EXPECT_EQ(Open("dt,8.33e-08\nSample rate,12 MHz\n" + rows).sample_rate_hz, 12e6);
  EXPECT_DOUBLE_EQ(Open("dt,0.000125\n" + rows).sample_rate_hz.value_or(0), 8000);
  const std::string stamps = "time,U\n0,1.5\n20,2.5\n40,0.5\n";
  EXPECT_TRUE(Refused(stamps, "--axis-unit"));
  EXPECT_DOUBLE_EQ(Open("Sample rate,50 kHz\n" + stamps).last, 40e-6);
  EXPECT_TRUE(Contains(Open("time,U\n0,1.5\n2e-5,2.5\n4e-5,0.5\n").chosen.at(0), "seconds"));
}

TEST_F(Reading, ColumnsDescribeAWaveformWhateverItsHeading) {
  const Recording recording =
      Open("f (Hz),a,b,c\n5,1500,n/a,2\n6,-500,3,2\n7,2000,4,2\n8,1000,5,2\n",
           {.columns = {"ms", "mV", "skip", "A"}});
  EXPECT_DOUBLE_EQ(recording.sample_rate_hz.value_or(0), 1000);
  ASSERT_EQ(recording.channels.size(), 2);
  EXPECT_DOUBLE_EQ(recording.channels[0].mean, 1);
  EXPECT_EQ(recording.channels[1].name + recording.channels[1].unit, "cA");
  EXPECT_EQ(Open("1,2.5\n2,1\n3,2\n", {.columns = {"V", "V"}}).channels.size(), 2);
  EXPECT_TRUE(Refused("1,2.5\n2,1\n", "has 2 columns", {.columns = {"s"}}));
  EXPECT_TRUE(Refused("1,2.5\n2,1\n", "'degg' is no unit", {.columns = {"s", "degg"}}));
}

TEST_F(Reading, WhatNoInstrumentMeasuresIsRefused) {
  EXPECT_TRUE(Refused(NpyHeader("<f4", {2}) + Bytes({1.0F, 1e33F}), "row 1", {.rate_hz = 1}));
}

TEST_F(Reading, RoundedStampsAreEvenAndUnevenOnesAreResampled) {
  for (const char* format : {"{:.7f},0.5", "{:.3e},0.5", "{:.6f},0.5"}) {
    const Recording recording = Open(
        "t,v\n" + Rows(5000, [&](int i) { return fmt::format(fmt::runtime(format), i / 12e6); }));
    EXPECT_NEAR(recording.sample_rate_hz.value_or(0), 12e6, 12e2) << format;
  }
  const std::string ramp =
      "time,v\n" + Rows(50, [](int i) { return fmt::format("{0}e-6,{0}", i * i); });
  EXPECT_FALSE(Open(ramp).sample_rate_hz);
  const Matrix even = Values(ramp, {.rate_hz = 1e5});
  EXPECT_LT((even.transpose() - Vector::LinSpaced(241, 0, 2400)).norm(), 1e-8);
  EXPECT_TRUE(Contains(warnings.text, "uneven"));
}

TEST_F(Reading, AHeaderThatPromisesMoreDrawsAWarning) {
  Open("Record Length,500\ntime,v\n0,1.5\n1e-3,2.5\n2e-3,1.5\n");
  EXPECT_TRUE(Contains(warnings.text, "promises 500 rows, but there are 3"));
}

TEST_F(Reading, SpectraComeOutAsPowerDensities) {
  const auto first = [&](const std::string& heading, double value,
                         const ReadOptions& options = {}) {
    return Open(fmt::format("{0}\n1.5,{1}\n15,{1}\n150,{1}\n", heading, value), options)
        .spectrum(0);
  };
  for (const auto& spectrum :
       {first("freq (kHz),PSD (V^2/Hz)", 4e-12), first("f/kHz,asd_uV_per_rtHz", 2),
        first("Frequency [kHz],noise [nV/√Hz]", 2000),
        first("RBW,10 Hz\nfreq_khz,level (dBm)", 10 * std::log10(4e-11 / 50 / 1e-3)),
        first("f (kHz),x (dBV)", 10 * std::log10(4e-11), {.rbw_hz = 10}),
        first("f (kHz),x (mV)", 0.02, {.rbw_hz = 100}),
        first("f (kHz),x", 2e-6, {.unit = "V/sqrt(Hz)"})}) {
    EXPECT_EQ(spectrum.frequency_hz[0], 1500);
    EXPECT_NEAR(spectrum.density[0], 4e-12, 1e-20);
    EXPECT_TRUE(spectrum.calibrated);
  }
  EXPECT_FALSE(first("f (kHz),x (dBV)", -60).calibrated);
  EXPECT_TRUE(Throws([&] { first("f (kHz),x", 1e-9); }, "--unit"));
  EXPECT_FALSE(Open("Frequency (Hz),x (V^2/Hz)\n0,1.5\n1,1\n2,1\n").sample_rate_hz);
  EXPECT_EQ(Open("frequency_hz,cell0_V2_per_Hz\n0,1.5\n1,1\n2,1\n").sample_rate_hz, 4);
}

TEST_F(Reading, SpiceRawFiles) {
  const auto header = [](const char* plot, const char* flags, int points, const char* axis,
                         const char* trace, const char* command) {
    return fmt::format(
        "Title: t\nPlotname: {}\nFlags: {}\nNo. Variables: 2\nNo. Points: {}\nCommand: "
        "{}\nVariables:\n\t0\tx\t{}\n\t1\tv(a)\t{}\n",
        plot, flags, points, command, axis, trace);
  };
  const Matrix wanted = (Matrix(1, 3) << 1.5, -2, 4).finished();
  const std::string doubles = Bytes({0.0, 1.5, 1.0, -2.0, 2.0, 4.0});
  EXPECT_EQ(
      Values(header("Transient", "real", 3, "time", "voltage", "ngspice") + "Binary:\n" + doubles),
      wanted);
  EXPECT_EQ(Values(header("Transient", "real", 3, "time", "voltage", "ngspice") +
                   "Values:\n0\t0\n\t1.5\n1\t1\n\t-2\n2\t2\n\t4\n"),
            wanted);
  EXPECT_EQ(Values(Utf16(header("Transient", "real double", 3, "time", "voltage", "LTspice") +
                         "Binary:\n") +
                   doubles),
            wanted);
  EXPECT_EQ(Values(Utf16(header("Transient", "real forward", 3, "time", "voltage", "LTspice") +
                         "Binary:\n") +
                   Bytes({0.0}) + Bytes({1.5F}) + Bytes({-1.0}) + Bytes({-2.0F}) + Bytes({2.0}) +
                   Bytes({4.0F})),
            wanted);
  EXPECT_EQ(Values(Utf16(header("Transient", "real fastaccess", 3, "time", "voltage", "LTspice") +
                         "Binary:\n") +
                   Bytes({0.0, 1.0, 2.0}) + Bytes({1.5F, -2.0F, 4.0F})),
            wanted);
  const std::string total = header("Integrated Noise", "real", 1, "voltage", "voltage", "ngspice") +
                            "Binary:\n" + Bytes({1.0, 1.0});
  const std::string noise = header("Noise Spectral Density Curves", "real", 3, "frequency",
                                   "voltage-density", "ngspice") +
                            "Binary:\n" + Bytes({1.0, 3.0, 10.0, 3.0, 100.0, 3.0});
  for (const std::string& file : {total + noise, noise + total})
    EXPECT_EQ(Open(file).spectrum(0).density, Vector::Constant(3, 9));
}

TEST_F(Reading, WavAndNpy) {
  const std::string wav = "RIFF" + Bytes({0}) + "WAVEfmt " + Bytes({16}) + Bytes<int16_t>({1, 1}) +
                          Bytes({8000, 24000}) + Bytes<int16_t>({3, 24}) + "data" + Bytes({6}) +
                          std::string("\0\0\x40\0\0\x80", 6);
  EXPECT_EQ(Values(wav), (Matrix(1, 2) << 0.5, -1).finished());
  EXPECT_EQ(Open(wav).sample_rate_hz, 8000);
  EXPECT_EQ(Values(NpyHeader(">i2", {2}) + "\xFF\xFE\x01\x01", {.rate_hz = 1}),
            (Matrix(1, 2) << -2, 257).finished());
  EXPECT_TRUE(Refused(NpyHeader("<f8", {int64_t{1} << 39, 8}) + Bytes({1.0}), "cut short"));
  EXPECT_TRUE(Refused(NpyHeader("<c16", {1}) + Bytes({1.0, 1.0}), "real numbers"));
}

TEST_F(Reading, AOneLetterNameIsNoPrefixOfItsUnit) {
  for (const char* form : {"{} ({})", "{}({})", "{} [{}]", "{}_{}", "{}/{}", "{} / {}"}) {
    const auto heading = [&](const char* name, const char* unit) {
      return fmt::format(fmt::runtime(form), name, unit);
    };
    for (const char* name : {"U", "u", "P", "M", "n", "k", "F", "Ch1 U"}) {
      SCOPED_TRACE(heading(name, "V"));
      EXPECT_EQ(Values(heading(name, "V") + "\n3\n1\n2\n", {.rate_hz = 1})(0), 3);
      const Recording::Spectrum spectrum =
          Open(heading("f", "Hz") + "," + heading(name, "V^2/Hz") + "\n1,5\n2,7\n3,6\n")
              .spectrum(0);
      EXPECT_EQ(spectrum.frequency_hz[2], 3);
      EXPECT_EQ(spectrum.density[2], 6);
      EXPECT_TRUE(spectrum.calibrated);
    }
  }
  EXPECT_EQ(Values("U\nmilli volts\n3000\n1\n2\n", {.rate_hz = 1})(0), 3);
}

TEST_F(Reading, AColumnWithAHeadingAndNoValuesIsNamed) {
  EXPECT_EQ(Open("t (s),a (V),b (V)\n0,1.5,\n1,2.5,\n2,0.5,\n").channels.size(), 1);
  EXPECT_TRUE(Contains(warnings.text, "'b (V)' is left out"));
}

TEST_F(Reading, AUnitCountsWhereverItIsWritten) {
  for (const char* heading :
       {"t (us),CH1 (mVpp)", "timeUs,CH1 (mV AC)", "t<us>,Voltage (mV) cell 0",
        "Zeit in Mikrosekunden,mV_ch1", "t/us,Voltage [mV] (cell 0)", "t （us）,U ［mV］",
        "t (us),U (mV)\n-,-", "Time,Ch1\n[us],[mV]\ncomment,cell 0"}) {
    const Recording recording = Open(std::string(heading) + "\n0,3\n1,1\n2,2\n");
    EXPECT_DOUBLE_EQ(recording.sample_rate_hz.value_or(0), 1e6) << heading;
    EXPECT_DOUBLE_EQ(recording.channels[0].mean, 2e-3) << heading;
  }
  for (const char* setting : {"fs,1e7", "Sample rate,10,MS/s", "Sample Interval,100,ns"})
    EXPECT_DOUBLE_EQ(
        Open(std::string(setting) + "\nU\n" + Rows(20, [](int i) { return i % 2 ? "1.5" : "2.5"; }))
            .sample_rate_hz.value_or(0),
        1e7);
  EXPECT_TRUE(Refused("t (10^-6 s),U\n0,3\n1,1\n2,2\n", "--axis-unit"));
  EXPECT_EQ(Open("Nr.;t/ms;U\n1;0;3\n2;1;1\n3;2;2\n").channels.size(), 1);
  EXPECT_EQ(Open(",t,U\n100,0,3\n104,0.1,1\n108,0.2,2\n").channels.size(), 1);

  const auto spectrum = [&](const std::string& head) {
    return Open(head + "\n1,0\n2,10\n3,0\n4,0\n").spectrum(0);
  };
  EXPECT_DOUBLE_EQ(spectrum("RBW,10,kHz\nImpedance,75 Ohm\nf (Hz),P (dBm)").density[0],
                   0.075 / 1e4);
  EXPECT_DOUBLE_EQ(spectrum("RBW,1\nf (Hz),U (Vpk)").density[1], 50);
  EXPECT_DOUBLE_EQ(spectrum("omega (rad/s),S (V^2/Hz)").frequency_hz[1], 1 / std::numbers::pi);
}

}  // namespace
}  // namespace spu::test
