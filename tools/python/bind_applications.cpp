#include "spu/base/error.h"
#include "spu/engine/native.h"
#include "spu/pages/answer_json.h"
#include "spu/pages/answer_pages.h"
#include "spu/report/wrapped.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

template <typename Result>
py::object WithVectors(const Result& result) {
  py::dict arrays;
  for (const auto& column : VectorsOf(result)) arrays[column.first.c_str()] = column.second;
  return ResultOf(ToJson(result), arrays);
}

py::object AnswerOf(const MatrixAnswer& answer) {
  return ResultOf(ToJson(answer),
                  py::dict("device"_a = answer.device.value, "sigma"_a = answer.device.sigma,
                           "digital"_a = answer.digital));
}

/// From an array, or from one of SciPy's sparse matrices.
SparseMatrix SparseOf(const py::object& matrix) {
  if (!py::hasattr(matrix, "tocoo")) {
    py::detail::make_caster<Matrix> dense;
    if (!dense.load(matrix, true))
      throw py::type_error("expected a matrix, as an array or a sparse one");
    return SparseMatrix::Of(static_cast<Matrix&>(dense));
  }
  const py::object listed = matrix.attr("tocoo")();
  const auto shape = listed.attr("shape").cast<std::pair<int, int>>();
  const auto rows = listed.attr("row").cast<Vector>(), columns = listed.attr("col").cast<Vector>(),
             values = listed.attr("data").cast<Vector>();
  SparseMatrix sparse{shape.first, shape.second, {}};
  for (Index i = 0; i < values.size(); ++i)
    sparse.entries.push_back({static_cast<int>(rows[i]), static_cast<int>(columns[i]), values[i]});
  return sparse;
}

void BindSampling(py::module_& module) {
  using Mean = std::optional<Vector>;
  module.def(
      "sample",
      [](Computer& computer, const MaybeMatrix& precision, const MaybeMatrix& covariance,
         int64_t samples, const Mean& mean, int thin) {
        const Target target = TargetOf(precision, covariance);
        Matrix all;
        const SampleResult result = Released([&] {
          return SampleGaussian(computer, target, {samples, thin, mean.value_or(Vector())},
                                Collector(all, samples));
        });
        return ResultOf(ToJson(result), py::dict("samples"_a = SampleRows(std::move(all))));
      },
      "computer"_a, py::kw_only(), "precision"_a = py::none(), "covariance"_a = py::none(),
      "samples"_a, "mean"_a = py::none(), "thin"_a = 0,
      "Draws of a Gaussian under 'samples'. Like every application's, the result's 'reached' tells "
      "whether the device holds the matrix, and 'device_time_s' how long it ran.");
  module.def(
      "sample_program",
      [](const Device& device, const py::dict& content, std::shared_ptr<Backend> board,
         int64_t samples, const Mean& mean, int thin, bool adapt) {
        const Json json = FromPython(content);
        Matrix all;
        const SampleResult result = Released([&] {
          if (!board) board = MakeNativeBackend(device, 1);
          return SampleGaussian(device, ProgramFrom(JsonNode(json, "the program")), *board,
                                {samples, thin, mean.value_or(Vector())}, Collector(all, samples),
                                adapt);
        });
        return ResultOf(ToJson(result), py::dict("samples"_a = SampleRows(std::move(all))));
      },
      "device"_a, "program"_a, "board"_a = py::none(), py::kw_only(), "samples"_a,
      "mean"_a = py::none(), "thin"_a = 0, "adapt"_a = false,
      "The same for a program that is already compiled. One that is 'for_another_device' is not "
      "'reached'.");
}

void BindLinearAlgebra(py::module_& module) {
  module.def(
      "invert",
      [](Computer& computer, const Matrix& matrix, int64_t samples, const Report& report) {
        const auto result = std::make_shared<const Inversion>(
            Released([&] { return Invert(computer, matrix, samples); }));
        const auto page = [=, hardware = computer.Description()] {
          return InversionPage(matrix, *result, hardware);
        };
        const auto text = [=] { return Wrapped(page().verdict); };
        return ResultOf(
            ToJson(*result),
            py::dict("inverse"_a = result->inverse.value, "sigma"_a = result->inverse.sigma),
            Shown{text, page}.Saved(report));
      },
      "computer"_a, "matrix"_a, py::kw_only(), "samples"_a = kUsualSamples, "report"_a = py::none(),
      "The 'inverse', each entry's 'sigma' from sampling, and its 'error' against a digital one.");
  module.def(
      "logdet",
      [](Computer& computer, const Matrix& matrix, int64_t samples) {
        return ResultOf(
            ToJson(Released([&] { return EstimateLogDeterminant(computer, matrix, samples); })));
      },
      "computer"_a, "matrix"_a, py::kw_only(), "samples"_a = kUsualSamples,
      "The 'log_determinant', as its 'value' and 'sigma', and the 'digital' one.");
  const IdealOptions ideal;
  module.def(
      "expm",
      [](const Matrix& matrix, int64_t samples, uint64_t seed, int threads) {
        return AnswerOf(Released([&] {
          return EstimateExponential(matrix, {samples, seed, threads});
        }));
      },
      "matrix"_a, py::kw_only(), "samples"_a = ideal.samples, "seed"_a = ideal.seed,
      "threads"_a = 0,
      "The exponential from the ideal 'device', with each entry's 'sigma', and the 'digital' one.");
  module.def(
      "lyapunov",
      [](const Matrix& a, const Matrix& q, int64_t samples, uint64_t seed, int threads) {
        return AnswerOf(Released([&] { return SolveLyapunov(a, q, {samples, seed, threads}); }));
      },
      "a"_a, "q"_a, py::kw_only(), "samples"_a = ideal.samples, "seed"_a = ideal.seed,
      "threads"_a = 0,
      "The X of a @ X + X @ a.T = q from the ideal 'device', with each entry's 'sigma', and the "
      "'digital' one.");
  const SolveOptions usual;
  module.def(
      "solve",
      [](Computer& computer, const py::object& matrix, const Vector& rhs, double tolerance,
         int block, int64_t samples) {
        const SparseMatrix sparse = SparseOf(matrix);
        const Solution result = Released([&] {
          return SolveSparseSystem(computer, sparse, rhs, {tolerance, block, samples});
        });
        return ResultOf(ToJson(result), py::dict("x"_a = result.x));
      },
      "computer"_a, "matrix"_a, "rhs"_a, py::kw_only(), "tolerance"_a = usual.tolerance,
      "block"_a = usual.block, "samples"_a = usual.samples,
      "The solution 'x', by conjugate gradients with the device's block inverses. The matrix may "
      "be one of SciPy's sparse ones.");
  module.def(
      "solve_by_mean",
      [](const Device& circuit, const Matrix& matrix, const Vector& rhs,
         std::shared_ptr<Backend> board, double tolerance, int64_t samples, int threads) {
        MeanSolveOptions options{tolerance, samples};
        options.compile.threads = threads;
        const MeanSolution solution = Released([&] {
          if (!board) board = MakeNativeBackend(circuit, 1, threads);
          return SolveByMean(circuit, *board, matrix, rhs, options);
        });
        return ResultOf(ToJson(solution), py::dict("x"_a = solution.x));
      },
      "circuit"_a, "matrix"_a, "rhs"_a, "board"_a = py::none(), py::kw_only(),
      "tolerance"_a = usual.tolerance, "samples"_a = 0, "threads"_a = 0,
      "The solution 'x' as the mean of a circuit with bias controls, refined by its residuals.");
}

void BindLearning(py::module_& module) {
  module.def(
      "least_squares",
      [](Computer& computer, const Matrix& features, const Vector& values, int64_t samples) {
        return WithVectors(
            Released([&] { return LeastSquares(computer, features, values, samples); }));
      },
      "computer"_a, "features"_a, "values"_a, py::kw_only(), "samples"_a = kUsualSamples,
      "The intercept and the slopes, from the 'device' with their 'sigma', and 'digital'. "
      "'swamped' lists those that their sigma swamps.");
  const GaussianProcessOptions usual;
  module.def(
      "gaussian_process",
      [](Computer& computer, const Matrix& points, const Vector& values, const Matrix& at,
         double length, double signal, double noise, int64_t samples) {
        return WithVectors(Released([&] {
          return RegressGaussianProcess(computer, points, values, at,
                                        {length, signal, noise, samples});
        }));
      },
      "computer"_a, "points"_a, "values"_a, "at"_a, py::kw_only(), "length"_a = usual.length,
      "signal"_a = usual.signal, "noise"_a = usual.noise, "samples"_a = usual.samples,
      "The posterior's mean and sigma at the rows of at, with their 'mean_error' and "
      "'sigma_error'.");
  module.def(
      "sngp",
      [](Computer& computer, const Matrix& points, const Vector& labels, const Matrix& at,
         int64_t samples, uint64_t seed) {
        return WithVectors(Released([&] {
          return ClassifyWithSngp(computer, {points, labels}, at, samples, seed);
        }));
      },
      "computer"_a, "points"_a, "labels"_a, "at"_a, py::kw_only(), "samples"_a = kSngpSamples,
      "seed"_a = 1, "Trains a classifier, and gives the probability of label 1 at the rows of at.");
}

}  // namespace

void BindApplications(py::module_& module) {
  BindSampling(module);
  BindLinearAlgebra(module);
  BindLearning(module);
}

}  // namespace spu::python
