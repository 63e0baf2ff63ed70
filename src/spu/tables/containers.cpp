#include "spu/tables/containers.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/tables/column_names.h"
#include "spu/tables/metadata.h"

namespace spu {
namespace {

using Shape = TableOptions::Shape;
using Keys = std::vector<std::string>;

/// Beside the names that text files have for these too, as PicoScope, Tektronix, Keysight and
/// LabVIEW have them.
const Keys kStepKeys = {"tinterval", "spacing", "xinc", "interval", "deltax", "wfincrement", "ts"};
const Keys kRateKeys = {"rate", "sr", "srate", "fsample", "samplingfreq"};

std::string LastName(const std::string& path) { return path.substr(path.rfind('/') + 1); }

/// "S21" for "re(S21)" and "im(S21)".
std::string WithoutPart(const std::string& name) {
  const bool part = (name.starts_with("re(") || name.starts_with("im(")) && name.ends_with(')');
  return part ? name.substr(3, name.size() - 4) : name;
}

/// The unit that is stated for an array or a setting, under it or beside it, or else "".
std::string UnitOf(const Container& container, const std::string& path) {
  for (const auto& [other, text] : container.settings) {
    if (!other.starts_with(path)) continue;
    if (PositionOf(Keys{"/units", "/unit", "_units", "_unit"}, Lower(other.substr(path.size()))) >=
        0)
      return text;
  }
  return "";
}

/// The settings that are true of an array, by their last names, and the nearest first.
std::vector<std::pair<std::string, std::string>> SettingsOf(const Container& container,
                                                            const std::string& array) {
  std::vector<std::pair<std::string, std::string>> own;
  for (const auto& setting : container.settings) {
    if ((array + "/").starts_with(setting.first.substr(0, setting.first.rfind('/') + 1)))
      own.push_back(setting);
  }
  const auto depth = [](const auto& one) {
    return std::count(one.first.begin(), one.first.end(), '/');
  };
  std::stable_sort(own.begin(), own.end(),
                   [&](const auto& a, const auto& b) { return depth(a) > depth(b); });
  Table named{.metadata = own};
  for (auto& setting : named.metadata) setting.first = LastName(setting.first);
  const std::string of_axis = StatedAxisUnit(named);
  for (auto& [key, value] : own) {
    const std::string path = std::exchange(key, Lower(LastName(key)));
    if (PositionOf(kStepKeys, Letters(key)) >= 0) key = "increment";
    if (PositionOf(kRateKeys, Letters(key)) >= 0) key = "sample rate";
    if (!IsStepKey(key) && !IsRateKey(key)) continue;
    const std::string unit = UnitOf(container, path);
    const bool of_time = IsStepKey(key) && ParseUnit(of_axis).measure == Measure::kTime;
    value += " " + (unit.empty() && of_time ? of_axis : unit);
  }
  return own;
}

class ContainerReader {
 public:
  ContainerReader(const Container& container, const TableOptions& options)
      : container_(container), options_(options) {
    if (container.arrays.size() > limits::kArrays)
      Refuse("{} arrays are over the limit of {}", container.arrays.size(), limits::kArrays);
    for (const NamedArray& array : container.arrays) {
      names_.push_back(array.name);
      settings_.push_back({.metadata = SettingsOf(container, array.name)});
    }
  }

  Table Read() const {
    const std::vector<size_t> chosen = options_.arrays.empty() ? Plain() : Named();
    const std::vector<std::pair<Path, int64_t>> places = container_.locate(chosen);
    std::vector<BinaryRows> arrays;
    std::vector<TableColumn> columns;
    std::vector<std::string> read;
    for (size_t i = 0; i < chosen.size(); ++i) {
      arrays.push_back(RowsOf(chosen[i], places[i]));
      AddColumns(chosen, chosen[i], arrays.back().columns, columns);
      read.push_back(names_[chosen[i]]);
    }
    Table table = TableOfArrays(container_.format, std::move(arrays), std::move(columns));
    table.metadata = settings_[chosen.back()].metadata;
    table.notes.push_back(fmt::format("{} {} read, with {} each", Printable(Listed(read, 300), 400),
                                      read.size() == 1 ? "is" : "are",
                                      Count(Length(chosen[0]), "row")));
    if (options_.arrays.empty()) {
      std::vector<std::string> left = names_;
      std::erase_if(left, [&](const std::string& name) { return PositionOf(read, name) >= 0; });
      for (const auto& other : container_.others) left.push_back(other.first);
      if (!left.empty()) {
        table.cautions.push_back(fmt::format(
            "{} {} read, and {} left out; --array chooses others", Printable(Listed(read)),
            read.size() == 1 ? "is" : "are", Printable(Listed(left, 200), 300)));
      }
    }
    return table;
  }

 private:
  bool IsVector(size_t i) const {
    return std::min(container_.arrays[i].rows, container_.arrays[i].columns) == 1;
  }

  /// A matrix is taken as it is. Anything else has its samples along its longer side.
  bool Turned(size_t i) const {
    return container_.arrays[i].columns > container_.arrays[i].rows &&
           (options_.shape == Shape::kAny || IsVector(i));
  }

  int64_t Length(size_t i) const {
    return Turned(i) ? container_.arrays[i].columns : container_.arrays[i].rows;
  }

  std::string Setting(size_t i, const Keys& keys) const { return MetadataText(settings_[i], keys); }

  std::vector<size_t> Named() const {
    std::vector<size_t> chosen;
    for (const std::string& given : options_.arrays) {
      const std::string name = given.substr(given.starts_with('/') ? 1 : 0);
      const size_t before = chosen.size();
      for (size_t i = 0; i < names_.size(); ++i) {
        if (names_[i] == name || WithoutPart(names_[i]) == name ||
            names_[i].starts_with(name + "/"))
          chosen.push_back(i);
      }
      if (chosen.size() == before)
        Refuse("there is no array '{}'; the file has {}", Printable(given),
               Printable(Listed(names_, 300), 400));
    }
    return chosen;
  }

  std::vector<size_t> Plain() const {
    std::vector<size_t> all;
    for (size_t i = 0; i < names_.size(); ++i) {
      if (options_.shape != Shape::kOneColumn || IsVector(i)) all.push_back(i);
    }
    if (all.empty()) {
      std::vector<std::string> others;
      for (const auto& [name, what] : container_.others)
        others.push_back(fmt::format("'{}' is {}", name, what));
      Refuse("the file has no {} of numbers{}{}",
             options_.shape == Shape::kOneColumn ? "vector" : "array", others.empty() ? "" : ": ",
             Printable(Listed(others, 300), 400));
    }
    const auto rank = [&](size_t i) {
      return std::pair(options_.shape != Shape::kAny && !IsVector(i), Length(i));
    };
    const size_t longest = *std::max_element(all.begin(), all.end(),
                                             [&](size_t a, size_t b) { return rank(a) < rank(b); });
    if (rank(longest).first) return {longest};
    const std::optional<double> rate = StatedRate(settings_[longest]);
    std::erase_if(all, [&](size_t i) {
      const std::optional<double> own = StatedRate(settings_[i]);
      return Length(i) != Length(longest) || (own && rate && *own != *rate);
    });
    // HDF5 lists by the alphabet, which has ch10 ahead of ch2, and x behind volts.
    if (container_.format == "HDF5")
      std::stable_sort(all.begin(), all.end(), [&](size_t a, size_t b) {
        return strverscmp(WithoutPart(names_[a]).c_str(), WithoutPart(names_[b]).c_str()) < 0;
      });
    std::stable_partition(all.begin(), all.end(),
                          [&](size_t i) { return Lower(LastName(names_[i])) == "x"; });
    return all;
  }

  BinaryRows RowsOf(size_t i, const std::pair<Path, int64_t>& place) const {
    const NamedArray& array = container_.arrays[i];
    const int64_t columns = array.complex ? 2 : Turned(i) ? array.rows : array.columns;
    if (columns > limits::kMatrixSize)
      Refuse("'{}' is {} × {}, and the limit is {} columns", Printable(array.name), array.rows,
             array.columns, limits::kMatrixSize);
    if (options_.shape != Shape::kAny && (array.complex || array.name.starts_with("re(")))
      Refuse("'{}' is complex, where real numbers are needed", Printable(array.name));
    BinaryRows rows{place.first,
                    place.second,
                    array.type,
                    Length(i),
                    static_cast<int>(columns),
                    !array.complex && array.by_columns != Turned(i)};
    // NetCDF's scale holds for values of any type. A scope states the size of its codes even beside
    // floats that are volts already.
    const auto number = [&](const Keys& keys) { return ParseNumber(Setting(i, keys)); };
    rows.scale = number({"scalefactor"}).value_or(1);
    rows.zero = -number({"addoffset"}).value_or(0) / rows.scale;
    if (const auto scale = number({"yinc", "yincrement", "ymult"});
        scale && array.type.kind != 'f') {
      rows.scale = *scale;
      rows.zero = number({"yreference", "yref", "yoff"}).value_or(0) -
                  number({"yorg", "yorigin", "yzero"}).value_or(0) / *scale;
    }
    rows.missing = number({"fillvalue", "missingvalue"});
    return rows;
  }

  void AddColumns(const std::vector<size_t>& chosen, size_t i, int count,
                  std::vector<TableColumn>& columns) const {
    const auto alike = [&](size_t other) { return LastName(names_[other]) == LastName(names_[i]); };
    const bool whole_path =
        std::count_if(chosen.begin(), chosen.end(), alike) > 1 || names_[i].ends_with(')');
    const std::string name = whole_path ? names_[i] : LastName(names_[i]);
    // A group's unit is that of its values, and not that of their axis.
    std::string unit =
        QuantityOfName(name) == Measure::kTime || QuantityOfName(name) == Measure::kFrequency
            ? ""
            : Setting(i, {"yunits", "yunit", "units", "unit"});
    if (const std::string own = UnitOf(container_, names_[i]); !own.empty()) unit = own;
    for (int column = 0; column < count; ++column) {
      if (container_.arrays[i].complex) {
        columns.push_back({fmt::format("{}({})", column == 0 ? "re" : "im", name), unit});
      } else {
        // The name of a matrix says nothing of its columns, of which the first may be a time.
        columns.push_back({count == 1 ? name : "",
                           count == 1 || column > 0 || chosen.size() > 1 || StatedRate(settings_[i])
                               ? unit
                               : ""});
      }
    }
  }

  const Container& container_;
  const TableOptions& options_;
  std::vector<std::string> names_;
  /// For each array, a table that has nothing but the settings that are true of it.
  std::vector<Table> settings_;
};

}  // namespace

Table TableOfContainer(const Container& container, const TableOptions& options) {
  return ContainerReader(container, options).Read();
}

}  // namespace spu
