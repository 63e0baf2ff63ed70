#pragma once

#include "fitting/analysis/noise_budget.h"
#include "fitting/diagnosis/coverage.h"
#include "spu/report/page.h"

/// A circuit's values and its noise as tables, for the terminal and for pages alike.
namespace spu {

/// The values that a circuit's fit was asked for, or if none was, those that the data tell more of
/// than their tolerances do. The sources' densities come last.
std::vector<std::string> MainNames(const FitRecord& record);

/// Each fitted value against its nominal one, and whether the data or its tolerance set it. Unless
/// `everything` is wanted, it has the MainNames alone.
TextTable FittedPartTable(const Device& circuit, bool everything = true);
/// The values that no fit has listed.
TextTable OtherPartTable(const Device& circuit);
/// The products and ratios that the data fix, where they do not fix the factors.
TextTable CombinationTable(const Device& circuit);
/// A terminal shows only the strongest lines, as hum may have hundreds.
constexpr size_t kLinesShown = 8;
/// An empty `unit` says that the levels are not calibrated.
TextTable LineTable(std::vector<SpectralLine> lines, size_t most = SIZE_MAX,
                    const std::string& unit = "V");
/// The largest contributors at each probe, with their shares of the variance.
TextTable NoiseTable(const Device& circuit, const NoiseBudget& budget);

/// The parts of which some fault would not show, or would look like another's.
TextTable BlindSpotTable(const FaultCoverage& coverage);
/// The few nodes at which one more probe would help most.
TextTable AdviceTable(const FaultCoverage& coverage);

/// "amp: 5 elements on 3 nodes, probed at out, and sampled at 48 kHz".
std::string CircuitSummary(const Device& circuit);

}  // namespace spu
