#include "tools/cli/measurement_flags.h"

#include "spu/base/error.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/documents/documents.h"
#include "spu/documents/run_files.h"
#include "spu/documents/run_layout.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Setting SettingOf(const Arguments& arguments, const Device& device) {
  if (device.circuit) arguments.Forbid({"bank"}, "to a circuit");
  if (!arguments.Has("setting"))
    return arguments.Has("bank") ? Setting::Uncoupled(device, arguments.SmallInteger("bank", 0))
                                 : Setting();
  arguments.Forbid({"bank"}, "with --setting");
  return LoadSetting(arguments.Text("setting"), device);
}

/// Samples that have no times of their own were taken at the device's rate, if it has one.
Recording Timed(const Recording& recording, const Arguments& arguments, const Device& device) {
  if (recording.kind != RecordingKind::kWaveform || recording.sample_rate_hz ||
      recording.first != recording.last || device.sample_rate_hz == 0)
    return recording;
  Warn(
      fmt::format("{} does not tell its sample rate, so the {}'s {} is taken; --rate gives another",
                  recording.path.string(), device.circuit ? "circuit" : "board",
                  FormatSi(device.sample_rate_hz, "Hz")));
  ReadOptions options = ReadOptionsFrom(arguments);
  options.rate_hz = device.sample_rate_hz;
  return OpenRecording(recording.path, options);
}

}  // namespace

Flags MeasurementFlags() {
  return Flags{
             {"response", "noise|ringdown|driven",
              "What a waveform is (default: driven with --input; else guessed for one resonator, "
              "and noise for a circuit)"},
             {"input", "NAME|N", "The channel that recorded the drive"},
             {"channel", "NAME|N...",
              "Which channel, or for a circuit, that of each probe (default: the first, or S21; "
              "for a circuit, all)"},
             {"averages", "N",
              "For a spectrum: its number of averages (default: from its scatter)"},
             {"at", "NAME...",
              "For a ring-down or a response: the cell or the probe that each channel or port was "
              "on (default: all, in order)"},
             {"drive", "NAME",
              "For a response: the netlist's source, or the cell, at which the drive entered"},
             {"coupling", "notch|reflection|transmission|series|shunt",
              "For a sweep with no --nominal: how the ports see the resonator, or where a part "
              "lies between them (default: from the traces)"},
             {"setting", "FILE", "The setting that the file was taken in"},
             {"bank", "N",
              "For a board: the position of every bank, with the couplers off (default: 0)"}} +
         ReadFlags();
}

Flag LeaveOutFlag() { return {"leave-out", "N...", "Pass over this capture of the run"}; }

NamedFile::NamedFile(const std::string& operand, const Arguments& common) : arguments(common) {
  // A name that has commas and equals signs of its own is a file's, if there is such a file.
  std::string path = operand;
  std::vector<std::string> words;
  std::error_code ignored;
  while (!std::filesystem::exists(path, ignored)) {
    // A value may have commas too, as that of "columns" does.
    const size_t equals = path.rfind('='), comma = path.rfind(',', equals);
    if (equals == std::string::npos || comma == std::string::npos) break;
    words.insert(words.begin(), "--" + path.substr(comma + 1));
    path.resize(comma);
  }
  const Flags flags = MeasurementFlags() + Flags{{"band", "LO:HI"}};
  arguments = common.With(flags, words);
  if (const Arguments own(flags, words); own.Has("band")) band = own.Bands("band")[0];
  recording = OpenRecording(path, ReadOptionsFrom(arguments));
  if (recording.raw_codes)
    Warn(path +
         ": its whole numbers look like an ADC's codes, but are taken as volts; spu import scales "
         "them by a device's adc");
}

std::vector<std::string> NamedFile::ChannelNames() const {
  std::vector<std::string> names;
  for (const std::string& name : arguments.Texts("channel"))
    names.push_back(recording.channels[FindChannel(recording, name)].name);
  if (!names.empty()) return names;
  for (const Channel& channel : recording.channels) names.push_back(channel.name);
  if (arguments.Has("input") && recording.kind == RecordingKind::kWaveform)
    names.erase(names.begin() + FindChannel(recording, arguments.Text("input")));
  return names;
}

bool NamedFile::IsNoise() const {
  if (recording.kind != RecordingKind::kWaveform) return !recording.sweep;
  return !arguments.Has("input") &&
         (!arguments.Has("response") || arguments.Text("response") == "noise");
}

Measurement NamedFile::For(const Device* device, bool several) const {
  const bool waveform = recording.kind == RecordingKind::kWaveform;
  if (device == nullptr)
    arguments.Forbid({"at", "drive", "setting", "bank"}, "to one resonator; give --nominal");
  if (waveform && !several) arguments.Forbid({"averages"}, "to a waveform");
  RecordingOptions taken{.band = band};
  for (const std::string& name : arguments.Texts("channel"))
    taken.channels.push_back(FindChannel(recording, name));
  if (recording.kind == RecordingKind::kSpectrum || !several)
    taken.averages = arguments.NumberIfGiven("averages");
  if (waveform || !several) {
    if (arguments.Has("response")) taken.response = ParseResponseKind(arguments.Text("response"));
    if (arguments.Has("input")) taken.input = FindChannel(recording, arguments.Text("input"));
  }
  if (arguments.Has("coupling") && (recording.sweep || !several))
    taken.coupling = ParseCoupling(arguments.Text("coupling"));
  if (device == nullptr) return {recording, taken};
  arguments.Forbid({"coupling"}, "with --nominal, whose probes say where the ports are");
  taken.setting = SettingOf(arguments, *device);
  taken.at = arguments.Texts("at");
  if (arguments.Has("drive")) taken.drive = arguments.Text("drive");
  return {Timed(recording, arguments, *device), taken};
}

GivenData::GivenData(const Arguments& arguments) {
  constexpr size_t kMostRecordings = 256;
  for (const std::string& operand : arguments.Operands(1, kMostRecordings)) {
    if (IsRunPath(operand)) {
      runs.push_back(LoadRun(operand));
    } else {
      files.emplace_back(operand, arguments);
    }
  }
  if (runs.size() != 1) arguments.Forbid({"leave-out"}, "without a run, or to several");
  if (arguments.Has("leave-out"))
    runs[0] =
        At("--leave-out", [&] { return Without(runs[0], arguments.SmallIntegers("leave-out")); });
}

Device GivenData::Nominal(const Arguments& arguments) const {
  Device nominal =
      DeviceWithFlags(arguments.Text("nominal"), arguments,
                      files.empty() ? std::vector<std::string>() : files[0].ChannelNames(),
                      !runs.empty() || std::ranges::any_of(files, &NamedFile::IsNoise));
  if (!nominal.circuit && runs.empty())
    throw UsageError(
        "a board of cells needs a run, and not files alone; spu import makes a run of files");
  return nominal;
}

std::vector<Measurement> GivenData::Measurements(const Device* device) const {
  std::vector<Measurement> measurements;
  measurements.reserve(files.size());
  for (const NamedFile& file : files) measurements.push_back(file.For(device, files.size() > 1));
  return measurements;
}

}  // namespace spu::cli
