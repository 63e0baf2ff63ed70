#include "spu/report/page.h"

#include <algorithm>
#include <kainjow/mustache.hpp>

#include "spu/base/text.h"
#include "spu/base/version.h"
#include "spu/report/canvas.h"

namespace spu {
namespace {

namespace mustache = kainjow::mustache;

constexpr const char* kTemplate =
#include "page.html.inc"
    ;

template <typename Item, typename Convert>
mustache::data ListOf(const std::vector<Item>& items, const Convert& convert) {
  mustache::list list;
  for (const Item& item : items) list.emplace_back(convert(item));
  return list;
}

mustache::data Texts(const std::vector<std::string>& texts) {
  return ListOf(texts, [](const std::string& text) { return text; });
}

TextTable WithoutEmptyColumns(TextTable table) {
  for (auto column = std::ssize(table.heading) - 1; column >= 0 && !table.rows.empty(); --column) {
    const auto blank = [&](const std::vector<std::string>& row) {
      return column < std::ssize(row) && row[column].empty();
    };
    if (!std::all_of(table.rows.begin(), table.rows.end(), blank)) continue;
    table.heading.erase(table.heading.begin() + column);
    for (std::vector<std::string>& row : table.rows) row.erase(row.begin() + column);
  }
  return table;
}

mustache::data DataOf(const TextTable& whole) {
  const TextTable table = WithoutEmptyColumns(whole);
  const auto cell = [](const std::string& text) {
    return mustache::object{{"text", text}, {"long", text.size() > 40}};
  };
  const auto row = [&](const std::vector<std::string>& cells) {
    return mustache::object{{"cells", ListOf(cells, cell)}};
  };
  return mustache::object{{"names", Texts(table.heading)}, {"rows", ListOf(table.rows, row)}};
}

}  // namespace

std::string TextTable::Plain() const {
  std::vector<std::vector<std::string>> all = rows;
  if (!heading.empty()) all.insert(all.begin(), heading);
  std::vector<size_t> widths;
  for (std::vector<std::string>& row : all) {
    widths.resize(std::max(widths.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i)
      widths[i] = std::max(widths[i], Width(row[i] = Printable(row[i], 400)));
  }
  std::string text;
  for (const std::vector<std::string>& row : all) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i)
      line += row[i] + std::string(widths[i] + 2 - Width(row[i]), ' ');
    text += line.substr(0, line.find_last_not_of(' ') + 1) + "\n";
  }
  return text;
}

std::string Page::Html(bool fragment) const {
  const auto section = [](const PageSection& one) {
    return mustache::object{{"heading", one.heading},
                            {"paragraphs", Texts(one.paragraphs)},
                            {"tables", ListOf(one.tables, DataOf)},
                            {"figures", Texts(one.figures)},
                            {"width", std::to_string(one.figure_width)}};
  };
  mustache::mustache page(kTemplate);
  page.set_custom_escape(Escaped);
  return page.render(mustache::object{{"title", title},
                                      {"verdict", verdict},
                                      {"good", good},
                                      {"fragment", fragment},
                                      {"sections", ListOf(sections, section)},
                                      {"version", Version()}});
}

}  // namespace spu
