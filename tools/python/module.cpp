#include <future>
#include <mutex>

#include "spu/base/error.h"
#include "spu/base/input_guard.h"
#include "spu/base/interrupt.h"
#include "spu/base/notices.h"
#include "spu/base/version.h"
#include "spu/lab/hardware.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

std::mutex warnings_mutex;
std::vector<std::string> pending_warnings;

void FlushWarnings() {
  std::vector<std::string> messages;
  {
    const std::lock_guard lock(warnings_mutex);
    messages.swap(pending_warnings);
  }
  for (const std::string& message : messages) {
    if (PyErr_WarnEx(PyExc_UserWarning, message.c_str(), 1) != 0) throw py::error_already_set();
  }
}

}  // namespace

void RequirePlainReals(const py::handle& values) {
  const py::array array = py::array::ensure(values);
  if (array && array.dtype().kind() == 'c') Refuse("the values are complex, expected real ones");
  if (py::hasattr(values, "mask") &&
      py::module_::import("numpy.ma").attr("is_masked")(values).cast<bool>())
    Refuse("some values are masked, and the mask would be lost; fill them or leave them out");
}

FitLabel FitLabelOf(const py::dict& label) {
  Json json = FromPython(label);
  return At("the label", [&] {
    JsonNode(json, "the label").Expect({"board", "date", "tags"});
    json["acceptable"] = true;
    return FitRecordFrom(JsonNode(json, "the label")).label;
  });
}

void RunReleased(const std::function<void()>& work) {
  // Only Python's main thread sees signals, so the work goes to another while this one watches.
  std::future<void> done = std::async(std::launch::async, [&] {
    const InputGuard guard;
    work();
  });
  const auto finished = [&] {
    const py::gil_scoped_release released;
    return done.wait_for(std::chrono::milliseconds(30)) == std::future_status::ready;
  };
  while (!finished()) {
    if (PyErr_CheckSignals() == 0) continue;
    const py::error_already_set raised;
    RequestInterrupt();
    while (!finished()) {
    }
    RequestInterrupt(false);
    throw py::error_already_set(raised);
  }
  FlushWarnings();
  done.get();
}

py::object ToPython(const Json& json) {
  return py::module_::import("json").attr("loads")(FormatJson(json));
}

Json FromPython(const py::handle& value) {
  const py::cpp_function as_list([](const py::handle& array) {
    if (!py::hasattr(array, "tolist"))
      throw py::type_error("expected numbers, text, lists, dicts or arrays");
    return array.attr("tolist")();
  });
  return ParseJson(
      py::module_::import("json").attr("dumps")(value, "default"_a = as_list).cast<std::string>());
}

Setting SettingOf(const py::handle& setting) {
  const Json json = FromPython(setting);
  Setting read = At("the setting", [&] { return SettingFrom(JsonNode(json, "the setting")); });
  FlushWarnings();
  return read;
}

Plan PlanOf(const py::handle& plan) {
  Json json = NewDocument("spukit-plan");
  json["captures"] = FromPython(plan);
  return PlanFrom(JsonNode(json, "the plan"));
}

std::optional<Band> BandOf(const std::optional<Hertz>& range) {
  if (!range) return std::nullopt;
  if (!(range->first < range->second)) Refuse("a band must be (low, high) in hertz");
  return Band{range->first, range->second};
}

std::vector<Band> BandsOf(const std::vector<Hertz>& ranges) {
  std::vector<Band> bands;
  bands.reserve(ranges.size());
  for (const Hertz& range : ranges) bands.push_back(*BandOf(range));
  return bands;
}

std::vector<Estimate> EstimatesOf(const Known& known) {
  std::vector<Estimate> all;
  for (const auto& [name, given] : known) {
    const auto* pair = std::get_if<std::pair<double, double>>(&given);
    all.push_back(pair != nullptr ? Estimate{name, pair->first, pair->second}
                                  : Estimate{name, std::get<double>(given)});
  }
  return all;
}

FitOptions FitOptionsOf(const Known& known, const ByName& tolerances,
                        const std::vector<std::string>& also, const std::vector<Hertz>& exclude,
                        const std::string& model, int threads, const std::vector<std::string>& free,
                        const std::optional<Hertz>& band, bool filtered) {
  const bool spice = ParseEngine(model) == Engine::kSpice;
  FitOptions options{{}, also, BandsOf(exclude), spice, threads, free, BandOf(band), filtered};
  for (const Estimate& one : EstimatesOf(known)) options.SetKnown(one);
  options.tolerances = tolerances;
  return options;
}

py::array SampleRows(Matrix columns) {
  auto* kept = new Matrix(std::move(columns));
  const py::capsule owner(kept, [](void* matrix) { delete static_cast<Matrix*>(matrix); });
  return py::array_t<double>({kept->cols(), kept->rows()}, kept->data(), owner);
}

BorrowedSamples::BorrowedSamples(const py::handle& samples) {
  const auto borrow = [&]<typename Value>(Value) {
    const auto typed =
        py::array_t<Value, py::array::c_style | py::array::forcecast>::ensure(samples);
    if (!typed || typed.ndim() < 1 || typed.ndim() > 2 || typed.size() == 0)
      Refuse("expected an array of samples, or of samples × channels");
    array = typed;
    block = {std::span<const Value>(typed.data(), typed.size()),
             typed.ndim() == 2 ? static_cast<int>(typed.shape(1)) : 1};
    for (const Value value : std::get<std::span<const Value>>(block.values)) {
      if (!std::isfinite(static_cast<double>(value))) Refuse("a sample is not finite");
    }
  };
  RequirePlainReals(samples);
  if (py::isinstance<py::array_t<int16_t>>(samples)) {
    borrow(int16_t());
  } else if (py::isinstance<py::array_t<float>>(samples)) {
    borrow(float());
  } else {
    borrow(double());
  }
}

}  // namespace spu::python

PYBIND11_MODULE(_core, module) {
  namespace py = pybind11;
  using namespace spu::python;
  // An older pybind11 would import, and then take the wrong size for an array's elements.
  const auto numpy = py::module_::import("numpy").attr("__version__").cast<std::string>();
  if (PYBIND11_VERSION_HEX < 0x020C0000 && !numpy.starts_with("1.")) {
    throw py::import_error(
        "this spukit was built with a pybind11 older than 2.12, which cannot use NumPy " + numpy +
        "; install numpy<2, or build spukit with a newer pybind11");
  }
  module.attr("__version__") = spu::Version();
  auto& error = py::register_exception<spu::Error>(module, "Error", PyExc_RuntimeError);
  py::register_exception<spu::InputError>(module, "InputError",
                                          py::make_tuple(error, py::handle(PyExc_ValueError)));
  spu::SetNoticeHandlers({[](const std::string& message) {
                            const std::lock_guard lock(warnings_mutex);
                            pending_warnings.push_back(message);
                          },
                          nullptr});
  BindBoard(module);
  BindRuns(module);
  BindCircuits(module);
  BindSignals(module);
  BindRecordings(module);
  BindAnalysis(module);
  BindComputing(module);
  BindApplications(module);
  BindSde(module);
  BindStudies(module);
}
