#include <fmt/format.h>

#include <array>

#include "spu/apps/linear_algebra.h"
#include "spu/apps/regression.h"
#include "spu/apps/sngp.h"
#include "spu/base/units.h"
#include "spu/board/presets.h"
#include "spu/circuit/predictions.h"
#include "spu/compiler/reach.h"
#include "spu/lab/targets.h"
#include "spu/pages/answer_pages.h"
#include "spu/paper/laboratory.h"

namespace spu::experiments {
namespace {

using Style = Series::Style;

/// As in the paper: the Maxwell matrix of a setting at nominal values, in nF.
Matrix SwitchTarget(int size, Random& random) {
  const Device nominal = NominalDevice(size);
  return 1e9 * MaxwellMatrix(nominal, RandomSetting(nominal, random));
}

/// The error of the inverse against the number of consecutive samples. One short stretch is too
/// noisy to judge by, so each error is the rms over all stretches of that length in one stream.
void AddErrorsByLength(Computer& computer, const Matrix& matrix, const std::string& name,
                       CsvTable& table) {
  constexpr Index kShortest = 128, kAll = 1 << 20;
  const Matrix wanted = Inverse(matrix);
  std::vector<Matrix> stretches(kAll / kShortest, Matrix::Zero(matrix.rows(), matrix.rows()));
  Index seen = 0;
  computer.Sample({matrix}, kAll, 1, [&](const Matrix& columns) {
    for (const auto& sample : columns.colwise())
      stretches[seen++ / kShortest].noalias() += sample * sample.transpose();
  });
  for (Index length = kShortest; !stretches.empty(); length *= 2) {
    double squares = 0;
    for (const Matrix& products : stretches)
      squares += std::pow(RelativeError(products / length, wanted), 2);
    table.rows.push_back({name, static_cast<double>(length),
                          std::sqrt(squares / static_cast<double>(stretches.size()))});
    for (size_t k = 0; k < stretches.size() / 2; ++k)
      stretches[k] = stretches[2 * k] + stretches[2 * k + 1];
    stretches.resize(stretches.size() / 2);
  }
}

}  // namespace

Experiment Inversions(Laboratory& laboratory) {
  Random random({laboratory.Seed(), Purpose::kUser, 10});
  CsvTable table{{"case", "samples", "error"}, {}};
  PageSection section{"Matrix inversion"};
  std::array<std::vector<double>, 2> ends;
  Index fell = 0;
  for (const int size : {4, 8}) {
    const Matrix matrix = SwitchTarget(size, random);
    Plot plot{fmt::format("Inverting {0} × {0}", size),
              {"samples", "", true},
              {"relative error", "", true},
              {},
              320};
    for (int board = 0; board < (size == 4 ? 1 : 3); ++board) {
      for (const bool paper : {true, false}) {
        const std::string label = fmt::format("board {}, {}", board, paper ? "paper's" : "ours"),
                          name = fmt::format("{0}x{0}, {1}", size, label);
        AddErrorsByLength(*laboratory.ComputerOn(board, {.paper_method = paper}), matrix, name,
                          table);
        const Series series = SeriesOf(table, "samples", "error", name);
        plot.series.push_back(
            {label, series.x, series.y, paper ? Style::kDashed : Style::kLine, board});
        ends.at(paper ? 0 : 1).push_back(series.y.tail(1)[0]);
        if (paper && series.y.tail(1)[0] < 0.9 * series.y[0]) ++fell;
      }
    }
    section.figures.insert(section.figures.end(),
                           {Svg(plot), Svg(HeatMap{fmt::format("The {0} × {0} matrix", size),
                                                   matrix, "", "row", "column"})});
  }
  const Vector papers = AsVector(ends[0]), ours = AsVector(ends[1]);
  return {{"", AgreesIf(fell == papers.size() && papers.minCoeff() > 0.02),
           "With the paper's method, each error must fall by at least a tenth from 128 samples to "
           "a million, and must then still be over 2%, which is far more than sampling leaves.",
           fmt::format("the paper finds an error that falls with the samples and then levels off. "
                       "With its method, {} of {} errors fall here, and after a million samples "
                       "they are {} to {}. With the fitted device "
                       "and a mixture of settings, the same boards are {} to {} off.",
                       fell, papers.size(), FormatPercent(papers.minCoeff()),
                       FormatPercent(papers.maxCoeff()), FormatPercent(ours.minCoeff()),
                       FormatPercent(ours.maxCoeff()))},
          table,
          section};
}

Experiment Conditioning(Laboratory& laboratory) {
  Random random({laboratory.Seed(), Purpose::kUser, 11});
  CsvTable table{{"method", "condition", "least_eigenvalue", "error"}, {}};
  const auto paper = laboratory.ComputerOn(0, {.paper_method = true}),
             ours = laboratory.ComputerOn(0, {.effort = 0.3});
  const auto ideal = MakeIdealComputer(laboratory.Seed(), 0, 0.02, laboratory.Threads());
  const std::vector<std::pair<std::string, Computer*>> methods = {
      {"paper's", paper.get()}, {"ours", ours.get()}, {"ideal device", ideal.get()}};
  for (int trial = 0; trial < 32; ++trial) {
    // With a unit diagonal, the couplings alone set the condition number.
    Matrix matrix = RandomTarget(8, 0.01 * (1 + trial), random);
    matrix = matrix.cwiseProduct(UnitScales(matrix));
    const Vector values = DecomposeSymmetric(matrix).values;
    for (const auto& method : methods)
      table.rows.push_back({method.first, values[7] / values[0], values[0],
                            Invert(*method.second, matrix, 1 << 16).error});
  }
  Plot by_condition{"Error against condition number",
                    {"condition number", "", true},
                    {"relative error", "", true},
                    {}};
  Plot by_eigenvalue{
      "Error against least eigenvalue", {"least eigenvalue"}, {"relative error", "", true}, {}};
  std::vector<double> trends;
  for (const auto& method : methods) {
    const Series& series = by_condition.series.emplace_back(
        SeriesOf(table, "condition", "error", method.first, Style::kPoints));
    by_eigenvalue.series.push_back(
        SeriesOf(table, "least_eigenvalue", "error", method.first, Style::kPoints));
    const Vector x = series.x.array().log() - series.x.array().log().mean(),
                 y = series.y.array().log() - series.y.array().log().mean();
    trends.push_back(x.normalized().dot(y.normalized()));
  }
  const double sigmas = trends[0] * std::sqrt(static_cast<double>(by_condition.series[0].x.size()));
  return {{"", VerdictOfSigmas(sigmas, 2),
           "With the paper's method, the correlation over 32 matrices must be positive by two "
           "standard errors.",
           fmt::format("the paper finds the error rising with the condition number. Their "
                       "correlation, in logarithms, is {:.2f} for its method and {:.2f} for ours, "
                       "but {:.2f} on the ideal device.",
                       trends[0], trends[1], trends[2])},
          table,
          {"Conditioning", {}, {}, {Svg(by_condition), Svg(by_eigenvalue)}}};
}

Experiment Regressions(Laboratory& laboratory) {
  Random random({laboratory.Seed(), Purpose::kUser, 12});
  const Vector x = Vector::LinSpaced(30, 0, 10),
               y = x.unaryExpr([&](double at) { return 2.2 + 0.5 * at + 0.6 * random.Normal(); });
  const Regression fit = LeastSquares(*laboratory.ComputerOn(0), x, y, 1 << 16);
  const CsvTable table{
      {"term", "device", "digital"},
      {{"intercept", fit.device[0], fit.digital[0]}, {"slope", fit.device[1], fit.digital[1]}}};
  return {{"", AgreesIf(std::abs(fit.device[1] / fit.digital[1] - 1) < 0.06),
           "The slope must be within 6% of the digital one, as the paper's is.",
           fmt::format("the paper's board gives (2.26, 0.49) for a digital (2.24, 0.52). Ours "
                       "gives ({:.2f}, {:.3f}) for ({:.2f}, {:.3f}), on data of our own. Centred, "
                       "this fit needs a single cell.",
                       fit.device[0], fit.device[1], fit.digital[0], fit.digital[1])},
          table,
          {"Least squares",
           {},
           {},
           {Svg(Plot{"A line through 30 points",
                     {"x"},
                     {"y"},
                     {{"data", x, y, Style::kPoints},
                      {"device", x, fit.device[0] + fit.device[1] * x.array()},
                      {"digital", x, fit.digital[0] + fit.digital[1] * x.array(), Style::kDashed,
                       6}}})}}};
}

Experiment Gp(Laboratory& laboratory) {
  Random random({laboratory.Seed(), Purpose::kUser, 13});
  const Vector x = Vector::LinSpaced(8, 0, 10),
               y = x.unaryExpr([&](double at) { return std::sin(at) + random.Normal(); }),
               at = Vector::LinSpaced(100, -1, 11);
  const GaussianProcess gp = RegressGaussianProcess(*laboratory.ComputerOn(0), x, y, at);
  CsvTable table{{"x", "device_mean", "digital_mean", "device_sigma", "digital_sigma"}, {}};
  for (Index i = 0; i < at.size(); ++i)
    table.rows.push_back(
        {at[i], gp.device.mean[i], gp.digital.mean[i], gp.device.sigma[i], gp.digital.sigma[i]});
  const double difference = (gp.device.mean - gp.digital.mean).cwiseAbs().maxCoeff();
  const ExperimentResult result{
      "", AgreesIf(difference < 0.1),
      "Every mean must be within 0.1 of the digital one, which is a tenth of the process's rms.",
      fmt::format("the paper finds a posterior like the digital one, from 8 points of a sine "
                  "with unit noise. Our means differ by at most {:.2g}. {}",
                  difference, FidelityVerdict(gp.fidelity))};
  PageSection section{"Gaussian-process regression"};
  for (const Posterior* one : {&gp.device, &gp.digital}) {
    section.figures.push_back(Svg(Plot{one == &gp.device ? "On the device" : "Digital",
                                       {"x"},
                                       {"y"},
                                       {{"data", x, y, Style::kPoints, 6},
                                        {"mean", at, one->mean, Style::kLine, 1},
                                        {"± sigma", at, one->mean + one->sigma, Style::kDashed, 3},
                                        {"", at, one->mean - one->sigma, Style::kDashed, 3},
                                        {"sin x", at, at.array().sin(), Style::kDashed, 0}}}));
  }
  return {result, table, section};
}

Experiment Sngp(Laboratory& laboratory) {
  constexpr int kSide = kSngpGrid;
  const LabelledPoints data = TwoMoons(kSngpPoints, laboratory.Seed());
  const Matrix at = GridAround(data.points, kSide);
  const SngpResult result =
      ClassifyWithSngp(*laboratory.ComputerOn(0, {.tolerance = kSngpTolerance}), data, at,
                       kSngpSamples, laboratory.Seed());
  CsvTable table{{"x", "y", "device_probability", "digital_probability", "device_uncertainty",
                  "digital_uncertainty"},
                 {}};
  for (Index i = 0; i < at.rows(); ++i) {
    table.rows.push_back({at(i, 0), at(i, 1), result.device.probability[i],
                          result.digital.probability[i], result.device.uncertainty[i],
                          result.digital.uncertainty[i]});
  }
  const double difference =
      (result.device.probability - result.digital.probability).cwiseAbs().maxCoeff();
  Plot moons{"Two moons, and the grid",
             {"x"},
             {"y"},
             {{"grid", at.col(0), at.col(1), Style::kPoints, 7}},
             326};
  for (const int label : {0, 1}) {
    const auto rows = Eigen::seq(label, Eigen::last, 2);
    moons.series.push_back({fmt::format("label {}", label), data.points(rows, 0),
                            data.points(rows, 1), Style::kPoints, 1 - label});
  }
  const ExperimentResult outcome{
      "", AgreesIf(difference < 0.05), "Every probability must be within 0.05 of the digital one.",
      fmt::format("the paper finds the device's predictions like the digital ones, and "
                  "uncertain far from the data. On 64 points in patches of 8, our probabilities "
                  "differ by at most {:.2g}. {}",
                  difference, FidelityVerdict(result.fidelity))};
  PageSection section{"Uncertainty of a neural network", {}, {}, {Svg(moons)}};
  const auto map = [&](const std::string& title, const Vector& values) {
    section.figures.push_back(
        Svg(HeatMap{title, values.reshaped(kSide, kSide).transpose().colwise().reverse(), "",
                    "row, from the top", "column"}));
  };
  map("Probability of label 1, on the device", result.device.probability);
  map("Probability of label 1, digital", result.digital.probability);
  map("Uncertainty, on the device", result.device.uncertainty);
  map("Uncertainty, digital", result.digital.uncertainty);
  return {outcome, table, section};
}

}  // namespace spu::experiments
