#include "spu/acquire/import.h"

#include <memory>

#include "spu/acquire/codes.h"
#include "spu/base/error.h"
#include "spu/base/files.h"
#include "spu/base/folders.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/documents/run_layout.h"

namespace spu {
namespace {

/// Streams can only be played whole, so each is parked in a scratch file and read back in step.
SampleStream ParkedSideBySide(const std::vector<Recording::Waveform>& parts, int channels) {
  return [parts, channels](const SampleSink& sink) {
    const ScratchFolder scratch;
    std::vector<InputFile> parked;
    std::vector<int64_t> widths(parts.size());
    for (size_t i = 0; i < parts.size(); ++i) {
      const Path path = scratch.Where() / std::to_string(i);
      OutputFile file(path);
      std::vector<double> volts;
      parts[i].stream([&](const SampleBlock& block) {
        widths[i] = block.channels;
        volts.clear();
        block.ForEach([&](int64_t, int, double value) { volts.push_back(value); });
        file.Write(volts.data(), volts.size() * sizeof(double));
      });
      file.Commit();
      parked.emplace_back(path);
    }
    constexpr int64_t kRows = 4096, kBytes = sizeof(double);
    for (int64_t first = 0; first < parts[0].samples; first += kRows) {
      Matrix all(channels, std::min(kRows, parts[0].samples - first));
      for (size_t i = 0, channel = 0; i < parts.size(); channel += widths[i++]) {
        Matrix some(widths[i], all.cols());
        parked[i].Read(first * widths[i] * kBytes, some.data(), some.size() * kBytes);
        all.middleRows(static_cast<Index>(channel), widths[i]) = some;
      }
      sink({std::span<const double>(all.data(), all.size()), channels});
    }
  };
}

/// A shell sorts capture10 ahead of capture2, which would give captures the wrong settings.
void CheckOrder(const std::vector<Path>& files) {
  constexpr std::string_view kDigits = "0123456789";
  for (size_t i = 1; i < files.size(); ++i) {
    const std::string first = files[i - 1].string(), second = files[i].string();
    size_t at = std::mismatch(first.begin(), first.end(), second.begin(), second.end()).first -
                first.begin();
    while (at > 0 && kDigits.find(first[at - 1]) != std::string_view::npos) --at;
    const auto digits = [&](const std::string& name) {
      return std::min(name.find_first_not_of(kDigits, at), name.size()) - at;
    };
    if (digits(second) == 0 || digits(first) <= digits(second) || first[at] == '0') continue;
    return Warn(
        fmt::format("{} is taken ahead of {}; if a pattern put them so, the captures get the wrong "
                    "settings: list them with $(ls -v PATTERN)",
                    Printable(first), Printable(second)));
  }
}

/// A file's samples in volts.
Recording::Waveform VoltsOf(const Recording& recording, const std::optional<Adc>& adc) {
  Recording::Waveform waveform = recording.waveform();
  if (!recording.raw_codes) return waveform;
  const std::string name = recording.path.string();
  if (!adc) {
    Refuse(
        "{}: holds whole numbers with no unit, which look like an ADC's codes; give the device "
        "an adc, or give their unit with --unit",
        name);
  }
  waveform.stream = [name, adc, codes = waveform.stream](const SampleSink& sink) {
    CodeReader reader(*adc);
    codes([&](const SampleBlock& block) { sink(At(name, [&] { return reader.Read(block); })); });
    if (const std::string doubt = reader.Doubt(); !doubt.empty()) Warn(name + ": " + doubt);
  };
  return waveform;
}

}  // namespace

Run ImportPlan(const std::vector<Path>& files, const Device& device, const Plan& plan,
               const ReadOptions& options) {
  CheckOrder(files);
  Run run;
  auto file = files.begin();
  std::vector<std::string> names;
  for (const PlannedCapture& planned : plan.captures) {
    const Setting& setting = planned.setting;
    setting.Validate();
    const int wanted = planned.channels.empty() ? device.ChannelCount()
                                                : static_cast<int>(planned.channels.size());
    std::vector<std::string> paths;
    std::vector<Recording::Waveform> parts;
    double start_s = 0;
    for (int channels = 0; channels < wanted; ++file) {
      if (file == files.end()) {
        Refuse("the files end at channel {} of capture {}; {} need {} each", channels,
               run.captures.size(), Count(std::ssize(plan.captures), "setting"),
               Count(wanted, "channel"));
      }
      const Recording recording = OpenRecording(*file, options);
      for (const std::string& guess :
           file == files.begin() ? recording.chosen : std::vector<std::string>())
        Warn(file->string() + ": " + guess);
      channels += static_cast<int>(recording.channels.size());
      if (channels > wanted) {
        Refuse("{}: brings capture {} to {} channels, but its setting has {}", file->string(),
               run.captures.size(), channels,
               Count(wanted, setting.CellCount() > 0 ? "cell" : "probe"));
      }
      parts.push_back(VoltsOf(recording, device.adc));
      const double rate = parts.back().sample_rate_hz;
      if (run.sample_rate_hz == 0) run.sample_rate_hz = rate;
      if (std::abs(rate / run.sample_rate_hz - 1) > 1e-4) {
        Refuse("{}: is sampled at {}, but the files before it at {}", file->string(),
               FormatSi(rate, "Hz", 6), FormatSi(run.sample_rate_hz, "Hz", 6));
      }
      if (parts.size() == 1) start_s = recording.first;
      if (parts.back().samples != parts[0].samples ||
          std::abs(recording.first - start_s) * rate > 0.5) {
        Refuse("{}: has {} samples from {}, but the other channels of its capture have {} from {}",
               file->string(), parts.back().samples, FormatSi(recording.first, "s"),
               parts[0].samples, FormatSi(start_s, "s"));
      }
      names.push_back(file->filename().string());
      paths.push_back(Printable(file->string(), 400));
    }
    run.captures.push_back({setting,
                            parts[0].samples,
                            {},
                            Printable(names.back()),
                            parts.size() == 1 ? parts[0].stream : ParkedSideBySide(parts, wanted),
                            planned.channels,
                            Join(paths, ", ")});
  }
  if (file != files.end())
    Refuse("{}: is left over, as every setting has its channels", file->string());
  run.provenance = NewProvenance("imported from " + Listed(names, 400));
  return run;
}

}  // namespace spu
