#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>
#include <pybind11/stl/filesystem.h>

#include <functional>
#include <map>
#include <memory>

#include "fitting/device/fit_options.h"
#include "fitting/diagnosis/diagnosis.h"
#include "fitting/resonator/resonator_fit.h"
#include "spu/acquire/backend.h"
#include "spu/documents/json.h"
#include "spu/linalg/matrix.h"
#include "spu/report/page.h"

namespace spu::python {

namespace py = pybind11;

/// Throws InputError for complex or masked values, which a plain array of reals would lose.
void RequirePlainReals(const py::handle& values);

/// Matrices and vectors, to and from NumPy.
template <typename Type>
class PlainCaster {
 public:
  PYBIND11_TYPE_CASTER(Type, py::detail::const_name("numpy.ndarray"));

  // pybind11 sets the names of these two.
  bool load(py::handle source, bool /*convert*/) {  // NOLINT(readability-identifier-naming)
    RequirePlainReals(source);
    const auto array =
        py::array_t<double, py::array::f_style | py::array::forcecast>::ensure(source);
    if (!array || array.ndim() < 1 || array.ndim() > 2) return false;
    const Index columns = array.ndim() == 2 ? array.shape(1) : 1;
    if (Type::IsVectorAtCompileTime && columns != 1) return false;
    value = Eigen::Map<const Matrix>(array.data(), array.shape(0), columns);
    return true;
  }

  // NOLINTNEXTLINE(readability-identifier-naming)
  static py::handle cast(Type source, py::return_value_policy /*policy*/, py::handle /*parent*/) {
    auto* kept = new Type(std::move(source));
    const py::capsule owner(kept, [](void* held) { delete static_cast<Type*>(held); });
    std::vector<Index> shape = {kept->rows(), kept->cols()};
    if (Type::IsVectorAtCompileTime) shape.pop_back();
    return py::array_t<double, py::array::f_style>(shape, kept->data(), owner).release();
  }
};

}  // namespace spu::python

template <>
class pybind11::detail::type_caster<spu::Matrix> : public spu::python::PlainCaster<spu::Matrix> {};
template <>
class pybind11::detail::type_caster<spu::Vector> : public spu::python::PlainCaster<spu::Vector> {};

namespace spu::python {

using namespace pybind11::literals;

using ByName = std::map<std::string, double>;
/// Each is a value, or a value and its sigma.
using Known = std::map<std::string, std::variant<double, std::pair<double, double>>>;
using Hertz = std::pair<double, double>;
using MaybeMatrix = std::optional<Matrix>;
using Report = std::optional<Path>;

/// Runs `work` without the GIL, and stops it at Ctrl-C. Warnings become Python's.
void RunReleased(const std::function<void()>& work);

template <typename Work>
auto Released(const Work& work) {
  std::optional<decltype(work())> result;
  RunReleased([&] { result.emplace(work()); });
  return std::move(*result);
}

py::object ToPython(const Json& json);

/// How a result shows itself. Either may be empty. They are called only if it is shown.
struct Shown {
  std::function<std::string()> text;
  std::function<Page()> page;

  /// Saves the page, if that is asked for.
  const Shown& Saved(const Report& report) const;
  /// The function that spukit.Result takes.
  py::object AsFunction() const;
};

/// A spukit.Result, which has `more` beside what the command's --json gives.
py::object ResultOf(const Json& json, const py::dict& more = {}, const Shown& shown = {});
/// The fitted device, which shows itself as `page_of` makes the fit's page.
py::object FittedOf(BoardFit fit, const std::function<Page(const BoardFit&)>& page_of,
                    const Report& report);
/// All that a page needs of a run, which is not its samples.
Run OutlineOf(Run run);
py::object DiagnosisOf(Diagnosis diagnosis, const Run& run, const Report& report);

Json FromPython(const py::handle& value);
Setting SettingOf(const py::handle& setting);
Plan PlanOf(const py::handle& plan);
std::optional<Band> BandOf(const std::optional<Hertz>& range);
std::vector<Estimate> EstimatesOf(const Known& known);
std::vector<Band> BandsOf(const std::vector<Hertz>& ranges);
FitOptions FitOptionsOf(const Known& known, const ByName& tolerances,
                        const std::vector<std::string>& also, const std::vector<Hertz>& exclude,
                        const std::string& model, int threads, const std::vector<std::string>& free,
                        const std::optional<Hertz>& band, bool filtered);

/// From a dict with any of "board", "date" and "tags".
FitLabel FitLabelOf(const py::dict& label);

ResonatorOptions ResonatorOptionsOf(const std::string& quantity, const std::optional<Hertz>& band,
                                    const std::vector<Hertz>& exclude, const Known& known,
                                    const ByName& tolerances);
/// Runs a fit of one resonator, and saves its page if that is asked for.
py::object ResonatorResult(const std::function<ResonatorFit()>& work, const Report& report);

/// Takes over a matrix with a sample to a column, as an array with a sample to a row. No copy is
/// made.
py::array SampleRows(Matrix columns);

/// Collects a stream of columns, of which there are to be `count`.
inline auto Collector(Matrix& all, int64_t count) {
  return [&all, count, filled = Index{0}](const Eigen::Ref<const Matrix>& columns) mutable {
    if (filled == 0) all.resize(columns.rows(), count);
    all.middleCols(filled, columns.cols()) = columns;
    filled += columns.cols();
  };
}

Target TargetOf(const MaybeMatrix& precision, const MaybeMatrix& covariance);

/// An array of samples × channels, in place if it is C-ordered int16, float32 or float64.
struct BorrowedSamples {
  explicit BorrowedSamples(const py::handle& samples);
  py::array array;
  SampleBlock block;
};

void BindBoard(py::module_& module);
void BindRuns(py::module_& module);
void BindCircuits(py::module_& module);
void BindSignals(py::module_& module);
void BindRecordings(py::module_& module);
void BindAnalysis(py::module_& module);
void BindComputing(py::module_& module);
void BindApplications(py::module_& module);
void BindSde(py::module_& module);
void BindStudies(py::module_& module);

}  // namespace spu::python
