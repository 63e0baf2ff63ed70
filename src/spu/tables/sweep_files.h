#pragma once

#include <optional>

#include "spu/tables/column_roles.h"
#include "spu/tables/sweep.h"

/// The readers of sweeps. Each gives nothing for a file that is not of its kind. Their errors name
/// the place, but not the file.
namespace spu {

struct SweepFile {
  std::string format;
  FrequencySweep sweep;
  /// How it was read, for the user.
  std::vector<std::string> notes;
  /// As a Table and a Recording have them.
  std::vector<std::string> cautions, chosen;
};

/// Versions 1 and 2, of any number of ports. Y, Z, G and H parameters are turned into S.
std::optional<SweepFile> ReadTouchstone(const Path& path);

/// The text that LTspice exports of an AC analysis, which has two numbers in each field.
std::optional<SweepFile> ReadLtspiceSweep(const Path& path);

/// The sweep of a table whose roles say that it is one.
SweepFile SweepOfTable(const Table& table, const ColumnRoles& roles, const ReadOptions& options);

}  // namespace spu
