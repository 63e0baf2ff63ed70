#pragma once

#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "spu/base/files.h"
#include "spu/board/samples.h"
#include "spu/tables/binary_rows.h"
#include "spu/tables/table_options.h"

namespace spu {

struct TableColumn {
  std::string name;  ///< "" if the file gives none.
  std::string unit;  ///< From a row of units; "" if there is none.
};

/// The numbers of a file as it has them, before anything is made of their meaning.
struct Table {
  /// "text table", "NumPy array", "WAV", "SPICE raw" and so on.
  std::string format;
  std::vector<TableColumn> columns;
  /// Keys in lower case, with their values, from the lines above or beside the numbers.
  std::vector<std::pair<std::string, std::string>> metadata;
  /// How the file was read, for the user.
  std::vector<std::string> notes;
  /// Where the format tells without reading them all.
  std::optional<int64_t> rows;
  /// Every value is finite. Errors name the place but not the file.
  SampleStream stream;
  /// "line 12" or "row 10", for a row counted from 0.
  std::function<std::string(int64_t row)> place;
  /// What the user must hear of, even without asking: whatever is left out, or is in doubt.
  std::vector<std::string> cautions;
  /// The name of a last column that holds no numbers, or else "".
  std::string last_left_out;
  /// Whether the format itself says that no column is a time or a frequency.
  bool has_no_axis = false;
  /// Whether the metadata were printed, and so may be rounded.
  bool printed = false;
  /// For a table whose rows may lack values: says which columns are needed. The stream then passes
  /// over a bad value in any other, and over a last row that is cut short. Until then all count.
  std::function<void(const std::vector<int>& columns)> need;
};

/// A file as it is read, which for one that was packed is a copy in a scratch folder.
struct TableSource {
  /// As the user gave it.
  Path named;
  Path path;
  /// Keeps the copy for as long as it lives.
  std::shared_ptr<const Path> scratch;
  std::vector<std::string> notes;
  /// The options, without any that chose the file from its archive.
  TableOptions options;
};

/// Takes a file out of its gzip, or out of a plain zip archive. Errors name the file.
TableSource OpenSource(const Path& path, const TableOptions& options);

/// Opens any file of numbers by its content, whatever its name. Errors name the file.
/// A complex value is read as its size, or with `complex_parts` as two columns.
Table OpenTable(const TableSource& source, bool complex_parts = false);

/// Of arrays that have equally many rows. `columns` has an entry for each of their columns.
Table TableOfArrays(std::string format, std::vector<BinaryRows> arrays,
                    std::vector<TableColumn> columns);

/// Has the table's stream keep something, such as a scratch folder, for as long as it lives.
void Keep(std::shared_ptr<const void> held, Table& table);

/// The part that --plot asks for, or else the first, with a caution if there are others.
int ChosenPart(int64_t count, int asked, const std::string& noun, Table& table);

// The readers of each format. Their errors do not name the file.
Table OpenTextTable(const TableSource& source);
Table OpenLabview(const Path& path);
Table OpenTektronix(const Path& path);
Table OpenLecroy(const Path& path, int segment);
Table OpenKeysight(const Path& path, int segment);
Table OpenSigrok(const Path& path);
Table OpenWorkbook(const TableSource& source);
Table OpenNpz(const Path& path, const TableOptions& options);
/// `kind` is "hdf5" or "matlab".
Table OpenWithWorker(const Path& path, const std::string& kind, const TableOptions& options);
Table OpenNpy(const Path& path);
Table OpenSound(const Path& path);
Table OpenSpiceRaw(const Path& path, int plot, bool complex_parts);

}  // namespace spu
