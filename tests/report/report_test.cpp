#include "spu/report/page.h"
#include "spu/report/plot.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

TEST(Report, TextStaysText) {
  const std::string text = "<img src=x>\"&{{title}}";
  const Plot plot{text, {text, text}, {text}, {{text, Vector::Ones(2), Vector::Ones(2)}}};
  const std::string html =
      Page{text,
           text,
           true,
           {{text,
             {text},
             {{{text}, {{text}}}},
             {Svg(plot), Svg(HeatMap{text, Matrix::Ones(1, 1), text, text, text})}}}}
          .Html();
  EXPECT_FALSE(Contains(html, "<img"));
  EXPECT_TRUE(Contains(html, "&#60;img src=x&#62;&#34;&#38;{{title}}"));
}

TEST(Report, PlotsSurviveAnyValuesAndCarryUnits) {
  const Vector odd = (Vector(4) << 0, -1, std::nan(""), 1e300 * 1e300).finished();
  for (const bool logarithmic : {false, true}) {
    const std::string svg = Svg(Plot{
        "t", {"x", "", logarithmic}, {"y", "", logarithmic}, {{"s", odd, odd}, {"empty", {}, {}}}});
    EXPECT_FALSE(Contains(svg, "nan") || Contains(svg, "inf"));
  }
  EXPECT_TRUE(Contains(
      Svg(Plot{
          "t", {"frequency", "Hz"}, {"y"}, {{"", Vector::LinSpaced(3, 0, 6e6), Vector::Ones(3)}}}),
      "frequency (MHz)"));
}

TEST(Report, AHistogramOfCodesIsFlatWhereTheyAre) {
  Vector codes(7000);
  for (int i = 0; i < codes.size(); ++i) codes[i] = 0.002 * (i % 70);
  const Series bars = Histogram(codes, 50);
  EXPECT_NEAR(bars.y.minCoeff(), 1 / 0.14, 1e-6);
  EXPECT_NEAR(bars.y.maxCoeff(), 1 / 0.14, 1e-6);
}

TEST(Report, ANarrowLogarithmicAxisKeepsItsTicksShort) {
  const std::string svg =
      Svg(Plot{"t",
               {"x"},
               {"density", "V²/Hz", true},
               {{"", Vector::LinSpaced(2, 0, 1), Vector::LinSpaced(2, 1.2e-9, 1.7e-9)}}});
  EXPECT_TRUE(Contains(svg, "density (1e-9 V²/Hz)"));
  EXPECT_TRUE(Contains(svg, ">1.5<"));
}

}  // namespace
}  // namespace spu::test
