#pragma once

#include <vector>

#include "fitting/data/spectra/lines.h"
#include "fitting/device/device_problem.h"
#include "fitting/diagnosis/diagnosis.h"

/// The stages of a diagnosis. Each settles one kind of cause and writes it into the working model,
/// so that later stages do not report its symptoms.
namespace spu::diagnosis {

/// The log-likelihood ratio at which one cause is clearly likelier than another.
constexpr double kClearLogRatio = 30;

struct WorkingDiagnosis {
  /// With effective cells and sound switches.
  Device nominal;
  std::vector<CaptureSpectra> captures;
  /// The best explanation so far. Its `unusable` lists the parts that no fit can use.
  DeviceState state;
  /// Cells whose voltage cannot be seen, so that their couplers cannot be judged.
  std::vector<bool> blind;
  Diagnosis result;
  int threads = 0;
  std::vector<Band> excluded;
  /// The run, if it may be locked on to.
  const Run* lockable = nullptr;
  /// For each capture of the run: the hum and the spurs that its datasets leave out.
  std::vector<std::vector<Line>> lines;
  std::vector<SpectralLine> listed;
  bool run_is_sound = true;

  void Report(Fault fault, double confidence);
  void Skip(const std::string& part, const std::string& reason);
  /// Without the excluded bands and the lines.
  SpectralDataset DatasetOf(const CaptureSpectra& capture, const std::vector<int>& cells) const;
  /// The dataset of the group that holds `cell` in a capture, as the working model couples it. The
  /// capture must read the cell.
  SpectralDataset GroupDataset(const CaptureSpectra& capture, int cell) const;
};

/// Whether a setting asks for all of a cell's couplers to be off.
bool Isolated(const Setting& setting, int cell);

/// The datasets that the working model can explain. With `alone`, only those in which no coupler
/// was asked to close.
std::vector<SpectralDataset> UsableDatasets(const WorkingDiagnosis& work, bool alone);
/// Those of some captures, which are given by their places in `work.captures`.
std::vector<SpectralDataset> UsableDatasets(const WorkingDiagnosis& work, bool alone,
                                            const std::vector<int>& captures);

/// Takes the captures' spectra, and finds their lines. A tone that two quiet channels share would
/// look like a coupler between them.
void MeasureCaptures(WorkingDiagnosis& work, const Run& run);
/// Takes again those in which a coupler that was found stuck joins cells that were kept apart.
void MeasureNewGroups(WorkingDiagnosis& work, const Run& run);

/// Finds the cells that show next to nothing of their own noise. Returns them.
std::vector<int> FindSilentCells(WorkingDiagnosis& work);
/// Tells a dead source, a short and a dead channel apart, by what passes to and from neighbours.
void ExplainSilentCell(WorkingDiagnosis& work, int cell);
/// Finds couplers that conduct while they are off: those between two sound cells, or the others.
void FindStuckCouplers(WorkingDiagnosis& work, bool between_sound_cells);
/// Finds which polarity each coupler really takes for + and for -.
void TestSwitches(WorkingDiagnosis& work);

/// Fits what is left, and notes whatever that still does not explain.
/// With `exact`, the values are to be held against an earlier fit.
Device FitTheRest(WorkingDiagnosis& work, bool exact);

/// Holds the fitted values against the limits of what works, and against the tolerances.
/// `design` is the nominal device as the user gave it.
void JudgeValues(WorkingDiagnosis& work, const Device& fitted, const Device& design,
                 const Tolerances& tolerances);

}  // namespace spu::diagnosis
