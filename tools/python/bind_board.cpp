#include "spu/apps/fidelity.h"
#include "spu/base/error.h"
#include "spu/board/circuit_values.h"
#include "spu/board/faults.h"
#include "spu/board/presets.h"
#include "spu/circuit/predictions.h"
#include "spu/documents/documents.h"
#include "spu/documents/fpga_table.h"
#include "spu/pages/answer_json.h"
#include "spu/pages/circuit_pages.h"
#include "spu/pages/circuit_tables.h"
#include "spu/pages/result_text.h"
#include "spu/spice/netlist.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

/// A device that has just been fitted still has the plots of its data.
py::object ShownBy(const py::object& held, bool html) {
  if (py::hasattr(held, "_show")) return held.attr("_show")(html);
  const auto& device = held.cast<const Device&>();
  const auto text = [&] {
    const std::string values = TextOf(device, false);
    return device.fit || !device.circuit
               ? values
               : CircuitSummary(device) + "\n\n" + OtherPartTable(device).Plain();
  };
  return Shown{text, [&] { return DevicePage(device); }}.AsFunction()(html);
}

}  // namespace

void BindBoard(py::module_& module) {
  py::class_<Device>(
      module, "Device",
      "A board's values, or a circuit. It does not change: edit to_dict() and make another.",
      py::dynamic_attr())
      .def(py::init([](const py::dict& content) {
             const Json json = FromPython(content);
             return Released([&] { return DeviceFrom(JsonNode(json, "the device"), {}); });
           }),
           "content"_a, "From the content of a device file.")
      .def(
          "to_dict", [](const Device& device) { return ToPython(ToJson(device)); },
          "The content of its file.")
      .def(
          "save", [](const Device& device, const Path& path) { SaveDevice(device, path); },
          "path"_a, "Writes a device file.")
      .def(py::pickle([](const Device& device) { return FormatJson(ToJson(device)); },
                      [](const std::string& text) {
                        const Json json = ParseJson(text);
                        return DeviceFrom(JsonNode(json, "the device"), {});
                      }))
      .def_readonly("name", &Device::name)
      .def_readonly("sample_rate_hz", &Device::sample_rate_hz)
      .def_property_readonly(
          "cells",
          [](const Device& device) {
            return ToPython(ToJson(device).value("cells", Json::array()));
          },
          "A copy of each cell's own values.")
      .def_property_readonly(
          "fit",
          [](const Device& device) {
            return device.fit ? ToPython(ToJson(*device.fit)) : py::none();
          },
          "The record of its fit, or None.")
      .def("__repr__",
           [](const py::object& device) { return ShownBy(device, false).attr("rstrip")(); })
      .def("_repr_html_", [](const py::object& device) { return ShownBy(device, true); })
      .def(
          "to_pandas",
          [](const Device& device) {
            Json values = device.fit ? ToJson(*device.fit) : Json::object();
            Device whole = device;
            for (const Parameter& one : device.fit       ? std::vector<Parameter>()
                                        : device.circuit ? TakeEveryPart(whole)
                                                         : AllParameters(whole))
              values[one.Name(whole)] = {{"value", one.Own(whole)}, {"sigma", 0}};
            return py::module_::import("spukit._results").attr("frame_of_values")(ToPython(values));
          },
          "A row for each value. Beside its sigma is a column for each source in the budgets.");
  module.def(
      "load_device", [](const Path& path) { return Released([&] { return LoadDevice(path); }); },
      "path"_a, "Reads a device file.");
  module.def("nominal_device", &NominalDevice, "cells"_a = 8, "The design values.");
  module.def("published_device", &PublishedDevice, "The board of arXiv:2312.04836.");
  module.def(
      "scattered_device",
      [](const Device& device, uint64_t seed) { return ScatteredDevice(device, seed); }, "device"_a,
      py::kw_only(), "seed"_a = 1,
      "A board as it might be built, with each value drawn within its tolerance.");
  module.def(
      "with_flaws",
      [](const Device& device, const std::vector<std::string>& names, uint64_t seed) {
        return WithFlaws(device, seed, names);
      },
      "device"_a, "names"_a = py::make_tuple("usual"), py::kw_only(), "seed"_a = 1,
      "The board as a bench might have it, with flaws drawn by name: 'usual', 'all', 'spur' and so "
      "on.");
  module.def("with_fault", &WithFault, "device"_a, "fault"_a,
             "The device with a part broken, as in 'coupler-open:coupler1-4'.");
  module.def(
      "netlist",
      [](const Device& device, const py::dict& setting, bool subcircuit) {
        if (subcircuit && setting.empty()) return SwitchableSubcircuit(device);
        return (subcircuit ? SubcircuitNetlist : DeckNetlist)(device, SettingOf(setting));
      },
      "device"_a, "setting"_a = py::dict(), py::kw_only(), "subcircuit"_a = false,
      "A deck for ngspice, or only the board's subcircuit, which without a setting has its "
      "switches as parameters. For a circuit, its netlist with its "
      "values.");
  module.def(
      "fpga_table",
      [](const Device& device, const py::object& job, int64_t samples) {
        const Json json = FromPython(job);
        const Plan plan = json.is_array() ? PlanOf(job) : Plan();
        Json result = Json::object();
        const FpgaTable table = Released([&] {
          if (json.is_array()) return FpgaTableOf(device, plan);
          const Program program = ProgramFrom(JsonNode(json, "the program"));
          result = ToJson(FidelityOf(AssessProgram(device, program)));
          return FpgaTableOf(device, program, samples);
        });
        result.update({{"columns", table.columns}, {"rows", table.rows}});
        return ToPython(result);
      },
      "device"_a, "job"_a, py::kw_only(), "samples"_a = 1 << 20,
      "The 'columns' and 'rows' of whole numbers that an FPGA needs for a plan, or for so many "
      "samples of a program. A program that is 'for_another_device' is not 'reached'.");
  module.def(
      "covariance",
      [](const Device& device, const py::dict& setting) {
        return VoltageCovariance(device, SettingOf(setting));
      },
      "device"_a, "setting"_a = py::dict(), "The exact covariance of the cell voltages, in V².");
}

}  // namespace spu::python
