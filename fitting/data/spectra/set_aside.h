#pragma once

#include "fitting/data/spectra/lines.h"

/// Which bins of a dataset are left out.
namespace spu {

/// Adds a line to a list that rises, or merges it with the same line of another capture.
void ListLine(const SpectralLine& line, std::vector<SpectralLine>& listed);

/// Takes out of a dataset what the lines spoil.
void LeaveOutLines(const std::vector<Line>& lines, SpectralDataset& dataset);

/// The same, and lists them in `listed`. `names` are
/// those of all channels. Throws InputError if that leaves too little.
void SetLinesAside(const std::vector<Line>& lines, const std::vector<std::string>& names,
                   SpectralDataset& dataset, std::vector<SpectralLine>& listed);

/// Takes out what lies outside the chosen band, or in an excluded one.
void KeepToBand(const std::optional<Band>& chosen, const std::vector<Band>& excluded,
                SpectralDataset& dataset);

}  // namespace spu
