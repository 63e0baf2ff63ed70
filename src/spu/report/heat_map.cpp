#include <fmt/format.h>

#include "spu/base/units.h"
#include "spu/report/canvas.h"
#include "spu/report/plot.h"

namespace spu {
namespace {

constexpr Index kMostSquares = 64;

/// White at 0, to blue at 1 and to vermilion at -1.
std::string Shade(double level) {
  const Eigen::Array3d end = level < 0 ? Eigen::Array3d(213, 94, 0) : Eigen::Array3d(0, 84, 147);
  const Eigen::Array3i rgb = (250 + std::min(1.0, std::abs(level)) * (end - 250)).cast<int>();
  return fmt::format("#{:02x}{:02x}{:02x}", rgb[0], rgb[1], rgb[2]);
}

}  // namespace

std::string Svg(const HeatMap& map) {
  constexpr double kLeft = 56, kTop = 28, kSide = 256;
  const Index stride = (std::max(map.values.rows(), map.values.cols()) - 1) / kMostSquares + 1;
  const Matrix shown =
      map.values(Eigen::seq(0, Eigen::last, stride), Eigen::seq(0, Eigen::last, stride));
  Canvas canvas(stride > 1 ? fmt::format("{} (1 row in {})", map.title, stride) : map.title, 326);
  const Eigen::ArrayXXd finite = shown.array().isFinite().select(shown, 0);
  const double largest = std::max(finite.abs().maxCoeff(), 1e-300),
               lowest = finite.minCoeff() < 0 ? -1 : 0;
  const double width = kSide / static_cast<double>(shown.cols()),
               height = kSide / static_cast<double>(shown.rows());
  for (int i = 0; i < shown.rows(); ++i) {
    for (int j = 0; j < shown.cols(); ++j) {
      canvas.Box(kLeft + j * width, kTop + i * height, width + 0.2, height + 0.2,
                 std::isfinite(shown(i, j)) ? Shade(shown(i, j) / largest) : "#ddd",
                 shown.size() <= 256 && std::isfinite(shown(i, j))
                     ? FormatSi(shown(i, j), map.unit, 3)
                     : "");
    }
  }
  for (int i = 0; i < shown.rows(); i += 1 + static_cast<int>(shown.rows()) / 12)
    canvas.Text(kLeft - 5, kTop + (i + 0.5) * height + 4, std::to_string(i * stride), "end");
  for (int j = 0; j < shown.cols(); j += 1 + static_cast<int>(shown.cols()) / 9)
    canvas.Text(kLeft + (j + 0.5) * width, kTop + kSide + 15, std::to_string(j * stride));
  canvas.Text(kLeft + kSide / 2, kTop + kSide + 33, map.columns_label);
  canvas.Text(-(kTop + kSide / 2), 18, map.rows_label, "middle",
              R"svg( transform="rotate(-90)")svg");
  constexpr int kSteps = 32;
  for (int step = 0; step < kSteps; ++step) {
    canvas.Box(kLeft + kSide + 14, kTop + step * kSide / kSteps, 14, kSide / kSteps + 0.3,
               Shade(1 + (lowest - 1) * (step + 0.5) / kSteps));
  }
  for (const double share : {0.0, 0.5, 1.0}) {
    canvas.Text(kLeft + kSide + 33, kTop + 4 + share * kSide,
                FormatSi(largest * (1 + (lowest - 1) * share), map.unit, 3), "start");
  }
  return canvas.Finish();
}

}  // namespace spu
