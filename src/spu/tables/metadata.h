#pragma once

#include "spu/tables/table.h"

/// The settings that a file has beside its numbers. Keys are compared by their letters alone.
namespace spu {

/// The value under the first of `keys` that the table has, or "".
std::string MetadataText(const Table& table, const std::vector<std::string>& keys);

/// The value under the first of `keys` that the table's metadata has as a positive number, in SI
/// units: "CH1:2.5 ns" is 2.5e-9.
std::optional<double> MetadataNumber(const Table& table, const std::vector<std::string>& keys);

bool IsStepKey(const std::string& key);
bool IsRateKey(const std::string& key);

/// The sample rate that a setting gives, as a rate or as a step. A step that is in doubt gives
/// none.
std::optional<double> StatedRate(const Table& table);

/// If the table's step is printed with too few digits to tell the rate, says so; else "".
std::string DoubtOfStep(const Table& table);

/// The unit that a setting gives for the time or the frequency, or "".
std::string StatedAxisUnit(const Table& table);

/// Half a unit of the last digit of a printed number: 5e-7 for "0.000195" and for "1.95e-4".
double RoundingOf(std::string_view number);

/// Whether a rate has only a few digits, as those have that people choose.
bool IsRoundRate(double hertz);

}  // namespace spu
