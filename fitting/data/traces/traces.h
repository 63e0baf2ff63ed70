#pragma once

#include "spu/linalg/matrix.h"

/// A trace is a signal that a model predicts point by point, such as a ring-down or a sweep. Noise
/// only gets in its way, so it is fitted by least squares, with weights from its own residuals.
namespace spu {

/// How the numbers of some traces of equal length lie in one column: trace by trace, and in a
/// complex trace all the real parts ahead of the imaginary ones. Each such run is a strand.
struct TraceLayout {
  Index points = 0;
  Index traces = 1;
  bool complex = false;
  /// Whether it goes along the frequency. Its noise may then grow with its size.
  bool response = false;

  Index Parts() const { return complex ? 2 : 1; }
  Index Strands() const { return traces * Parts(); }
  Index Rows() const { return points * Strands(); }
};

/// From a column for each complex trace to that one column, and back.
inline Vector Stacked(const ComplexMatrix& traces) {
  Matrix strands(2 * traces.rows(), traces.cols());
  strands << traces.real(), traces.imag();
  return strands.reshaped();
}

inline ComplexMatrix Unstacked(const Vector& column, const TraceLayout& layout) {
  const auto strands = column.reshaped(layout.Parts() * layout.points, layout.traces);
  ComplexMatrix traces = strands.topRows(layout.points).cast<Complex>();
  if (layout.complex) traces.imag() = strands.bottomRows(layout.points);
  return traces;
}

}  // namespace spu
