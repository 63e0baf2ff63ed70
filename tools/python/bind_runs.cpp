#include "fitting/diagnosis/diagnosis.h"
#include "fitting/planning/fit_plan.h"
#include "spu/acquire/bridge.h"
#include "spu/acquire/import.h"
#include "spu/acquire/take_run.h"
#include "spu/base/error.h"
#include "spu/base/folders.h"
#include "spu/base/indices.h"
#include "spu/board/range.h"
#include "spu/documents/run_files.h"
#include "spu/documents/run_layout.h"
#include "spu/engine/native.h"
#include "spu/lab/characterize.h"
#include "spu/lab/hardware.h"
#include "spu/signal/streams.h"
#include "tools/python/binding.h"

namespace spu::python {
namespace {

std::shared_ptr<Backend> FunctionBoard(const Device& device, const py::function& function) {
  // The last copy may go on a thread that does not hold the GIL.
  const std::shared_ptr<py::function> kept(new py::function(function), [](py::function* held) {
    const py::gil_scoped_acquire acquired;
    delete held;
  });
  return MakeFunctionBackend(
      device,
      [kept, limited = device.limits.channels > 0](const CaptureRequest& request,
                                                   const SampleSink& sink) {
        const py::gil_scoped_acquire acquired;
        const py::object setting = ToPython(ToJson(request.setting));
        const py::array given = limited ? (*kept)(setting, request.samples, request.channels)
                                        : (*kept)(setting, request.samples);
        const char kind = given.dtype().kind();
        if (kind != 'f' && kind != 'i' && kind != 'u')
          Refuse("the board's function must return codes as integers, or volts as floats");
        BorrowedSamples borrowed(given);
        borrowed.block.raw_codes = kind != 'f';
        sink(borrowed.block);
      },
      "a Python function");
}

Run RunOf(double rate, const py::sequence& settings, const py::sequence& volts,
          const std::vector<std::vector<int>>& channels) {
  kSampleRate.Check(rate, "the rate");
  if (settings.empty() || settings.size() != volts.size())
    Refuse("there are {} settings and {} arrays, expected one for each", settings.size(),
           volts.size());
  if (!channels.empty() && channels.size() != settings.size())
    Refuse("there are {} settings and {} lists of channels, expected one for each", settings.size(),
           channels.size());
  Run run{rate, {}, NewProvenance("arrays from Python")};
  for (size_t i = 0; i < settings.size(); ++i) {
    const std::string name = fmt::format("capture {}", i);
    At(name, [&] {
      const Setting setting = SettingOf(settings[i]);
      setting.Validate();
      const py::array given = volts[i];
      if (given.dtype().kind() != 'f')
        Refuse("expected volts as floats; multiply codes by their size");
      const BorrowedSamples borrowed(volts[i]);
      const std::vector<int> read = channels.empty() ? std::vector<int>() : channels[i];
      const int64_t columns = read.empty() ? setting.CellCount() : std::ssize(read);
      if (columns > 0 && borrowed.block.channels != columns)
        Refuse("the array has {} columns, expected one for each of {} cells",
               borrowed.block.channels, columns);
      run.captures.push_back(
          {setting, borrowed.block.Rows(), {}, name, StreamOf(VoltColumns(borrowed.block)), read});
    });
  }
  run.AsPlan().Validate();
  return run;
}

const Capture& CaptureAt(const Run& run, int64_t index) {
  const int64_t count = std::ssize(run.captures);
  if (index < -count || index >= count)
    throw py::index_error(
        fmt::format("there is no capture {}: the run has 0 to {}", index, count - 1));
  return run.captures[(index + count) % count];
}

/// A run is pickled as the files of its folder, by their names.
py::dict StateOf(const Run& run) {
  const ScratchFolder folder;
  RunReleased([&] { SaveRunInto(run, folder.Where()); });
  py::dict files;
  for (const auto& entry : std::filesystem::directory_iterator(folder.Where())) {
    const InputFile file(entry.path());
    files[entry.path().filename().c_str()] = py::bytes(file.ReadUpTo(0, file.Size()));
  }
  return files;
}

Run RunOfState(const py::dict& state) {
  const auto files = state.cast<std::map<std::string, std::string>>();
  const auto folder = std::make_shared<ScratchFolder>();
  for (const auto& [name, content] : files)
    WriteFile(folder->Where() / Path(name).filename(), content);
  Run run = LoadRun(folder->Where());
  for (Capture& capture : run.captures)
    capture.stream = [folder, stream = capture.stream](const SampleSink& sink) { stream(sink); };
  return run;
}

Matrix VoltsOf(Backend& simulator, const Device& device, const Plan& plan) {
  Matrix volts(device.ChannelCount(), plan.captures[0].samples);
  double* next = volts.data();
  simulator.Take({{plan.captures[0].setting, volts.cols()}}, [&](size_t, const SampleBlock& block) {
    block.ForEach([&](int64_t, int, double value) { *next++ = value; });
  });
  return volts;
}

}  // namespace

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
      [](const Device& device, const Path& program, double timeout,
         const std::vector<std::string>& args, bool keep_open) {
        return std::shared_ptr(MakeBridge(device, program, {args, keep_open, timeout}));
      },
      "device"_a, "program"_a, py::kw_only(), "timeout"_a = 600.0, "args"_a = py::tuple(),
      "keep_open"_a = false, "A board behind a bridge program.");
  module.def("function_board", FunctionBoard, "device"_a, "function"_a,
             "A board behind function(setting, samples), which returns samples × cells as integer "
             "codes or float volts. If the device limits its channels, a third argument lists the "
             "cells to read. It is called one capture at a time, not on the main thread.");

  py::class_<Run>(module, "Run", "Captures of one board.")
      .def(py::init(&RunOf), "rate"_a, "settings"_a, "volts"_a, "channels"_a = py::tuple(),
           "From captures that you took yourself: for each setting, an array of samples × cells in "
           "volts. They are copied. channels may list, for each, the cells in its columns.")
      .def(py::pickle(&StateOf, &RunOfState))
      .def(
          "channels",
          [](const Run& run, int64_t index) {
            const Capture& capture = CaptureAt(run, index);
            return capture.channels.empty() ? Indices(static_cast<int>(ColumnNames(capture).size()))
                                            : capture.channels;
          },
          "index"_a, "The cell in each of one capture's columns.")
      .def("without", &Without, "captures"_a,
           "The same run, with these captures left out of fits and diagnoses.")
      .def_readonly("sample_rate_hz", &Run::sample_rate_hz)
      .def("__len__", [](const Run& run) { return run.captures.size(); })
      .def(
          "setting",
          [](const Run& run, int64_t index) {
            return ToPython(ToJson(CaptureAt(run, index).setting));
          },
          "index"_a, "One capture's setting.")
      .def(
          "volts",
          [](const Run& run, int64_t index) {
            return SampleRows(Released([&] { return CollectVolts(CaptureAt(run, index).stream); }));
          },
          "index"_a, "One capture, as samples × cells.");
  module.def(
      "load_run", [](const Path& path) { return Released([&] { return LoadRun(path); }); },
      "path"_a, "Opens a run's folder. Its samples stay on the disk.");
  module.def(
      "import_run",
      [](const std::vector<Path>& files, const Device& device, const py::list& captures,
         std::optional<double> rate, const std::vector<std::string>& columns) {
        const Plan plan = PlanOf(captures);
        plan.ValidateFor(device);
        return Released(
            [&] { return ImportPlan(files, device, plan, {.rate_hz = rate, .columns = columns}); });
      },
      "files"_a, "device"_a, "plan"_a, py::kw_only(), "rate"_a = py::none(),
      "columns"_a = py::tuple(),
      "A run of an instrument's files, which hold a plan's captures in order.");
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
      "retake",
      [](Backend& from, const Path& folder, const std::vector<int>& captures) {
        return Released([&] { return RetakeCaptures(from, folder, captures); });
      },
      "board"_a, "folder"_a, "captures"_a,
      "Takes these captures of a folder's finished run again. Their old files are kept.");
  module.def(
      "simulate",
      [](const Device& device, const py::dict& setting, int64_t samples, uint64_t seed,
         const std::string& engine, int threads) {
        const Plan plan{{{SettingOf(setting), samples}}};
        plan.ValidateFor(device);
        return SampleRows(Released([&] {
          return VoltsOf(*MakeSimulator(device, ParseEngine(engine), seed, threads), device, plan);
        }));
      },
      "device"_a, "setting"_a = py::dict(), py::kw_only(), "samples"_a, "seed"_a = 1,
      "engine"_a = "native", "threads"_a = 0,
      "Volts as samples × cells: the samples that spu simulate gives for this seed.");
  module.def(
      "respond",
      [](Device circuit, const Vector& drive, const py::dict& setting, std::optional<double> rate,
         const std::string& source, double accuracy, uint64_t seed) {
        circuit.sample_rate_hz = rate.value_or(circuit.sample_rate_hz);
        const Plan plan{{{SettingOf(setting), drive.size()}}};
        plan.ValidateFor(circuit);
        return SampleRows(Released([&] {
          return VoltsOf(*MakeNativeBackend(circuit, seed, 1, {accuracy, drive, source}), circuit,
                         plan);
        }));
      },
      "circuit"_a, "drive"_a, "setting"_a = py::dict(), py::kw_only(), "rate"_a = py::none(),
      "source"_a = "", "accuracy"_a = 0, "seed"_a = 1,
      "Volts as samples × probes, while a source plays the drive, band-limited and from rest.");
}

}  // namespace spu::python
