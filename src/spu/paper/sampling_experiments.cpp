#include <fmt/format.h>

#include <numbers>

#include "spu/base/units.h"
#include "spu/board/presets.h"
#include "spu/circuit/predictions.h"
#include "spu/lab/targets.h"
#include "spu/linalg/dense.h"
#include "spu/paper/laboratory.h"
#include "spu/signal/moments.h"

namespace spu::experiments {
namespace {

const Axis kSamples{"samples", "", true}, kError{"relative error", "", true};

Matrix SampleCovariance(const Matrix& volts) {
  CovarianceAccumulator sum;
  sum.Add(volts);
  return sum.Covariance();
}

/// The rms over cells of a standardized moment less its Gaussian value.
double MomentError(const Matrix& volts, int order) {
  const Eigen::ArrayXXd centred = volts.colwise() - volts.rowwise().mean();
  const Eigen::ArrayXXd unit = centred.colwise() / centred.square().rowwise().mean().sqrt();
  const Eigen::ArrayXd moments = order == 3
                                     ? Eigen::ArrayXd(unit.cube().rowwise().mean())
                                     : Eigen::ArrayXd(unit.square().square().rowwise().mean() - 3);
  return std::sqrt(moments.square().mean());
}

}  // namespace

Experiment Sampling(Laboratory& laboratory) {
  const Device board = PublishedDevice();
  const Setting setting = Setting::Uncoupled(board, 3);
  const Matrix volts = laboratory.Capture(board, setting, 1 << 18),
               wanted = VoltageCovariance(board, setting);
  CsvTable table{{"samples", "covariance", "skewness", "kurtosis"}, {}};
  for (Index count = 128; count <= volts.cols(); count *= 2) {
    const Matrix first = volts.leftCols(count);
    table.rows.push_back({static_cast<double>(count),
                          RelativeError(SampleCovariance(first), wanted), MomentError(first, 3),
                          MomentError(first, 4)});
  }
  Plot errors{"Errors against samples", kSamples, {"error", "", true}, {}};
  for (const char* column : {"covariance", "skewness", "kurtosis"})
    errors.series.push_back(SeriesOf(table, "samples", column));
  const Vector& covariance = errors.series[0].y;
  const bool falls = std::all_of(errors.series.begin(), errors.series.end(), [](const Series& one) {
    return one.y.tail(2).sum() < one.y.head(2).sum() / 5;
  });
  const ExperimentResult result{
      "", AgreesIf(falls),
      "The errors of the covariance, the skewness and the kurtosis must each fall to under a "
      "fifth, from "
      "the two shortest runs to the two longest.",
      fmt::format("the paper finds Gaussian marginals and errors that fall with the samples. "
                  "On the published board at bank 3, the covariance's error goes from {} at 128 "
                  "samples to {} at 262,144.",
                  FormatPercent(covariance[0]), FormatPercent(covariance.tail(1)[0]))};
  PageSection section{"Gaussian sampling", {}, {}, {Svg(errors)}};
  const Eigen::ArrayXd x = Eigen::ArrayXd::LinSpaced(81, -4, 4);
  for (int cell = 0; cell < board.CellCount(); ++cell) {
    const double sigma = std::sqrt(wanted(cell, cell));
    section.figures.push_back(
        Svg(Plot{fmt::format("Marginal of cell {}", cell),
                 {"voltage", "V"},
                 {"density, per volt"},
                 {Histogram(volts.row(cell), 50, "samples"),
                  {"target", sigma * x,
                   (-x.square() / 2).exp() / (sigma * std::sqrt(2 * std::numbers::pi))}}}));
  }
  return {result, table, section};
}

Experiment NoiseLevel(Laboratory& laboratory) {
  CsvTable table{{"readout", "level", "error", "kurtosis", "error_without_tones"}, {}};
  Device floating = PublishedDevice();
  floating.noise_source = NoiseSource{NoiseSource::Kind::kLfsr, 12e6, 8e6};
  Device board = floating;
  board.noise_source.value().gate = NoiseSource::Gate::kAnd;
  Plot plot{"Covariance error against noise level", {"noise level", "", true}, kError, {}},
      unaware{"The same, if the gate's tones are not allowed for",
              {"noise level", "", true},
              kError,
              {}},
      shape{
          "Excess kurtosis, rms over cells", {"noise level", "", true}, {"kurtosis", "", true}, {}};
  const auto best_of = [](const Series& series) {
    return series.x[std::min_element(series.y.begin(), series.y.end()) - series.y.begin()];
  };
  for (const double clip_v : {0.0, 0.06}) {
    for (Cell& cell : board.cells) cell.readout = {1, 0, 1e-3, clip_v};
    const std::string name = clip_v > 0 ? "amplifier clips at 60 mV" : "no clipping";
    for (int step = -16; step <= 0; ++step) {
      Setting setting = AllPlus(board, 3);
      const double level = std::exp2(step / 2.0);
      setting.noise.assign(board.cells.size(), level);
      const Matrix volts = laboratory.Capture(board, setting, 65535),
                   seen = SampleCovariance(volts), of_chips = VoltageCovariance(floating, setting);
      table.rows.push_back({name, level, RelativeError(seen, VoltageCovariance(board, setting)),
                            MomentError(volts, 4),
                            RelativeError(seen * of_chips.trace() / seen.trace(), of_chips)});
    }
    plot.series.push_back(SeriesOf(table, "level", "error", name));
    unaware.series.push_back(SeriesOf(table, "level", "error_without_tones", name));
    shape.series.push_back(SeriesOf(table, "level", "kurtosis", name));
  }
  const double best = best_of(plot.series[1]);
  return {
      {"", AgreesIf(best < 0.9 && best > plot.series[1].x[0]),
       "With the amplifier that clips, the best level must be above the lowest one tried, and "
       "under 0.9.",
       fmt::format(
           "the paper finds a middle level best. With its generator, its AND gate and 1 mV of "
           "readout noise, the best level is {:.2f}; if the amplifier clips at 60 mV, an assumed "
           "figure, it is {:.2f}. Low levels lose to the readout's floor. These errors allow for "
           "the gate's tones. Without that, and at the best scale, they reach {}, and the best "
           "levels are {:.2f} and {:.2f}.",
           best_of(plot.series[0]), best, FormatPercent(unaware.series[0].y.maxCoeff()),
           best_of(unaware.series[0]), best_of(unaware.series[1]))},
      table,
      {"Noise level", {}, {}, {Svg(plot), Svg(unaware), Svg(shape)}}};
}

Experiment SamplingRate(Laboratory& laboratory) {
  constexpr Index kLongest = 6 << 12, kRepeats = 16;
  const Device board = PublishedDevice();
  const Setting setting = AllPlus(board, 3);
  const Matrix volts = laboratory.Capture(board, setting, kLongest * kRepeats),
               wanted = VoltageCovariance(board, setting);
  const auto errors = [&](Index stride, Index count) {
    return Vector::NullaryExpr(
               kRepeats,
               [&](Index repeat) {
                 return RelativeError(
                     SampleCovariance(
                         volts(Eigen::all, Eigen::seqN(repeat * kLongest, count, stride))),
                     wanted);
               })
        .eval();
  };
  const auto error = [&](Index stride, Index count) { return errors(stride, count).mean(); };
  CsvTable table{{"rate", "samples", "time_s", "error"}, {}};
  Plot by_samples{"Error against samples", kSamples, kError, {}},
      by_time{"Error against time", {"time", "s", true}, kError, {}};
  for (const Index stride : {1, 2, 3, 6}) {
    const std::string name = fmt::format("{} MHz", 12 / stride);
    for (Index count = 64; count <= 4096; count *= 2) {
      table.rows.push_back({name, static_cast<double>(count),
                            static_cast<double>(count * stride) / board.sample_rate_hz,
                            error(stride, count)});
    }
    by_samples.series.push_back(SeriesOf(table, "samples", "error", name));
    by_time.series.push_back(SeriesOf(table, "time_s", "error", name));
  }
  const auto sigmas = [&](const Vector& differences) {
    return differences.mean() * std::sqrt(kRepeats * (kRepeats - 1)) /
           (differences.array() - differences.mean()).matrix().norm();
  };
  const Vector slow = errors(6, 1024);
  return {
      {"",
       VerdictOfSigmas(std::min(sigmas(errors(1, 1024) - slow), sigmas(slow - errors(1, 6144))), 2),
       "Both differences must have the paper's sign, by two standard errors of 16 repeats.",
       fmt::format("the paper finds slow sampling better for a number of samples, and "
                   "fast sampling better for a time. From 1,024 samples the error is {} at 12 "
                   "MHz and {} at 2 MHz; in the time of the latter, 12 MHz gives {}.",
                   FormatPercent(error(1, 1024)), FormatPercent(slow.mean()),
                   FormatPercent(error(1, 6144)))},
      table,
      {"Sampling rate", {}, {}, {Svg(by_samples), Svg(by_time)}}};
}

}  // namespace spu::experiments
