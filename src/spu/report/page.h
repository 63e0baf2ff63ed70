#pragma once

#include <string>
#include <vector>

#include "spu/base/files.h"

namespace spu {

struct TextTable {
  std::vector<std::string> heading;
  std::vector<std::vector<std::string>> rows;

  /// In aligned columns, for a terminal.
  std::string Plain() const;
};

struct PageSection {
  std::string heading;
  std::vector<std::string> paragraphs;
  std::vector<TextTable> tables;
  /// From Svg. They alone are not escaped.
  std::vector<std::string> figures;
  /// The figures' least width in pixels, which sets how many go in a row.
  int figure_width = 320;
};

inline void AddIfAny(PageSection& section, const TextTable& table) {
  if (!table.rows.empty()) section.tables.push_back(table);
}

/// One HTML file that needs no other, with the verdict first.
struct Page {
  std::string title;
  std::string verdict;
  bool good = true;
  std::vector<PageSection> sections;

  void Add(const std::vector<PageSection>& more) {
    sections.insert(sections.end(), more.begin(), more.end());
  }
  /// A `fragment` goes into another page, such as a notebook, and leaves that one's styles alone.
  std::string Html(bool fragment = false) const;
  void Save(const Path& path) const { WriteFile(path, Html()); }
};

}  // namespace spu
