#include "fitting/diagnosis/working_diagnosis.h"

#include "fitting/data/spectra/set_aside.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/readout/rounding.h"
#include "spu/system/lowering.h"

namespace spu::diagnosis {

void WorkingDiagnosis::Report(Fault fault, double confidence) {
  fault.confidence = confidence;
  result.faults.push_back(std::move(fault));
}

void WorkingDiagnosis::Skip(const std::string& part, const std::string& reason) {
  const auto same = [&](const Untested& one) { return one.part == part; };
  if (std::none_of(result.untested.begin(), result.untested.end(), same))
    result.untested.push_back({part, reason});
}

SpectralDataset WorkingDiagnosis::DatasetOf(const CaptureSpectra& capture,
                                            const std::vector<int>& cells) const {
  SpectralDataset dataset = MakeDataset(capture, cells, excluded);
  LeaveOutLines(lines[capture.index], dataset);
  return dataset;
}

SpectralDataset WorkingDiagnosis::GroupDataset(const CaptureSpectra& capture, int cell) const {
  for (const std::vector<int>& cells : CoupledGroups(state.device, capture.setting)) {
    if (PositionOf(cells, cell) >= 0) return DatasetOf(capture, cells);
  }
  Fail("cell {} is in no group", cell);
}

bool Isolated(const Setting& setting, int cell) {
  const std::vector<int>& row = setting.configuration[cell];
  return std::count(row.begin(), row.end(), 0) - (row[cell] == 0 ? 1 : 0) ==
         setting.CellCount() - 1;
}

std::vector<SpectralDataset> UsableDatasets(const WorkingDiagnosis& work, bool alone) {
  return UsableDatasets(work, alone, Indices(static_cast<int>(work.captures.size())));
}

std::vector<SpectralDataset> UsableDatasets(const WorkingDiagnosis& work, bool alone,
                                            const std::vector<int>& captures) {
  const Device& device = work.state.device;
  std::vector<SpectralDataset> datasets;
  for (const int place : captures) {
    const CaptureSpectra& capture = work.captures[place];
    for (const std::vector<int>& cells : CoupledGroups(device, capture.setting)) {
      const auto coupled = [&](int cell) { return !Isolated(capture.setting, cell); };
      if ((alone && std::any_of(cells.begin(), cells.end(), coupled)) ||
          std::ssize(cells) > limits::kFitGroupCells ||
          !GroupIsUsable(device, capture.setting, cells) ||
          ThoseRead(capture.channels, cells).empty())
        continue;
      SpectralDataset dataset = work.DatasetOf(capture, cells);
      const bool audible =
          std::all_of(dataset.channels.begin(), dataset.channels.end(), [&](int cell) {
            return capture.moments[cell].variance >
                   std::pow(kFaintestCodes * capture.moments[cell].step, 2);
          });
      if (!dataset.Driven() || !audible) continue;
      dataset = DiscountedForRounding(std::move(dataset), capture);
      // Cells that follow one stream of chips are rounded alike. A higher floor, which the fit
      // takes up, hides that.
      for (Index i = 0; !capture.lumped_rounding.empty() && i < dataset.Size(); ++i)
        dataset.measured.row(dataset.Row(i)).array() +=
            work.nominal.ReadoutFloor(dataset.channels[i]) * 8;
      datasets.push_back(std::move(dataset));
    }
  }
  return datasets;
}

}  // namespace spu::diagnosis
