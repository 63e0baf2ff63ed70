#include "spu/base/units.h"
#include "tools/cli/commands.h"
#include "tools/cli/computing_flags.h"
#include "tools/cli/data_flags.h"
#include "tools/cli/help.h"

namespace spu::cli {
namespace {

Outcome RunSngp(const Arguments& arguments) {
  const Path output = arguments.OutputFile();
  const auto computer = ComputerFrom(arguments, CompileOptionsFrom(arguments));
  std::vector<std::string> names = {"x", "y"}, headings(2);
  LabelledPoints data = TwoMoons(kSngpPoints, arguments.Seed());
  if (arguments.Has("data")) {
    const Observations read = ObservationsFrom(arguments);
    data = {read.features, read.values};
    names = read.names;
    headings = read.headings;
  }
  const Matrix at = arguments.Has("at") ? PointsFrom(arguments, headings)
                                        : GridAround(data.points, arguments.SmallInteger("grid"));
  const SngpResult result =
      ClassifyWithSngp(*computer, data, at, arguments.Integer("samples"), arguments.Seed());
  SaveCsv(PredictionTable(names, at, VectorsOf(result)), output);
  const Json json = ToJson(result);
  const std::string text = fmt::format(
      "The network labels {} of its training points right. The probabilities have errors of up to "
      "{:.2g} "
      "from sampling, and are within {:.2g} of the digital ones.",
      FormatPercent(result.training_accuracy), result.device.probability_error.maxCoeff(),
      json["probability_difference"].get<double>());
  return AnswerOutcome(fmt::format("Predictions at {} points are in {}.\n{}\n", at.rows(),
                                   output.string(), Wrapped(text)),
                       json, computer->Description(), result.fidelity);
}

}  // namespace

Command SngpCommand() {
  return {
      "sngp",
      "Classify with uncertainty, sampling on the device",
      {"(DEVICE | --ideal) [--data TABLE] -o FILE"},
      "Trains a spectral-normalized neural Gaussian process on labels of 0 and 1, by default "
      "two moons, and samples its logits on the device in patches of 8. "
      "The digital answer is written beside the device's.",
      DataFlags() +
          Flags{{"at", "TABLE", "The points to predict"},
                {"grid", "N", "Or N × N points around data of two features", AsDefault(kSngpGrid)},
                {"samples", "N", "For each patch", AsDefault(kSngpSamples)},
                OutputFlag("FILE", "The predictions, as CSV")} +
          CompileFlags("tolerance", kSngpTolerance) + ComputerFlags(),
      "spu sngp nominal -o moons.csv",
      RunSngp};
}

}  // namespace spu::cli
