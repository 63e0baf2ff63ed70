#include "fitting/diagnosis/diagnosis.h"
#include "fitting/planning/fit_plan.h"
#include "spu/acquire/bridge.h"
#include "spu/acquire/take_run.h"
#include "spu/base/error.h"
#include "spu/board/faults.h"
#include "spu/board/range.h"
#include "spu/circuit/predictions.h"
#include "spu/documents/documents.h"
#include "spu/documents/run_files.h"
#include "spu/documents/run_layout.h"
#include "spu/lab/characterize.h"
#include "spu/lab/hardware.h"
#include "spu/signal/streams.h"
#include "spu/spice/netlist.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

void BindDevices(py::module_& module) {
  py::class_<Device>(
      module, "Device",
      "A board's values, or a circuit. It does not change: edit to_dict() and make another.")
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
      .def("__repr__", [](const Device& device) {
        if (device.circuit)
          return fmt::format("<spukit.Device: a circuit with {} probes>", device.ChannelCount());
        return fmt::format("<spukit.Device of {} cells>", device.CellCount());
      });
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
        return (subcircuit ? SubcircuitNetlist : DeckNetlist)(device, SettingOf(setting));
      },
      "device"_a, "setting"_a = py::dict(), py::kw_only(), "subcircuit"_a = false,
      "A deck for ngspice, or only the board's subcircuit. For a circuit, its netlist with its "
      "values.");
  module.def(
      "covariance",
      [](const Device& device, const py::dict& setting) {
        return VoltageCovariance(device, SettingOf(setting));
      },
      "device"_a, "setting"_a = py::dict(), "The exact covariance of the cell voltages, in V².");
}

std::shared_ptr<Backend> FunctionBoard(const Device& device, const py::function& function) {
  // The last copy may go on a thread that does not hold the GIL.
  const std::shared_ptr<py::function> kept(new py::function(function), [](py::function* held) {
    const py::gil_scoped_acquire acquired;
    delete held;
  });
  return MakeFunctionBackend(
      device,
      [kept](const CaptureRequest& request, const SampleSink& sink) {
        const py::gil_scoped_acquire acquired;
        const py::array given = (*kept)(ToPython(ToJson(request.setting)), request.samples);
        if (given.dtype().kind() != 'f' && !py::isinstance<py::array_t<int16_t>>(given))
          Refuse("the board's function must return int16 codes, or volts as floats");
        sink(BorrowedSamples(given).block);
      },
      "a Python function");
}

Run RunOf(double rate, const py::sequence& settings, const py::sequence& volts) {
  kSampleRate.Check(rate, "the rate");
  if (settings.empty() || settings.size() != volts.size())
    Refuse("there are {} settings and {} arrays, expected one for each", settings.size(),
           volts.size());
  Run run{rate, {}, NewProvenance("arrays from Python")};
  for (size_t i = 0; i < settings.size(); ++i) {
    const std::string name = fmt::format("capture {}", i);
    At(name, [&] {
      const Setting setting = SettingOf(settings[i]);
      setting.Validate();
      const py::array given = volts[i];
      if (given.dtype().kind() != 'f')
        Refuse("expected volts as floats; multiply codes by their size");
      const BorrowedSamples borrowed(given);
      if (setting.CellCount() > 0 && borrowed.block.channels != setting.CellCount())
        Refuse("the array has {} columns, expected one for each of {} cells",
               borrowed.block.channels, setting.CellCount());
      run.captures.push_back(
          {setting, borrowed.block.Rows(), {}, name, StreamOf(VoltColumns(borrowed.block))});
    });
  }
  return run;
}

void BindRuns(py::module_& module) {
  const py::class_<Backend, std::shared_ptr<Backend>> board(
      module, "Board", "Anything that yields samples. It is for one thread at a time.");
  module.def(
      "simulated_board",
      [](const Device& device, const std::string& engine, uint64_t seed, int threads) {
        return Released([&] {
          return std::shared_ptr(MakeSimulator(device, ParseEngine(engine), seed, threads));
        });
      },
      "device"_a, py::kw_only(), "engine"_a = "native", "seed"_a = 1, "threads"_a = 0,
      "A simulator, 'native' or 'spice', playing a device. Each run of a plan on it has the same "
      "noise; for other noise, take another seed.");
  module.def(
      "command_board",
      [](const Device& device, const Path& program, double timeout) {
        return std::shared_ptr(MakeBridge(device, program, timeout));
      },
      "device"_a, "program"_a, py::kw_only(), "timeout"_a = 600.0,
      "A board behind a bridge program.");
  module.def("function_board", FunctionBoard, "device"_a, "function"_a,
             "A board behind function(setting, samples), which returns samples × cells as int16 "
             "codes or float volts. It is called one capture at a time, not on the main thread.");

  py::class_<Run>(module, "Run", "Captures of one board.")
      .def(py::init(&RunOf), "rate"_a, "settings"_a, "volts"_a,
           "From captures that you took yourself: for each setting, an array of samples × cells in "
           "volts. They are copied.")
      .def_readonly("sample_rate_hz", &Run::sample_rate_hz)
      .def("__len__", [](const Run& run) { return run.captures.size(); })
      .def(
          "setting",
          [](const Run& run, size_t index) {
            return ToPython(ToJson(run.captures.at(index).setting));
          },
          "index"_a, "One capture's setting.")
      .def(
          "volts",
          [](const Run& run, size_t index) {
            return SampleRows(
                Released([&] { return CollectVolts(run.captures.at(index).stream); }));
          },
          "index"_a, "One capture, as samples × cells.");
  module.def(
      "load_run", [](const Path& path) { return Released([&] { return LoadRun(path); }); },
      "path"_a, "Opens a run's folder. Its samples stay on the disk.");
  module.def(
      "plan",
      [](const Device& device, const std::string& purpose, std::optional<int64_t> samples,
         int threads, bool lock) {
        if (purpose != "fit" && purpose != "diagnose")
          Refuse("the purpose must be 'fit' or 'diagnose'");
        const int64_t usual = DefaultFitSamples(device);
        return ToPython(ToJson(Released([&] {
          return purpose == "fit" ? PlanFit(device, samples.value_or(usual), threads, lock)
                                  : PlanDiagnosis(device, samples.value_or(usual / 2));
        }))["captures"]);
      },
      "device"_a, "purpose"_a, py::kw_only(), "samples"_a = py::none(), "threads"_a = 0,
      "lock"_a = true,
      "What to capture, to 'fit' or to 'diagnose': a list of dicts with a setting and samples.");
  module.def(
      "acquire",
      [](Backend& from, const py::list& captures, const std::optional<Path>& folder, bool force) {
        const Plan plan = PlanOf(captures);
        return Released([&] {
          return !folder ? TakeRun(from, plan)
                         : (from.Simulated() ? RecordRun : AcquireRun)(from, plan, *folder,
                                                                       {.force = force});
        });
      },
      "board"_a, "plan"_a, py::kw_only(), "folder"_a = py::none(), "force"_a = false,
      "Runs a plan into memory, or into a folder, where a real board's run can be resumed.");
  module.def(
      "simulate",
      [](const Device& device, const py::dict& setting, int64_t samples, uint64_t seed,
         const std::string& engine, int threads) {
        const Plan plan{{{SettingOf(setting), samples}}};
        plan.ValidateFor(device);
        return SampleRows(Released([&] {
          Matrix volts(device.ChannelCount(), samples);
          double* next = volts.data();
          MakeSimulator(device, ParseEngine(engine), seed, threads)
              ->Take({{plan.captures[0].setting, samples}}, [&](size_t, const SampleBlock& block) {
                block.ForEach([&](int64_t, int, double value) { *next++ = value; });
              });
          return volts;
        }));
      },
      "device"_a, "setting"_a = py::dict(), py::kw_only(), "samples"_a, "seed"_a = 1,
      "engine"_a = "native", "threads"_a = 0,
      "Volts as samples × cells: the samples that spu simulate gives for this seed.");
}

}  // namespace

void BindBoard(py::module_& module) {
  BindDevices(module);
  BindRuns(module);
}

}  // namespace spu::python
