#include "spu/report/canvas.h"

#include <fmt/format.h>

#include <array>

#include "spu/base/text.h"

namespace spu {

std::string Escaped(const std::string& text) {
  std::string escaped;
  for (const char letter : Printable(text, text.size())) {
    const bool special = std::string_view("<>&\"'").find(letter) != std::string_view::npos;
    escaped += special ? fmt::format("&#{};", static_cast<int>(letter)) : std::string(1, letter);
  }
  return escaped;
}

Canvas::Canvas(const std::string& title, int height)
    : text_(fmt::format(
          R"(<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {0} {1}" role="img" aria-label="{2}" )"
          R"(font-family="sans-serif" font-size="12" fill="#222"><rect width="{0}" height="{1}" fill="#fff"/>)",
          kWidth, height, Escaped(title))) {
  Text(kWidth / 2.0, 16, Printable(title, 70), "middle", R"( font-weight="bold")");
}

void Canvas::Text(double x, double y, const std::string& text, const char* anchor,
                  const char* extra) {
  text_ += fmt::format(R"(<text x="{:.1f}" y="{:.1f}" text-anchor="{}"{}>{}</text>)", x, y, anchor,
                       extra, Escaped(text));
}

void Canvas::Line(double x1, double y1, double x2, double y2, const std::string& colour,
                  const std::string& extra) {
  text_ += fmt::format(R"(<path d="M{:.1f} {:.1f}L{:.1f} {:.1f}" stroke="{}"{}/>)", x1, y1, x2, y2,
                       colour, extra);
}

void Canvas::Box(double x, double y, double width, double height, const std::string& fill,
                 const std::string& tip) {
  text_ += fmt::format(R"(<rect x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}" fill="{}")", x,
                       y, width, height, fill);
  text_ += tip.empty() ? "/>" : "><title>" + Escaped(tip) + "</title></rect>";
}

std::string Canvas::Colour(int index) {
  constexpr std::array kColours = {"#0072b2", "#d55e00", "#009e73", "#e69f00",
                                   "#cc79a7", "#56b4e9", "#000000", "#999999"};
  return kColours.at(index % kColours.size());
}

}  // namespace spu
