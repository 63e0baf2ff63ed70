#include "spu/report/plot.h"

#include <fmt/format.h>

#include <limits>
#include <set>
#include <utility>

#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/report/canvas.h"

namespace spu {
namespace {

using Style = Series::Style;

constexpr double kLeft = 62, kRight = Canvas::kWidth - 16;

/// Maps an axis's values to the picture.
class Scale {
 public:
  Scale(Axis axis, double from, double to) : axis_(std::move(axis)), from_(from), to_(to) {}

  bool Shows(double value) const {
    return std::isfinite(value) && (!axis_.logarithmic || value > 0);
  }
  void Include(double value) {
    low_ = std::min(low_, Warp(value));
    high_ = std::max(high_, Warp(value));
  }

  /// How much of its values one unit of the picture spans, and a way to make that more.
  double Step() const { return (high_ - low_) / std::abs(to_ - from_); }
  void Widen(double step) {
    const double more = (step - Step()) * std::abs(to_ - from_) / 2;
    low_ -= more;
    high_ += more;
  }

  void Settle(double margin) {
    if (low_ > high_) low_ = high_ = 0;
    const double pad = high_ - low_ > 1e-9 * std::abs(high_)
                           ? margin * (high_ - low_)
                           : std::max(0.05 * std::abs(high_), high_ == 0 ? 1.0 : 0.0);
    if (low_ != 0 || axis_.logarithmic) low_ -= pad;
    high_ += pad;
    if (axis_.logarithmic) low_ = std::max(low_, high_ - 14);
    // An axis with even ticks takes one prefix into its label, and shows plain numbers.
    const double size =
        axis_.logarithmic ? std::pow(10, high_) : std::max(std::abs(low_), std::abs(high_));
    if (InDecades() || axis_.unit == "%" || (axis_.unit.empty() && size > 1e-3 && size < 1e5))
      return;
    factor_ = std::pow(1000.0, std::floor(std::log10(size) / 3));
    const std::string one = FormatSi(factor_, axis_.unit, 1);
    axis_.unit = one.starts_with("1 ") ? one.substr(2) : one;
  }

  double Place(double value) const {
    return from_ + (to_ - from_) * std::clamp((Warp(value) - low_) / (high_ - low_), 0.0, 1.0);
  }
  std::string Label() const {
    return axis_.unit.empty() ? axis_.label : fmt::format("{} ({})", axis_.label, axis_.unit);
  }

  std::vector<std::pair<double, std::string>> Ticks() const {
    std::vector<std::pair<double, std::string>> ticks;
    const double span = high_ - low_;
    if (InDecades()) {
      const int stride = static_cast<int>(span / 6) + 1;
      for (int decade = static_cast<int>(std::floor(low_)); decade <= high_; ++decade) {
        for (const int digit : {1, 2, 5}) {
          const double value = digit * std::pow(10.0, decade);
          if (Warp(value) < low_ || Warp(value) > high_ || decade % stride != 0 ||
              (digit > 1 && span > 2.2))
            continue;
          ticks.emplace_back(value, LogTick(value, digit, decade));
        }
      }
      return ticks;
    }
    const double low = axis_.logarithmic ? std::pow(10, low_) : low_,
                 high = axis_.logarithmic ? std::pow(10, high_) : high_;
    const double rough = (high - low) / 5, power = std::pow(10.0, std::floor(std::log10(rough)));
    const double step = power * (rough / power < 1.5   ? 1
                                 : rough / power < 3.5 ? 2
                                 : rough / power < 7.5 ? 5
                                                       : 10);
    for (auto i = std::llround(std::ceil(low / step));
         static_cast<double>(i) * step <= high && ticks.size() < 12; ++i) {
      ticks.emplace_back(static_cast<double>(i) * step,
                         fmt::format("{:.7g}", static_cast<double>(i) * step / factor_));
    }
    return ticks;
  }

 private:
  bool InDecades() const { return axis_.logarithmic && high_ - low_ > 1; }
  double Warp(double value) const { return axis_.logarithmic ? std::log10(value) : value; }

  std::string LogTick(double value, int digit, int decade) const {
    if (decade >= -2 && decade < 3) return fmt::format("{:g}", value);
    if (axis_.unit.find("²") != std::string::npos || (axis_.unit.empty() && decade < 0) ||
        std::abs(decade) > 12)
      return fmt::format("{}e{}", digit, decade);
    std::string text = FormatSi(value, "x", 1);
    std::erase_if(text, [](char letter) { return letter == 'x' || letter == ' '; });
    return text;
  }

  Axis axis_;
  double from_, to_, factor_ = 1;
  double low_ = std::numeric_limits<double>::infinity(),
         high_ = -std::numeric_limits<double>::infinity();
};

std::string Stroke(Style style) {
  return style == Style::kDashed   ? R"( stroke-width="1.5" stroke-dasharray="5 3")"
         : style == Style::kPoints ? R"( stroke-width="4.5" stroke-linecap="round")"
         : style == Style::kBars   ? R"( stroke-width="7" opacity=".55")"
                                   : R"( stroke-width="1.6")";
}

void Draw(const Series& series, const std::string& colour, const Scale& x, const Scale& y,
          Canvas& canvas) {
  constexpr Index kLongSeries = 1000;
  std::string path;
  int64_t column = 0;
  std::set<int64_t> rows_in_column;
  bool broken = true;
  for (Index i = 0; i < series.x.size(); ++i) {
    if (!x.Shows(series.x[i]) || !y.Shows(series.y[i])) {
      broken = true;
      continue;
    }
    const double across = x.Place(series.x[i]), up = y.Place(series.y[i]);
    // Points that fall on one another are drawn once, which keeps a long series small.
    if (std::exchange(column, std::lround(across)) != std::lround(across)) rows_in_column.clear();
    if (series.x.size() > kLongSeries && !rows_in_column.insert(std::lround(up / 2)).second)
      continue;
    path += fmt::format("{}{:.1f} {:.1f}", broken || series.style >= Style::kPoints ? 'M' : 'L',
                        across, up);
    if (series.style == Style::kPoints) path += "h0";
    if (series.style == Style::kBars) path += fmt::format("V{:.1f}", y.Place(0));
    if (series.sigma.size() > 0 && y.Shows(series.y[i] - series.sigma[i]))
      canvas.Line(across, y.Place(series.y[i] - series.sigma[i]), across,
                  y.Place(series.y[i] + series.sigma[i]), colour);
    broken = false;
  }
  std::string stroke = Stroke(series.style);
  if (series.style == Style::kBars && series.x.size() > 1) {
    stroke = fmt::format(R"( stroke-width="{:.1f}" opacity=".55")",
                         0.9 * (x.Place(series.x[1]) - x.Place(series.x[0])));
  }
  if (series.style == Style::kPoints && series.x.size() > 200)
    stroke = R"( stroke-width="2.2" stroke-linecap="round" opacity=".6")";
  canvas.Raw(fmt::format(R"(<path d="{}" fill="none" stroke="{}"{}/>)", path, colour, stroke));
}

std::string ColourOf(const Plot& plot, const Series& series) {
  return Canvas::Colour(series.colour >= 0 ? series.colour
                                           : static_cast<int>(&series - plot.series.data()));
}

/// Returns the top of the space that is left.
double DrawLegend(const Plot& plot, Canvas& canvas) {
  double across = kRight, down = 20;
  for (const Series& series : plot.series) {
    if (series.name.empty()) continue;
    const std::string name = Printable(series.name, 45);
    const double width = 30 + 6.6 * static_cast<double>(name.size());
    if (across + width > kRight) {
      across = kLeft;
      down += 15;
    }
    const bool point = series.style == Style::kPoints;
    canvas.Line(across + (point ? 8 : 0), down - 4, across + (point ? 8 : 16), down - 4,
                ColourOf(plot, series), Stroke(series.style));
    canvas.Text(across + 20, down, name, "start");
    across += width;
  }
  return down + 8;
}

}  // namespace

std::string Svg(const Plot& plot) {
  Canvas canvas(plot.title, plot.height);
  const double top = DrawLegend(plot, canvas), bottom = plot.height - 40;
  Scale x(plot.x, kLeft, kRight), y(plot.y, bottom, top);
  for (const Series& series : plot.series) {
    for (Index i = 0; i < series.x.size(); ++i) {
      if (!x.Shows(series.x[i]) || !y.Shows(series.y[i])) continue;
      x.Include(series.x[i]);
      y.Include(series.y[i]);
      if (series.sigma.size() == 0) continue;
      for (const double end : {series.y[i] - series.sigma[i], series.y[i] + series.sigma[i]}) {
        if (y.Shows(end)) y.Include(end);
      }
    }
    if (series.style == Style::kBars) y.Include(0);
  }
  if (plot.to_scale) {
    const double step = std::max(x.Step(), y.Step());
    x.Widen(step);
    y.Widen(step);
  }
  x.Settle(plot.to_scale ? 0.06 : 0.03);
  y.Settle(0.06);
  for (const auto& tick : x.Ticks()) {
    canvas.Line(x.Place(tick.first), top, x.Place(tick.first), bottom, "#e6e6e6");
    canvas.Text(x.Place(tick.first), bottom + 15, tick.second);
  }
  for (const auto& tick : y.Ticks()) {
    canvas.Line(kLeft, y.Place(tick.first), kRight, y.Place(tick.first), "#e6e6e6");
    canvas.Text(kLeft - 5, y.Place(tick.first) + 4, tick.second, "end");
  }
  canvas.Raw(fmt::format(R"(<path d="M{} {}V{}H{}" fill="none" stroke="#555"/>)", kLeft, top,
                         bottom, kRight));
  canvas.Text((kLeft + kRight) / 2, bottom + 33, x.Label());
  canvas.Text(-(top + bottom) / 2, 13, y.Label(), "middle", R"svg( transform="rotate(-90)")svg");
  for (const Series& series : plot.series) Draw(series, ColourOf(plot, series), x, y, canvas);
  return canvas.Finish();
}

Series Histogram(const Vector& values, int bins, std::string name) {
  Series series{std::move(name), {}, {}, Style::kBars};
  if (values.size() == 0) return series;
  const double low = values.minCoeff();
  double width = std::max((values.maxCoeff() - low) / bins, 1e-9 * std::abs(low) + 1e-300),
         step = width;
  // Bins of a whole number of an ADC's codes, or some would hold one code more than others.
  for (Index i = 1; i < values.size(); ++i)
    step = values[i] == values[i - 1] ? step : std::min(step, std::abs(values[i] - values[i - 1]));
  width = std::ceil(width / step) * step;
  const auto place = [&](double value) {
    return static_cast<Index>((value - low + step / 2) / width);
  };
  const Index count = place(values.maxCoeff()) + 1;
  series.x = low + (width - step) / 2 +
             width * Eigen::ArrayXd::LinSpaced(count, 0, static_cast<double>(count - 1));
  series.y.setZero(count);
  for (const double value : values)
    series.y[place(value)] += 1 / (width * static_cast<double>(values.size()));
  return series;
}

Vector AsVector(const std::vector<double>& values) {
  return Eigen::Map<const Vector>(values.data(), std::ssize(values));
}

}  // namespace spu
