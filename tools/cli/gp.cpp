#include "tools/cli/commands.h"
#include "tools/cli/computing_flags.h"
#include "tools/cli/data_flags.h"
#include "tools/cli/help.h"

namespace spu::cli {
namespace {

Outcome RunGp(const Arguments& arguments) {
  const Path output = arguments.OutputFile();
  const auto computer = ComputerFrom(arguments, CompileOptionsFrom(arguments));
  const Observations data = ObservationsFrom(arguments);
  Matrix at = data.features;
  if (arguments.Has("at")) {
    at = PointsFrom(arguments, data.headings);
  } else if (at.cols() == 1) {
    at = Vector::LinSpaced(100, data.features.minCoeff(), data.features.maxCoeff());
  }
  const GaussianProcessOptions options{arguments.Number("length"), arguments.Number("signal"),
                                       arguments.Number("noise"), arguments.Integer("samples")};
  const GaussianProcess gp = At(arguments.Text("data"), [&] {
    return RegressGaussianProcess(*computer, data.features, data.values, at, options);
  });
  SaveCsv(PredictionTable(data.names, at, VectorsOf(gp)), output);
  const Json json = ToJson(gp);
  const std::string text = fmt::format(
      "Its means have errors of up to {:.2g}, and are within {:.2g} of the digital ones. Its "
      "sigmas have "
      "errors of up to {:.2g}, and are within {:.2g}.",
      gp.mean_error.maxCoeff(), json["mean_difference"].get<double>(), gp.sigma_error.maxCoeff(),
      json["sigma_difference"].get<double>());
  return AnswerOutcome(
      fmt::format("The posterior at {} points is in {}.\n{}\n", at.rows(), output.string(),
                  Wrapped(text)),
      json, computer->Description(), gp.fidelity, gp.resolution,
      fmt::format("the posterior at {} of the points", gp.resolution.swamped.size()));
}

}  // namespace

Command GpCommand() {
  const GaussianProcessOptions usual;
  return {"gp",
          "Gaussian-process regression, with the inverse from the device",
          {"(DEVICE | --ideal) --data TABLE -o FILE"},
          "The posterior of a zero-mean process with a radial kernel. The device needs a cell for "
          "each observation. The digital answer is written beside the device's, with the error of "
          "each prediction. One that its error swamps draws status 3.",
          DataFlags() +
              Flags{{"at", "TABLE",
                     "The points to predict (default: 100 across one feature, or else the observed "
                     "ones)"},
                    {"length", "X", "The kernel's length scale", AsDefault(usual.length)},
                    {"signal", "X", "The process's rms", AsDefault(usual.signal)},
                    {"noise", "X", "The rms noise of a value", AsDefault(usual.noise)},
                    {"samples", "N", "For the inverse", AsDefault(usual.samples)},
                    OutputFlag("FILE", "The posterior, as CSV")} +
              CompileFlags() + ComputerFlags(),
          "spu gp nominal --data data/tables/sine.csv -o posterior.csv",
          RunGp};
}

}  // namespace spu::cli
