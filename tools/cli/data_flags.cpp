#include "tools/cli/data_flags.h"

#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {

namespace {

/// The column of that name, in any letter case if none has the very one; or -1.
int ColumnNamed(std::vector<std::string> names, const std::string& name) {
  if (PositionOf(names, name) >= 0) return PositionOf(names, name);
  for (std::string& other : names) other = Lower(other);
  return PositionOf(names, Lower(name));
}

}  // namespace

Flags DataFlags() {
  return Flags{{"data", "TABLE", "An observation to a row"},
               {"value", "NAME", "The column to predict from the others (default: the last)"}} +
         TableFlags();
}

Observations ObservationsFrom(const Arguments& arguments) {
  const std::string path = arguments.Text("data");
  const NamedMatrix table = LoadColumns(path, TableOptionsFrom(arguments));
  const auto columns = static_cast<int>(table.values.cols());
  if (!table.last_left_out.empty() && !arguments.Has("value"))
    Refuse("{}: the last column, {}, does not hold numbers; name the one to predict with --value",
           path, table.last_left_out);
  if (columns < 2) Refuse("{}: expected a column of values and at least one of features", path);
  const int value =
      arguments.Has("value") ? ColumnNamed(table.names, arguments.Text("value")) : columns - 1;
  if (value < 0)
    Refuse("{}: no column of numbers is named '{}'{}", path, Printable(arguments.Text("value")),
           Suggestion(arguments.Text("value"), table.names));
  std::vector<int> others = Indices(columns);
  std::erase(others, value);
  Observations observations{{}, table.values(Eigen::all, others), table.values.col(value)};
  for (const int column : others) {
    const std::string& heading = observations.headings.emplace_back(table.names[column]);
    observations.names.push_back(heading.empty() ? fmt::format("x{}", column) : heading);
  }
  return observations;
}

Matrix PointsFrom(const Arguments& arguments, const std::vector<std::string>& features) {
  const std::string path = arguments.Text("at");
  const NamedMatrix table = LoadColumns(path, TableOptionsFrom(arguments));
  const auto unnamed = [](const std::vector<std::string>& names) {
    return std::ranges::all_of(names, &std::string::empty);
  };
  if (unnamed(table.names) || unnamed(features)) {
    if (table.names.size() != features.size())
      Refuse("{}: has {}, but the data have {}", path, Count(std::ssize(table.names), "column"),
             Count(std::ssize(features), "feature"));
    return table.values;
  }
  std::vector<int> columns;
  for (const std::string& feature : features) {
    columns.push_back(ColumnNamed(table.names, feature));
    if (columns.back() < 0)
      Refuse("{}: no column is named '{}', as a feature of the data is; it has {}", path,
             Printable(feature), Listed(table.names));
  }
  if (table.names == features) return table.values;
  return table.values(Eigen::all, columns);
}

CsvTable PredictionTable(const std::vector<std::string>& features, const Matrix& at,
                         const std::vector<std::pair<std::string, Vector>>& columns) {
  CsvTable table{features, {}};
  for (Index i = 0; i < at.rows(); ++i) table.rows.emplace_back(at.row(i).begin(), at.row(i).end());
  for (const auto& column : columns) {
    table.heading.push_back(column.first);
    for (Index i = 0; i < at.rows(); ++i) table.rows[i].emplace_back(column.second[i]);
  }
  return table;
}

}  // namespace spu::cli
