#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/documents/documents.h"
#include "spu/tables/matrix_files.h"
#include "spu/tables/row_writer.h"
#include "tools/cli/commands.h"
#include "tools/cli/computing_flags.h"
#include "tools/cli/help.h"

namespace spu::cli {
namespace {

Outcome RunSample(const Arguments& arguments) {
  SampleOptions options{arguments.Integer("samples"), ThinFrom(arguments)};
  const bool compiled = arguments.OneOf({"precision", "covariance", "program"}) == "program";
  RowWriter writer(arguments.Text("output"), options.samples);
  const auto load_mean = [&](Index size) {
    if (!arguments.Has("mean")) return;
    options.mean = LoadVector(arguments.Text("mean"), TableOptionsFrom(arguments));
    if (options.mean.size() != size)
      Refuse("{}: the mean has {} entries, expected {}", arguments.Text("mean"),
             options.mean.size(), size);
  };
  const DrawSink sink = [&](const Matrix& columns) { writer.Add(columns); };
  SampleResult sampling;
  std::string hardware;
  bool has_target = true;
  if (compiled) {
    arguments.Forbid(NamesOf(CompileFlags() + Flags{{"ideal"}, {"bits"}}),
                     "to a program that is already compiled");
    const Device device = DeviceNamed(arguments.Operand());
    const Program program = LoadProgram(arguments.Text("program"), device);
    load_mean(program.Variables());
    const auto backend = BackendFrom(arguments, device);
    sampling = SampleGaussian(device, program, *backend, options, sink, arguments.Has("adapt"));
    hardware = backend->Description();
    has_target = program.origin.has_value();
  } else {
    const auto computer = ComputerFrom(arguments, CompileOptionsFrom(arguments), true);
    const Target target = TargetFrom(arguments);
    load_mean(target.matrix.rows());
    sampling = SampleGaussian(*computer, target, options, sink);
    hardware = computer->Description();
  }
  writer.Commit();
  const Fidelity& fidelity = sampling.fidelity;
  std::string text = fmt::format("{} of {} are in {}.\n", Count(options.samples, "sample"),
                                 Count(sampling.variables, "variable"), arguments.Text("output"));
  if (sampling.covariance_error) {
    text +=
        Wrapped(fmt::format(
            "Their covariance is {} off {}.", FormatPercent(*sampling.covariance_error),
            has_target
                ? "the target"
                : "what this device gives. How far it is off the program's target is not known")) +
        "\n";
  }
  text += Wrapped(GaussianVerdict(sampling)) + "\n";
  if (!has_target && fidelity.reached)
    return {text + RanText(hardware, fidelity.device_time_s), ToJson(sampling)};
  return AnswerOutcome(text, ToJson(sampling), hardware, fidelity);
}

}  // namespace

Command SampleCommand() {
  return {
      "sample",
      "Draw samples of a Gaussian",
      {"(DEVICE | --ideal) (--precision | --covariance) MATRIX --samples N -o FILE",
       "DEVICE --program PROGRAM --samples N -o FILE"},
      "Compiles for DEVICE, and samples it on the native engine, or on the hardware that the flags "
      "name. The steps are interleaved, so that any prefix of the samples is fair. A program that "
      "was compiled for another device draws status 3.",
      TargetFlags() +
          Flags{{"program", "PROGRAM", "Or a program that spu compile wrote"},
                {"mean", "VECTOR", "Added to each sample"},
                {"samples", "N", "How many"},
                OutputFlag("FILE", "CSV or .npy, a sample to a row")} +
          CompileFlags() + ComputerFlags(),
      "spu sample fitted.json --precision data/matrices/dense8.csv --samples 100k -o samples.npy",
      RunSample};
}

}  // namespace spu::cli
