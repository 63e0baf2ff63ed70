#include "fitting/core/least_squares.h"

#include "spu/linalg/dense.h"

namespace spu {

std::vector<Index> EdgesOfEqualInformation(const Matrix& squares) {
  const Vector shares =
      squares * (squares.colwise().sum().array() + 1e-300).inverse().matrix().transpose();
  std::vector<Index> edges = {0};
  const double total = shares.sum();
  double sum = 0;
  for (Index point = 0; point < shares.size(); ++point) {
    sum += shares[point] * policy::kBands / total;
    while (std::ssize(edges) < policy::kBands && sum >= static_cast<double>(edges.size()))
      edges.push_back(point + 1);
  }
  edges.resize(policy::kBands + 1, shares.size());
  return edges;
}

Term LeastSquaresTerm(const Vector& residuals, const Matrix& slopes, Index points) {
  Term term{.cost = residuals.squaredNorm() / 2};
  if (slopes.cols() == 0) return term;
  term.gradient = -slopes.transpose().lazyProduct(residuals);
  term.information = Gram(slopes);
  if (points == 0) return term;
  Matrix squares = Matrix::Zero(points, slopes.cols());
  for (Index row = 0; row < slopes.rows(); ++row)
    squares.row(row % points) += slopes.row(row).cwiseAbs2();
  const std::vector<Index> edges = EdgesOfEqualInformation(squares);
  for (size_t band = 0; band + 1 < edges.size(); ++band) {
    Term& own = term.bands.emplace_back(Term{0, 0 * term.gradient, 0 * term.information});
    for (Index first = edges[band]; first < slopes.rows(); first += points) {
      const Index count = std::min(edges[band + 1] - edges[band], slopes.rows() - first);
      if (count == 0) break;
      own.gradient -=
          slopes.middleRows(first, count).transpose().lazyProduct(residuals.segment(first, count));
      own.information += Gram(slopes.middleRows(first, count));
    }
  }
  return term;
}

}  // namespace spu
