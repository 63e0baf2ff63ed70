#pragma once

#include <string>

#include "spu/tables/measures.h"
#include "spu/tables/table.h"

namespace spu {

/// A column's name and unit, from headings like "Time (ms)", "U [mV]", "t/s" and "psd_V2_per_Hz".
struct Heading {
  std::string name;
  std::string unit;
};
Heading SplitHeading(const TableColumn& column);

/// With a prefix joined to its unit, where a blank parts them in brackets: "(k Hz)" is "(kHz)".
std::string WithUnitsJoined(const std::string& text);

/// What a name alone says that its column holds: a time, a frequency, a voltage, a current or the
/// rows' index.
Measure QuantityOfName(const std::string& name);

/// By its unit, or else by its name: whether a column is a time, a frequency or the rows' index.
/// Anything else is kUnknown.
Measure MeasureOfAxis(const Heading& heading);

/// The letters of a name in lower case, so that "Sample_Rate" and "sample rate" are one.
std::string Letters(std::string_view text);

}  // namespace spu
