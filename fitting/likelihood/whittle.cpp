#include "fitting/likelihood/whittle.h"

#include <numbers>

#include "fitting/likelihood/welch_estimate.h"
#include "spu/base/interrupt.h"
#include "spu/linalg/dense.h"
#include "spu/linalg/hermitian.h"

namespace spu {
namespace {

/// The matrix that takes a packed E to the packed W E Wᴴ. Most of it is zero if W is `lower`
/// triangular.
void PackedCongruence(const ComplexMatrix& w, bool lower, Matrix& map) {
  const Index n = w.rows();
  map.setZero(n * n, n * n);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < n; ++j) {
      // The unit at (i, j) is u e_a e_bᵀ and its adjoint.
      const Index a = std::min(i, j), b = std::max(i, j);
      const Complex unit = i == j  ? Complex(0.5)
                           : i < j ? Complex(1 / std::numbers::sqrt2)
                                   : Complex(0, 1 / std::numbers::sqrt2);
      for (Index r = lower ? a : 0; r < n; ++r) {
        const Complex first = unit * w(r, a), second = std::conj(unit) * w(r, b);
        for (Index c = lower ? std::max(r, b) : r; c < n; ++c) {
          const Complex entry = first * std::conj(w(c, b)) + second * std::conj(w(c, a));
          map(c * n + r, i * n + j) = std::numbers::sqrt2 * entry.imag();
          map(r * n + c, i * n + j) = (r == c ? 1 : std::numbers::sqrt2) * entry.real();
        }
      }
    }
  }
}

/// The derivatives of one bin's packed spectra: by each parameter, and then by each floor.
void SetChanges(const std::vector<Matrix>& spectra, Index first, Index count, Matrix& changes) {
  for (Index p = 0; p + 1 < std::ssize(spectra); ++p) {
    if (count == 1) {
      changes.col(p) = spectra[p + 1].col(first);
    } else {
      changes.col(p) = spectra[p + 1].middleCols(first, count).rowwise().mean();
    }
  }
}

/// Measured spectra may be singular, as they are with fewer averages than channels.
ComplexMatrix Padded(ComplexMatrix measured) {
  measured.diagonal().array() +=
      1e-6 * measured.diagonal().array() + 1e-20 * measured.trace() + 1e-200;
  return measured;
}

/// One channel needs no matrices, which makes a spectrum of many bins far quicker.
std::optional<Term> WhittleOfOne(const View& view, const std::vector<Matrix>& spectra,
                                 bool with_derivatives) {
  if (!(spectra[0].array() > 0).all() || !spectra[0].allFinite()) return std::nullopt;
  const Eigen::ArrayXd inverse = spectra[0].row(0).cwiseInverse();
  Term term{.residuals = Matrix::Zero(1, inverse.size())};
  const Eigen::ArrayXd weights = view.counts.size() > 0
                                     ? Eigen::ArrayXd(view.weight * view.counts)
                                     : Eigen::ArrayXd::Constant(inverse.size(), view.weight);
  if (view.measured.size() > 0) {
    const Eigen::ArrayXd ratios = view.measured.row(0).transpose().array() * inverse;
    term.residuals.row(0) = ratios - 1;
    term.cost = (weights * (ratios - 1 - ratios.max(1e-200).log())).sum();
  }
  if (!with_derivatives) return term;
  Matrix jacobian(inverse.size(), spectra.size());
  for (Index p = 0; p + 1 < jacobian.cols(); ++p)
    jacobian.col(p) = spectra[p + 1].row(0).transpose().array() * inverse;
  jacobian.rightCols(1) = inverse;
  term.gradient = -Product(term.residuals * weights.matrix().asDiagonal(), jacobian).transpose();
  term.information = Gram(weights.sqrt().matrix().asDiagonal() * jacobian);
  return term;
}

/// Where each band starts, and last where they end. Bands are narrow at low frequency, where a
/// spectrum has its corners, and hold enough bins to have a logarithm worth the name.
std::vector<Index> BandEdges(const View& view) {
  constexpr Index kEvenBands = 96, kBandsPerOctave = 12;
  constexpr double kLeastAverages = 16;
  const Index bins = std::ssize(view.bins);
  const auto least =
      static_cast<Index>(kLeastAverages * static_cast<double>(view.Size()) * view.scatter[0]) + 1;
  std::vector<Index> edges = {0};
  while (edges.back() < bins) {
    const Index width =
        std::max(least, std::min(bins / kEvenBands, edges.back() / kBandsPerOctave));
    edges.push_back(edges.back() + 2 * width > bins ? bins : edges.back() + width);
  }
  return edges;
}

}  // namespace

std::optional<Term> Whittle(const View& view, const std::vector<Matrix>& spectra,
                            bool with_derivatives) {
  if (view.Size() == 1) return WhittleOfOne(view, spectra, with_derivatives);
  const Index n = view.Size(), size = n * n, bins = std::ssize(view.bins),
              count = std::ssize(spectra) - 1;
  const bool measured = view.measured.size() > 0;
  const Vector identity = Pack(ComplexMatrix::Identity(n, n));
  Term term{.residuals = Matrix::Zero(size, bins)};
  Matrix jacobian(with_derivatives ? size * bins : 0, count + n),
      changes = Matrix::Zero(size, count + n), map;
  for (Index i = 0; i < n; ++i) changes(view.Row(i), count + i) = 1;
  ComplexMatrix whitener;
  for (Index k = 0; k < bins; ++k) {
    ComplexMatrix root = Unpack(spectra[0].col(k));
    const double log_model = FactorHermitian(root);
    if (!std::isfinite(log_model)) return std::nullopt;
    InvertLower(root, whitener);
    PackedCongruence(whitener, /*lower=*/true, map);
    if (measured) {
      term.residuals.col(k) = map.lazyProduct(view.measured.col(k)) - identity;
      // log det Ŝ only makes the cost zero at a perfect fit, so a singular Ŝ may be padded. Any
      // other must not be, or the cost of nearly coherent channels would turn negative.
      root = Unpack(view.measured.col(k));
      double log_data = FactorHermitian(root);
      if (!std::isfinite(log_data))
        log_data = FactorHermitian(root = Padded(Unpack(view.measured.col(k))));
      term.cost += view.weight * (term.residuals.col(k).dot(identity) + log_model - log_data +
                                  1e-5 * static_cast<double>(n));
    }
    if (!with_derivatives) continue;
    CheckInterrupt();
    SetChanges(spectra, k, 1, changes);
    MultiplyInto(map, changes, 0, jacobian.middleRows(k * size, size));
  }
  if (!std::isfinite(term.cost)) return std::nullopt;
  if (with_derivatives) {
    term.gradient =
        -view.weight * Product(term.residuals.reshaped(1, size * bins), jacobian).transpose();
    term.information = view.weight * Gram(jacobian);
  }
  return term;
}

std::optional<Term> LogDistance(const View& view, const std::vector<Matrix>& spectra,
                                const Vector& floors, bool with_derivatives) {
  // Every band counts as if it were known to this fraction, so that none outweighs the rest.
  constexpr double kBandError = 0.1;
  // Nearly coherent channels would make every valley too narrow to follow, so this share of each
  // one's measured power is added to the data and the model alike.
  constexpr double kLeastIncoherence = 0.003;
  const std::vector<Index> edges = BandEdges(view);
  const Index n = view.Size(), size = n * n, bands = std::ssize(edges) - 1,
              count = std::ssize(spectra) - 1;
  Term term{.residuals = Matrix::Zero(size, bands)};
  Matrix jacobian(with_derivatives ? size * bands : 0, count + n),
      changes = Matrix::Zero(size, count + n), map;
  for (Index i = 0; i < n; ++i) changes(view.Row(i), count + i) = floors[i];
  ComplexMatrix whitener;
  for (Index band = 0; band < bands; ++band) {
    const Index first = edges[band], width = edges[band + 1] - first;
    ComplexMatrix root = Padded(Unpack(view.measured.middleCols(first, width).rowwise().mean())),
                  model = Unpack(spectra[0].middleCols(first, width).rowwise().mean());
    if (n > 1) {
      const ComplexVector blur = kLeastIncoherence * root.diagonal();
      root.diagonal() += blur;
      model.diagonal() += blur;
    }
    FactorHermitian(root);
    InvertLower(root, whitener);
    const ComplexMatrix whitened =
        whitener.lazyProduct(model).eval().lazyProduct(whitener.adjoint());
    if (!whitened.allFinite()) return std::nullopt;
    const HermitianEigen eigen = DecomposeHermitian(whitened);
    if (!(eigen.values[0] > 0)) return std::nullopt;
    const Vector logs = eigen.values.array().log();
    for (Index i = 0; i < n; ++i) term.residuals(view.Row(i), band) = logs[i] / kBandError;
    if (!with_derivatives) continue;
    // In the eigenvectors' basis, the logarithm's derivative scales each entry by a divided
    // difference.
    PackedCongruence(eigen.vectors.adjoint().lazyProduct(whitener), /*lower=*/false, map);
    for (Index entry = 0; entry < size; ++entry) {
      const Index i = entry / n, j = entry % n;
      const double apart = eigen.values[i] - eigen.values[j];
      map.row(entry) *= (std::abs(apart) > 1e-9 * eigen.values[i] ? (logs[i] - logs[j]) / apart
                                                                  : 1 / eigen.values[i]) /
                        kBandError;
    }
    SetChanges(spectra, first, width, changes);
    MultiplyInto(map, changes, 0, jacobian.middleRows(band * size, size));
  }
  term.cost = term.residuals.squaredNorm() / 2;
  if (with_derivatives) {
    term.gradient = Product(term.residuals.reshaped(1, size * bands), jacobian).transpose();
    term.information = Gram(jacobian);
  }
  return term;
}

}  // namespace spu
