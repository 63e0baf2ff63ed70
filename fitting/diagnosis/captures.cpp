#include <algorithm>

#include "fitting/data/spectra/own_lines.h"
#include "fitting/data/spectra/run_lines.h"
#include "fitting/data/spectra/set_aside.h"
#include "fitting/diagnosis/working_diagnosis.h"
#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/parallel.h"
#include "spu/base/text.h"
#include "spu/system/lowering.h"

namespace spu::diagnosis {
namespace {

/// No fault of a board silences a driven cell and all its neighbours for only some captures.
void LeaveOutFlatCaptures(WorkingDiagnosis& work) {
  const auto flat = [](const CaptureSpectra& capture) {
    const std::vector<double>& noise = capture.setting.noise;
    return *std::max_element(noise.begin(), noise.end()) > 0 &&
           std::all_of(capture.moments.begin(), capture.moments.end(),
                       [](const ChannelMoments& channel) { return channel.variance == 0; });
  };
  // A setting that drives only a dead cell is flat too, if the readout has no noise of its own.
  const auto alive_elsewhere = [&](const CaptureSpectra& capture) {
    return std::any_of(work.captures.begin(), work.captures.end(),
                       [&](const CaptureSpectra& other) {
                         for (int cell = 0; cell < work.nominal.CellCount(); ++cell) {
                           if (capture.setting.noise[cell] > 0 && capture.Reads(cell) &&
                               Isolated(other.setting, cell) && other.moments[cell].variance > 0)
                             return true;
                         }
                         return false;
                       });
  };
  std::vector<int> lost;
  std::vector<std::string> names;
  for (const CaptureSpectra& capture : work.captures) {
    if (!flat(capture) || !alive_elsewhere(capture)) continue;
    lost.push_back(capture.index);
    names.push_back(std::to_string(capture.index));
  }
  if (lost.empty()) return;
  std::erase_if(work.captures, [&](const CaptureSpectra& capture) {
    return PositionOf(lost, capture.index) >= 0;
  });
  work.run_is_sound = false;
  work.lockable = nullptr;
  work.result.notes.push_back(
      {"unexplained", "",
       fmt::format("every channel is constant in capture {}, though its cells have noise in others",
                   Listed(names)),
       "Look at the trigger and the transfer from the instrument, and take the run again."});
}

/// The cells that a diagnosis looks at together: those that the working model couples, and all
/// those between which a stuck coupler would show.
std::vector<std::vector<int>> GroupsToKeep(const WorkingDiagnosis& work, const Setting& setting) {
  std::vector<std::vector<int>> groups = CoupledGroups(work.state.device, setting);
  groups.push_back(Indices(setting.CellCount()));
  std::erase_if(groups.back(), [&](int cell) { return !Isolated(setting, cell); });
  return groups;
}

CaptureSpectra MeasureGroups(const WorkingDiagnosis& work, const Run& run, int index, int segment) {
  const Instruments instruments = SystemOf(work.nominal)->instruments;
  CaptureSpectra capture = MeasureCapture(run, index, instruments, 0);
  if (segment > 0)
    MeasureSpectra(run, instruments, segment, GroupsToKeep(work, capture.setting), capture);
  return capture;
}

}  // namespace

void MeasureNewGroups(WorkingDiagnosis& work, const Run& run) {
  ParallelFor(std::ssize(work.captures), work.threads, [&](int64_t i) {
    CaptureSpectra& capture = work.captures[i];
    if (!capture.HasAllWithin(GroupsToKeep(work, capture.setting)))
      capture = MeasureGroups(work, run, capture.index, capture.spectra.segment);
  });
}

void MeasureCaptures(WorkingDiagnosis& work, const Run& run) {
  const State nominal{SystemOf(work.nominal)};
  const RunLines lines(run, *nominal.system, work.threads);
  work.lines = lines.All();
  work.captures.resize(run.captures.size());
  ParallelFor(std::ssize(work.captures), work.threads, [&](int64_t i) {
    const Capture& capture = run.captures[i];
    if (capture.left_out) return;
    KeepOnlyFarFromResonances(work.lines[i], nominal, lines.Finest(i));
    const int segment = SegmentFor(nominal, capture.setting, capture.samples, false);
    work.captures[i] =
        MeasureGroups(work, run, static_cast<int>(i), lines.Resolving(i, work.lines[i], segment));
  });
  std::erase_if(work.captures,
                [](const CaptureSpectra& capture) { return capture.spectra.averages == 0; });
  if (work.captures.empty())
    Refuse("no capture of the run has the 128 samples that a spectrum needs");
  LeaveOutFlatCaptures(work);
  for (const CaptureSpectra& capture : work.captures) {
    SpectralDataset dataset =
        MakeDataset(capture, {capture.channels.empty() ? 0 : capture.channels[0]}, work.excluded);
    if (dataset.bins.size() < 4)
      Refuse("the excluded bands leave fewer than 4 frequencies of capture {}", capture.index);
    SetLinesAside(work.lines[capture.index], work.nominal.ChannelNames(), dataset, work.listed);
  }
}

}  // namespace spu::diagnosis
