#include <fmt/format.h>

#include <array>
#include <numbers>

#include "spu/report/canvas.h"
#include "spu/report/plot.h"

namespace spu {
namespace {

/// Marks differ in line as well as in colour, so that they survive grey print.
struct Look {
  const char* name;
  const char* colour;
  const char* fill;
  const char* line;
};

const Look& LookOf(Ring::Mark mark) {
  static constexpr std::array<Look, 4> kLooks = {{
      {"healthy", "#56b4e9", "#fff", R"( stroke-width="1.3")"},
      {"note", "#e69f00", "#fdf0d5", R"( stroke-width="3" stroke-dasharray="7 3")"},
      {"fault", "#d55e00", "#f3b48a", R"( stroke-width="5")"},
      {"untested", "#999", "#eee", R"( stroke-width="1.3" stroke-dasharray="2 4")"},
  }};
  return kLooks.at(static_cast<size_t>(mark));
}

}  // namespace

std::string Svg(const Ring& ring) {
  Canvas canvas(ring.title, 326);
  const auto count = static_cast<double>(ring.nodes.size());
  const auto place = [&](int node) {
    return Complex(Canvas::kWidth / 2.0, 162) +
           std::polar(114.0, 2 * std::numbers::pi * (node / count - 0.25));
  };
  int column = 0;
  for (const Ring::Mark mark :
       {Ring::Mark::kUntested, Ring::Mark::kGood, Ring::Mark::kNote, Ring::Mark::kFault}) {
    const Look& look = LookOf(mark);
    for (const Ring::Link& link : ring.links) {
      if (link.mark == mark)
        canvas.Line(place(link.a).real(), place(link.a).imag(), place(link.b).real(),
                    place(link.b).imag(), look.colour, look.line);
    }
    const double left = 35 + 100 * column++;
    canvas.Line(left, 310, left + 24, 310, look.colour, look.line);
    canvas.Text(left + 29, 314, look.name, "start");
  }
  for (int node = 0; node < std::ssize(ring.nodes); ++node) {
    const Look& look = LookOf(ring.nodes[node]);
    canvas.Raw(
        fmt::format(R"(<circle cx="{:.1f}" cy="{:.1f}" r="{:.1f}" fill="{}" stroke="{}"{}/>)",
                    place(node).real(), place(node).imag(), std::min(16.0, 330 / count), look.fill,
                    look.colour, look.line));
    if (count <= 40) canvas.Text(place(node).real(), place(node).imag() + 4, std::to_string(node));
  }
  return canvas.Finish();
}

}  // namespace spu
