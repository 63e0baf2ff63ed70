#pragma once

#include "fitting/core/dataset.h"
#include "fitting/core/fit.h"
#include "fitting/core/problem.h"
#include "fitting/core/uncertainty.h"
#include "fitting/data/spectra/spectral_dataset.h"
#include "fitting/data/traces/trace_data.h"
#include "fitting/device/fit_options.h"
#include "spu/board/allowances.h"
#include "spu/board/parameter.h"

/// What the fits of a board and of a circuit share at the door: from a FitResult to a record.
namespace spu {

/// The recordings' own flaws join a setup.
void AddFlawsOf(const AllTraces& traces, const Allowances& allowances, Setup& setup);

/// Starts the record of a fit with the test of fit, and with what the data contradict. `free_flag`
/// is the one that frees a value of this device.
FitRecord RecordOf(const FitResult& fit, const Device& fitted, const std::string& free_flag);

/// The floors that a problem has fitted, and the flaws that belong to its recordings.
std::vector<Measurand> OwnMeasurands(const Problem& problem, const Uncertainty& uncertainty,
                                     const Device& device);

/// A pole that is too fast to show is a delay. So where a channel's pole is held, the measurand of
/// its delay stands for both. This leaves any other parameter's as it is.
void AddHeldPole(const Parameter& parameter, const Problem& problem, const Uncertainty& uncertainty,
                 Measurand& measurand);

/// The findings of floors that are surely negative. Such a floor stands in for noise that the
/// circuit does not make. `cause` is the likely one.
std::vector<Finding> NegativeFloors(const FitResult& fit, const Device& device,
                                    const std::string& cause);

/// Adds the spectra beside their models, and with `coherences` those of each pair of channels.
void AddSpectra(const State& state, const std::vector<SpectralDataset>& spectra, bool coherences,
                int threads, BoardFit& fit);
/// Adds the traces beside their models, and their remarks to the device's record.
void AddTraces(const State& state, const AllTraces& traces, BoardFit& fit);

/// Gives each channel the noise and the offset that were found.
void FinishReadout(const Problem& problem, const std::vector<double>& offsets, Device& device);

std::string FittedName(const std::string& name);

/// A label with its defaults filled in. Throws InputError if its date is not one.
FitLabel LabelFor(FitLabel given, const Device& nominal, const std::vector<Run>& runs);

/// A fitted circuit as it is saved: with its name and its note, and without the flaws that it
/// lacks.
Device FinishedCircuit(Device fitted);

}  // namespace spu
