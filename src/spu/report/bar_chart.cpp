#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/report/canvas.h"
#include "spu/report/plot.h"

namespace spu {

std::string Svg(const BarChart& chart) {
  constexpr int kTop = 34, kRow = 26, kLongestName = 20;
  constexpr double kLeft = 135, kLongestBar = 200;
  Canvas canvas(chart.title, kTop + kRow * static_cast<int>(chart.bars.size()) + 6);
  double largest = 1e-300, y = kTop;
  for (const auto& bar : chart.bars) largest = std::max(largest, bar.second);
  for (const auto& [name, amount] : chart.bars) {
    const double length = kLongestBar * amount / largest;
    canvas.Text(kLeft - 8, y + 12, Printable(name, kLongestName), "end");
    canvas.Box(kLeft, y, length, kRow - 6, Canvas::Colour(0));
    canvas.Text(kLeft + length + 6, y + 12, FormatSi(amount, chart.unit, 2), "start");
    y += kRow;
  }
  return canvas.Finish();
}

}  // namespace spu
