#include "spu/base/error.h"
#include "spu/engine/native.h"
#include "spu/pages/answer_json.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

using Tolerance = std::optional<double>;

/// Without one, each application has its own.
double ToleranceOf(const Tolerance& tolerance) {
  if (tolerance && !(*tolerance > 0)) Refuse("the tolerance must be positive");
  return tolerance.value_or(0);
}

CompileOptions OptionsOf(const Tolerance& tolerance, int steps, const std::string& method,
                         int threads) {
  if (method != "mixture" && method != "paper") Refuse("the method must be 'mixture' or 'paper'");
  return {ToleranceOf(tolerance), steps, method == "paper", 1, threads};
}

}  // namespace

Target TargetOf(const MaybeMatrix& precision, const MaybeMatrix& covariance) {
  if (precision && !covariance) return {*precision, false};
  if (covariance && !precision) return {*covariance, true};
  Refuse("give just one of precision and covariance");
}

void BindComputing(py::module_& module) {
  const CompileOptions usual;
  module.def(
      "compile",
      [](const Device& device, const MaybeMatrix& precision, const MaybeMatrix& covariance,
         double tolerance, int steps, const std::string& method, int threads,
         const Tolerance& error) {
        const Compilation result = Released([&] {
          return Compile(device, TargetOf(precision, covariance),
                         OptionsOf(tolerance, steps, method, threads));
        });
        Json json = ToJson(result, error.value_or(tolerance));
        json["program"] = ToJson(result.program);
        return ResultOf(json);
      },
      "device"_a, py::kw_only(), "precision"_a = py::none(), "covariance"_a = py::none(),
      "tolerance"_a = usual.tolerance, "steps"_a = usual.most_steps, "method"_a = "mixture",
      "threads"_a = 0, "error"_a = py::none(),
      "The content of a program file under 'program', with how near it comes, and the "
      "'samples_needed' for an error, which by default is the tolerance.");
  module.def(
      "held_matrix",
      [](const Device& device, const py::dict& setting, bool covariance) {
        const Setting own = SettingOf(setting);
        return Released([&] { return HeldMatrix(device, own, covariance); });
      },
      "device"_a, "setting"_a = py::dict(), py::kw_only(), "covariance"_a = false,
      "The precision of what the channels read in one setting, or its covariance.");
  const py::class_<Computer> computer(
      module, "Computer",
      "What applications run on. Each call uses new noise. It is for one thread at a time.");
  module.def(
      "board_computer",
      [](const Device& device, std::shared_ptr<Backend> board, const Tolerance& tolerance,
         int steps, const std::string& method, int threads, bool adapt) {
        if (!board) board = MakeNativeBackend(device, 1, threads);
        return MakeBoardComputer(device, board, OptionsOf(tolerance, steps, method, threads),
                                 adapt);
      },
      "device"_a, "board"_a = py::none(), py::kw_only(), "tolerance"_a = py::none(),
      "steps"_a = usual.most_steps, "method"_a = "mixture", "threads"_a = 0, "adapt"_a = false,
      "Compiles for a device, and runs on a board: by default the native engine playing that "
      "device. Without a tolerance, each application has the command's. With adapt, each program's "
      "steps "
      "are first measured on the board, and weighed again.");
  module.def(
      "ideal_computer",
      [](uint64_t seed, int bits, int threads, const Tolerance& tolerance, int thin) {
        return MakeIdealComputer(seed, bits, ToleranceOf(tolerance), threads, thin);
      },
      py::kw_only(), "seed"_a = 1, "bits"_a = 0, "threads"_a = 0, "tolerance"_a = py::none(),
      "thin"_a = 0,
      "A simulated device of any size that holds the matrix itself. It keeps every thin-th of its "
      "readings, which are 1 µs apart, or with 0, independent ones.");
}

}  // namespace spu::python
