#include "tools/cli/computing_flags.h"

#include "spu/base/units.h"
#include "spu/tables/matrix_files.h"
#include "spu/tables/row_writer.h"
#include "tools/cli/help.h"

namespace spu::cli {

Flags CompileFlags(const std::string& tolerance, double otherwise) {
  return {{tolerance, "FRACTION",
           "The relative error of the covariance that counts as reaching the matrix",
           AsDefault(otherwise)},
          {"steps", "N", "The most settings to mix. With 1 the samples are no mixture",
           AsDefault(CompileOptions().most_steps)},
          {"method", "mixture|paper", "paper rounds to typical values and rescales, for comparison",
           "mixture"}};
}

CompileOptions CompileOptionsFrom(const Arguments& arguments, const std::string& tolerance) {
  if (!(arguments.Number(tolerance) > 0)) Refuse("the tolerance must be positive");
  return {arguments.Number(tolerance), arguments.SmallInteger("steps"),
          arguments.Text("method") == "paper", 1, arguments.Threads()};
}

Flags TargetFlags() {
  return Flags{{"precision", "MATRIX", "The Gaussian's precision, as CSV, .npy or Matrix Market"},
               {"covariance", "MATRIX",
                "Or its covariance, which the paper's board samples through its cells' charges"}} +
         TableFlags();
}

Target TargetFrom(const Arguments& arguments) {
  const std::string flag = arguments.OneOf({"precision", "covariance"}),
                    path = arguments.Text(flag);
  Target target{LoadMatrix(path, TableOptionsFrom(arguments)), flag == "covariance"};
  At(path, [&] { target.Validate(); });
  return target;
}

Flags ComputerFlags() {
  return Flags{{"ideal", "",
                "In place of DEVICE, a simulated one of any size that holds the matrix itself"},
               {"bits", "N", "Round the ideal device's capacitors to so many bits"},
               {"thin", "N",
                "Keep every Nth of the ideal device's readings, which are 1 µs apart, or for "
                "sample, of a board's (default: five correlation times apart)"},
               {"adapt", "",
                "For a board that has drifted since its fit: first measure each step of the "
                "program on it, and weigh the steps again"}} +
         HardwareFlags();
}

std::unique_ptr<Computer> ComputerFrom(const Arguments& arguments, const CompileOptions& options,
                                       bool thins) {
  if (arguments.Has("ideal")) {
    arguments.Operands(0, 0);
    arguments.Forbid(NamesOf(HardwareFlags() + Flags{{"steps"}, {"method"}, {"adapt"}}),
                     "to the ideal device");
    return MakeIdealComputer(arguments.Seed(),
                             arguments.Has("bits") ? arguments.SmallInteger("bits") : 0,
                             options.tolerance, arguments.Threads(), ThinFrom(arguments));
  }
  arguments.Forbid({"bits"}, "without --ideal");
  if (!thins) arguments.Forbid({"thin"}, "to a board, all of whose samples are used");
  const Device device = DeviceNamed(arguments.Operand());
  return MakeBoardComputer(device, BackendFrom(arguments, device), options, arguments.Has("adapt"));
}

int ThinFrom(const Arguments& arguments) {
  return arguments.Has("thin") ? arguments.SmallInteger("thin") : 0;
}

Flags MatrixOutputFlags(const std::string& what) {
  return {OutputFlag("FILE", what + ", as .csv, .npy or .mtx"),
          {"sigma", "FILE", "Also write each entry's error from sampling"}};
}

void CheckMatrixOutputs(const Arguments& arguments) {
  CheckMatrixOutput(arguments.Text("output"));
  if (arguments.Has("sigma")) CheckMatrixOutput(arguments.Text("sigma"));
}

void SaveMatrices(const CovarianceEstimate& estimate, const Arguments& arguments) {
  SaveMatrix(estimate.value, arguments.Text("output"));
  if (arguments.Has("sigma")) SaveMatrix(estimate.sigma, arguments.Text("sigma"));
}

std::string PlusMinus(double value, double sigma) {
  if (!(sigma > 0)) return fmt::format("{:.6g}", value);
  const double digits =
      2 + std::floor(std::log10(std::max(sigma, std::abs(value)))) - std::floor(std::log10(sigma));
  const auto shown = [](double number, double count) {
    // The # keeps a last 0, which is a digit like any other, but also a point that ends nothing.
    std::string text = fmt::format("{:#.{}g}", number, static_cast<int>(std::min(count, 15.0)));
    if (text.ends_with('.')) text.pop_back();
    return text;
  };
  return shown(value, digits) + " ± " + shown(sigma, 2);
}

std::string RanText(const std::string& hardware, double device_time_s) {
  return Wrapped(fmt::format("It took {} of the device's time ({}).",
                             FormatSi(device_time_s, "s", 3), hardware)) +
         "\n";
}

Outcome AnswerOutcome(const std::string& text, const Json& json, const std::string& hardware,
                      const Fidelity& fidelity, const Resolution& resolution,
                      const std::string& what) {
  Outcome outcome{text, json, !fidelity.reached || !resolution.Resolved()};
  if (!resolution.Resolved()) outcome.text += Wrapped(ResolutionVerdict(resolution, what)) + "\n";
  outcome.text +=
      Wrapped(FidelityVerdict(fidelity)) + "\n" + RanText(hardware, fidelity.device_time_s);
  return outcome;
}

}  // namespace spu::cli
