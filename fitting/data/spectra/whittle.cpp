#include "fitting/data/spectra/whittle.h"

#include <numbers>

#include "fitting/core/least_squares.h"
#include "fitting/data/spectra/welch_estimate.h"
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

/// A column for each derivative of the packed spectra, as a mean over some bins.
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
ComplexMatrix Loaded(ComplexMatrix measured) {
  measured.diagonal().array() +=
      1e-6 * measured.diagonal().array() + 1e-20 * measured.trace() + 1e-200;
  return measured;
}

/// Adds the part of some bins to a term. Each row of `jacobian` is whitened, like its residual.
void AddRows(const MatrixView& jacobian, const Vector& residuals, double weight, Term& term) {
  term.gradient -= weight * Product(residuals.transpose(), jacobian).transpose();
  term.information += weight * Gram(jacobian);
}

/// One channel needs no matrices, which makes a spectrum of many bins far quicker.
std::optional<Term> WhittleOfOne(const SpectralDataset& dataset, const std::vector<Matrix>& spectra,
                                 bool in_bands) {
  if (!(spectra[0].array() > 0).all() || !spectra[0].allFinite()) return std::nullopt;
  const Eigen::ArrayXd inverse = spectra[0].row(0).cwiseInverse();
  const Eigen::ArrayXd weights = dataset.counts.size() > 0
                                     ? Eigen::ArrayXd(dataset.weight * dataset.counts)
                                     : Eigen::ArrayXd::Constant(inverse.size(), dataset.weight);
  const Eigen::ArrayXd ratios =
      dataset.measured.size() > 0
          ? Eigen::ArrayXd(dataset.measured.row(0).transpose().array() * inverse)
          : Eigen::ArrayXd::Ones(inverse.size());
  const Eigen::ArrayXd roots = weights.sqrt();
  Matrix jacobian(inverse.size(), spectra.size() - 1);
  for (Index p = 0; p < jacobian.cols(); ++p)
    jacobian.col(p) = spectra[p + 1].row(0).transpose().array() * inverse * roots;
  Term term = LeastSquaresTerm(roots * (ratios - 1), jacobian, in_bands ? ratios.size() : 0);
  term.cost = (weights * (ratios - 1 - ratios.max(1e-200).log())).sum();
  term.residuals = (ratios - 1).transpose();
  return term;
}

/// The edges of a term's bands, by what the channels' own spectra tell.
std::vector<Index> EdgesOfTerm(const SpectralDataset& dataset, const std::vector<Matrix>& spectra) {
  Matrix squares = Matrix::Zero(spectra[0].cols(), std::ssize(spectra) - 1);
  for (Index p = 0; p < squares.cols(); ++p) {
    for (Index i = 0; i < dataset.Size(); ++i)
      squares.col(p) += spectra[p + 1]
                            .row(dataset.Row(i))
                            .cwiseQuotient(spectra[0].row(dataset.Row(i)))
                            .cwiseAbs2()
                            .transpose();
  }
  return EdgesOfEqualInformation(squares);
}

/// A bin's half deviance, from its packed residuals and log det S.
double CostOfBin(const Eigen::Ref<const Vector>& measured, double trace, double log_model) {
  // log det Ŝ only makes the cost zero at a perfect fit, so a singular Ŝ may be loaded. Any other
  // must not be, or the cost of nearly coherent channels would turn negative.
  ComplexMatrix root = Unpack(measured);
  double log_data = FactorHermitian(root);
  if (!std::isfinite(log_data)) log_data = FactorHermitian(root = Loaded(Unpack(measured)));
  return trace + log_model - log_data + 1e-5 * static_cast<double>(root.rows());
}

/// Where each band starts, and last where they end. Bands are narrow at low frequency, where a
/// spectrum has its corners, and hold enough bins to have a logarithm worth the name.
std::vector<Index> BandEdges(const SpectralDataset& dataset) {
  constexpr Index kEvenBands = 96, kBandsPerOctave = 12;
  constexpr double kLeastAverages = 16;
  const Index bins = std::ssize(dataset.bins);
  const auto least = static_cast<Index>(kLeastAverages * static_cast<double>(dataset.Size()) *
                                        dataset.scatter[0]) +
                     1;
  std::vector<Index> edges = {0};
  while (edges.back() < bins) {
    const Index width =
        std::max(least, std::min(bins / kEvenBands, edges.back() / kBandsPerOctave));
    edges.push_back(edges.back() + 2 * width > bins ? bins : edges.back() + width);
  }
  return edges;
}

}  // namespace

std::optional<Term> Whittle(const SpectralDataset& dataset, const std::vector<Matrix>& spectra,
                            bool in_bands) {
  if (dataset.Size() == 1) return WhittleOfOne(dataset, spectra, in_bands);
  // The Jacobian is held for only so many of its rows at a time.
  constexpr Index kRowsAtOnce = 2048;
  const Index n = dataset.Size(), size = n * n, bins = std::ssize(dataset.bins),
              count = std::ssize(spectra) - 1,
              at_once = std::clamp<Index>(kRowsAtOnce / size, 1, bins);
  const Vector identity = Pack(ComplexMatrix::Identity(n, n));
  const Term none{0, Vector::Zero(count), Matrix::Zero(count, count)};
  Term term = none;
  term.residuals.setZero(size, bins);
  const std::vector<Index> edges =
      in_bands && count > 0 ? EdgesOfTerm(dataset, spectra) : std::vector<Index>{0, bins};
  Matrix jacobian(size * at_once, count), changes(size, count), map;
  ComplexMatrix whitener;
  for (size_t b = 0; b + 1 < edges.size(); ++b) {
    Term band = none;
    for (Index k = edges[b], first = k; k < edges[b + 1]; ++k) {
      ComplexMatrix root = Unpack(spectra[0].col(k));
      const double log_model = FactorHermitian(root);
      if (!std::isfinite(log_model)) return std::nullopt;
      InvertLower(root, whitener);
      PackedCongruence(whitener, /*lower=*/true, map);
      if (dataset.measured.size() > 0) {
        term.residuals.col(k) = map.lazyProduct(dataset.measured.col(k)) - identity;
        term.cost += dataset.weight * CostOfBin(dataset.measured.col(k),
                                                term.residuals.col(k).dot(identity), log_model);
      }
      if (count == 0) continue;
      SetChanges(spectra, k, 1, changes);
      MultiplyInto(map, changes, 0, jacobian.middleRows((k - first) * size, size));
      const Index held = k + 1 - first;
      if (held < at_once && k + 1 < edges[b + 1]) continue;
      CheckInterrupt();
      AddRows(jacobian.topRows(held * size), term.residuals.middleCols(first, held).reshaped(),
              dataset.weight, band);
      first = k + 1;
    }
    term.gradient += band.gradient;
    term.information += band.information;
    if (in_bands) term.bands.push_back(std::move(band));
  }
  return term;
}

std::optional<Term> LogDistance(const SpectralDataset& dataset,
                                const std::vector<Matrix>& spectra) {
  // Every band counts as if it were known to this fraction, so that none outweighs the rest.
  constexpr double kBandError = 0.1;
  // Nearly coherent channels would make every minimum too narrow to follow, so this share of each
  // one's measured power is added to the data and the model alike.
  constexpr double kLeastIncoherence = 0.003;
  const std::vector<Index> edges = BandEdges(dataset);
  const Index n = dataset.Size(), size = n * n, bands = std::ssize(edges) - 1,
              count = std::ssize(spectra) - 1;
  Term term{.residuals = Matrix::Zero(size, bands)};
  Matrix jacobian(size * bands, count), changes(size, count), map;
  ComplexMatrix whitener;
  for (Index band = 0; band < bands; ++band) {
    const Index first = edges[band], width = edges[band + 1] - first;
    ComplexMatrix root = Loaded(Unpack(dataset.measured.middleCols(first, width).rowwise().mean())),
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
    for (Index i = 0; i < n; ++i) term.residuals(dataset.Row(i), band) = logs[i] / kBandError;
    if (count == 0) continue;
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
  if (count > 0) {
    term.gradient = Product(term.residuals.reshaped(1, size * bands), jacobian).transpose();
    term.information = Gram(jacobian);
  }
  return term;
}

}  // namespace spu
