#pragma once

#include <string>
#include <vector>

#include "spu/linalg/matrix.h"

/// Figures as SVG text. All text in them is escaped.
namespace spu {

struct Series {
  enum class Style { kLine, kDashed, kPoints, kBars };
  std::string name;  ///< For the legend; "" leaves it out.
  Vector x, y;
  Style style = Style::kLine;
  /// In a palette that is safe for colour-blind readers; -1 goes by the series' position.
  int colour = -1;
  /// If not empty, each point has an error bar of so much on either side.
  Vector sigma;
};

struct Axis {
  std::string label;
  std::string unit;
  bool logarithmic = false;
};

struct Plot {
  std::string title;
  Axis x, y;
  std::vector<Series> series;
  int height = 270;
  /// Whether a unit is as long on both axes, so that a circle looks like one.
  bool to_scale = false;
};

/// Points that are not finite, or not positive on a logarithmic axis, are left out.
std::string Svg(const Plot& plot);

struct HeatMap {
  std::string title;
  /// NaN leaves a square empty. With negative values the colours diverge from 0.
  Matrix values;
  std::string unit;
  std::string rows_label = "cell", columns_label = "cell";
};
std::string Svg(const HeatMap& map);

/// Named amounts as horizontal bars, the first on top.
struct BarChart {
  std::string title, unit;
  std::vector<std::pair<std::string, double>> bars;
};
std::string Svg(const BarChart& chart);

/// Nodes on a ring with links between them.
struct Ring {
  enum class Mark { kGood, kNote, kFault, kUntested };
  struct Link {
    int a, b;
    Mark mark;
  };
  std::string title;
  std::vector<Mark> nodes;
  std::vector<Link> links;
};
std::string Svg(const Ring& ring);

/// Bars of the density of some values.
Series Histogram(const Vector& values, int bins, std::string name = "");

Vector AsVector(const std::vector<double>& values);

}  // namespace spu
