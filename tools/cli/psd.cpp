#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/documents/run_files.h"
#include "spu/documents/run_layout.h"
#include "spu/pages/signal_pages.h"
#include "spu/signal/window.h"
#include "spu/tables/csv_writer.h"
#include "spu/tables/matrix_files.h"
#include "spu/tables/npy.h"
#include "tools/cli/commands.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

void SaveCross(const Spectra& spectra, const Path& path) {
  const ComplexMatrix by_rows = spectra.cross.transpose();
  OutputFile file(path);
  file.Write(NpyHeader("<c16", {spectra.power.rows(), spectra.power.cols(), spectra.power.cols()}));
  file.Write(by_rows.data(), by_rows.size() * sizeof(Complex));
  file.Commit();
}

Outcome RunPsd(const Arguments& arguments) {
  const Path source = arguments.Operand(), output = arguments.OutputFile();
  const bool npy = Lower(output.extension().string()) == ".npy";
  if (arguments.Has("cross") && !npy)
    throw UsageError("--cross writes a complex array, so the output's name must end in .npy");
  if (arguments.Has("report")) arguments.OutputFile("report");
  WelchOptions options{arguments.SmallInteger("segment", 2),
                       arguments.Number("overlap"),
                       ParseWindow(arguments.Text("window")),
                       arguments.Has("cross"),
                       {},
                       arguments.Threads()};
  Recording::Waveform waveform;
  std::vector<Channel> channels;
  std::string title = source.filename().string();
  if (IsRunPath(source)) {
    arguments.Forbid(NamesOf(ReadFlags()), "to a run");
    const Run run = LoadRun(source);
    const Capture& capture =
        run.captures[arguments.Integer("capture", 0, std::ssize(run.captures) - 1)];
    if (run.captures.size() > 1 && !arguments.Has("capture"))
      Warn(fmt::format("this is the first of {} captures; --capture picks another",
                       run.captures.size()));
    waveform = {run.sample_rate_hz, capture.samples, capture.stream};
    for (const std::string& name : ColumnNames(capture)) channels.push_back({name, "V"});
    title = fmt::format("{}, {}{}", source.string(), capture.name,
                        IsSimulated(run) ? ", simulated" : "");
  } else {
    arguments.Forbid({"capture"}, "to a file");
    const Recording recording = OpenRecording(source, ReadOptionsFrom(arguments));
    waveform = recording.waveform();
    for (const std::string& guess : recording.chosen) Warn(source.string() + ": " + guess);
    channels = recording.channels;
  }
  std::vector<std::string> names, heading = {"frequency_hz"};
  for (const Channel& channel : channels) {
    names.push_back(channel.name);
    heading.push_back(channel.name + (channel.unit == "A" ? "_A2_per_Hz" : "_V2_per_Hz"));
  }
  if (waveform.samples < options.segment && (arguments.Has("segment") || waveform.samples < 2)) {
    Refuse("{}: its {} samples are fewer than one segment of {}", source.string(), waveform.samples,
           options.segment);
  }
  options.segment = static_cast<int>(std::min<int64_t>(options.segment, waveform.samples));
  const Spectra spectra = Welch(waveform.stream, waveform.sample_rate_hz, options);

  Matrix rows(spectra.power.cols() + 1, spectra.power.rows());
  for (Index bin = 0; bin < rows.cols(); ++bin)
    rows.col(bin) << spectra.Frequency(bin), spectra.power.row(bin).transpose();
  if (options.cross) {
    SaveCross(spectra, output);
  } else if (npy) {
    SaveMatrix(rows.transpose(), output);
  } else {
    CsvWriter writer(output, heading);
    for (Index bin = 0; bin < rows.cols(); ++bin)
      writer.Add(std::span<const double>(rows.col(bin).data(), rows.rows()));
    writer.Commit();
  }
  if (arguments.Has("report")) SpectraPage(spectra, channels, title).Save(arguments.Text("report"));
  return {fmt::format("{} in bins of {}, each the mean of {}, in {}\n",
                      Count(std::ssize(names), "channel"), FormatSi(spectra.Frequency(1), "Hz"),
                      Count(spectra.averages, "segment"), output.string()),
          {{"channels", names},
           {"bins", spectra.power.rows()},
           {"bin_hz", spectra.Frequency(1)},
           {"averages", spectra.averages}}};
}

}  // namespace

Command PsdCommand() {
  return {
      "psd",
      "Take spectra or cross spectra",
      {"RUN|FILE [--rate HZ] [--segment N] [--window NAME] [--cross] -o FILE"},
      "Welch's estimate in V²/Hz, with the scaling, the mean removal and the windows of "
      "scipy.signal.welch.",
      Flags{
          {"segment", "N", "Samples to a segment", "1024"},
          {"overlap", "FRACTION", "Of a segment", "0.5"},
          {"window", "NAME",
           "boxcar, hann, hamming, blackman, blackmanharris, nuttall, flattop, bartlett or cosine",
           "hann"},
          {"cross", "",
           "Write a complex .npy, frequencies × channels × channels, as scipy.signal.csd gives "
           "them"},
          {"capture", "N", "Which capture of a run", "0"},
          OutputFlag("FILE", "CSV or .npy: the frequency, then each channel"),
          ReportFlag()} +
          ReadFlags(),
      "spu psd run --segment 512 -o spectra.csv",
      RunPsd};
}

}  // namespace spu::cli
