#pragma once

#include <string>

namespace spu {

/// Builds one SVG image, kWidth wide.
class Canvas {
 public:
  static constexpr int kWidth = 440;

  Canvas(const std::string& title, int height);
  void Text(double x, double y, const std::string& text, const char* anchor = "middle",
            const char* extra = "");
  void Line(double x1, double y1, double x2, double y2, const std::string& colour,
            const std::string& extra = "");
  void Box(double x, double y, double width, double height, const std::string& fill,
           const std::string& tip = "");
  void Raw(const std::string& element) { text_ += element; }
  std::string Finish() const { return text_ + "</svg>"; }

  /// Okabe and Ito's colours: blue, vermilion, green, orange, purple, sky, black, grey.
  static std::string Colour(int index);

 private:
  std::string text_;
};

/// For HTML and SVG, with control characters and broken UTF-8 replaced.
std::string Escaped(const std::string& text);

}  // namespace spu
