#include "spu/circuit/response.h"

#include <numbers>

#include "spu/circuit/source_shapes.h"

namespace spu {
namespace {

Complex Laplace(double hz) { return {0, 2 * std::numbers::pi * hz}; }

/// The one-sided density of a source's chips, if each had the height 1.
double DensityOfChips(const Model& model, const Source& source, double hz) {
  const double chip_s = 1 / model.chip_clock_hz, angle = std::numbers::pi * hz * chip_s;
  return 2 * chip_s * source.level * std::pow(std::sin(angle) / angle, 2);
}

}  // namespace

Response::Response(const Model& model, Index parameters, const Band& sloped_band)
    : model_(model),
      parameters_(parameters),
      chip_sources_(std::ssize(model.Sources(true))),
      sloped_band_(sloped_band),
      delay_slopes_(Matrix::Zero(Outputs(), parameters)) {}

// NOLINTNEXTLINE(performance-unnecessary-value-param): Eigen passes writable views by value.
void Response::Delay(double hz, Eigen::Ref<ComplexVector> column) const {
  const Index n = Outputs();
  Eigen::Map<ComplexMatrix> spectra(column.data(), n, column.size() / n);
  for (Index entry = 0; entry < n * n; ++entry) {
    const Index i = entry % n, k = entry / n;
    const double skew_s = model_.outputs[i].delay_s.value - model_.outputs[k].delay_s.value;
    if (i == k) continue;
    const auto blocks = Eigen::seqN(k, spectra.cols() / n, n);
    if (skew_s != 0) spectra(i, blocks) *= std::exp(Laplace(hz) * skew_s);
    if (blocks.size() == 1) continue;
    for (const Index p : of_delays_)
      spectra(i, (1 + p) * n + k) +=
          Laplace(hz) * (delay_slopes_(i, p) - delay_slopes_(k, p)) * spectra(i, k);
  }
}

ComplexMatrix Response::CrossSpectra(const Vector& hz, bool derivatives, bool chips) {
  const Index n = Outputs(), count = derivatives ? 1 + parameters_ : 1;
  ComplexMatrix all(n * n * count, hz.size()), blocks;
  for (Index k = 0; k < hz.size(); ++k) {
    At(hz[k], derivatives, blocks);
    all.col(k) = Eigen::Map<const ComplexVector>(blocks.data(), blocks.size());
  }
  if (!chips || chip_sources_ == 0) return all;
  const ComplexMatrix waves = ChipsAt(hz, derivatives);
  const std::vector<Source> sources = model_.Sources(true);
  for (Index j = 0; j < chip_sources_; ++j) {
    const Vector densities =
        hz.unaryExpr([&](double one) { return DensityOfChips(model_, sources[j], one); });
    const auto wave = [&](Index i, Index b) {
      return waves.col((i * chip_sources_ + j) * count + b);
    };
    for (Index entry = 0; entry < n * n * count; ++entry) {
      const Index i = entry % n, k = entry / n % n, b = entry / (n * n);
      const ComplexVector half =
          densities.cwiseProduct(wave(i, b).cwiseProduct(wave(k, 0).conjugate()));
      all.row(entry) += half;
      if (b > 0) all.row((b * n + i) * n + k) += half.adjoint();
    }
  }
  return all;
}

double PowerOf(const Source& source, double log_of_slope) {
  const double shape = source.slope.value == 0 ? 1 : std::exp(source.slope.value * log_of_slope);
  return source.power.value * source.level * shape;
}

double DensityOf(const Model& model, const Source& source, const Band& sloped_band, double hz) {
  return source.chips ? DensityOfChips(model, source, hz) * std::norm(ChipWave(model, source, hz))
                      : PowerOf(source, LogOfSlope(sloped_band, hz));
}

NodalResponse::NodalResponse(const Model& model, const std::vector<ParameterKey>& parameters,
                             const Band& sloped_band)
    : Response(model, std::ssize(parameters), sloped_band),
      equations_(model.network),
      slopes_(model, equations_, parameters),
      powers_(Vector::Zero(std::ssize(model.sources))) {
  for (const ModelSlopes::Slope& slope : slopes_.of_delays)
    SetDelaySlope(slope.item, slope.parameter, slope.size);
  for (const Source& source : model.sources) drives_.push_back(equations_.Drive(source));
}

const ComplexMatrix& NodalResponse::Transfer(double hz) {
  const Model& model = TheModel();
  equations_.Factor(Laplace(hz));
  adjoint_.setZero(equations_.Size(), Outputs());
  for (Index i = 0; i < Outputs(); ++i) {
    const Output& output = model.outputs[i];
    Incidence{output.plus, output.minus}.AddTo(adjoint_.col(i), output.gain.value);
  }
  equations_.SolveTransposed(adjoint_);
  transfer_.resize(Outputs(), std::ssize(drives_));
  for (Index j = 0; j < transfer_.cols(); ++j) {
    for (Index i = 0; i < Outputs(); ++i) transfer_(i, j) = drives_[j].Of(adjoint_.col(i));
  }
  return transfer_;
}

Matrix NodalResponse::Contributions(double hz) {
  Matrix shares = Transfer(hz).cwiseAbs2();
  for (Index j = 0; j < shares.cols(); ++j)
    shares.col(j) *= DensityOf(TheModel(), TheModel().sources[j], SlopedBand(), hz);
  return shares;
}

void NodalResponse::At(double hz, bool derivatives, ComplexMatrix& blocks) {
  const Index n = Outputs();
  blocks.setZero(n, n * (derivatives ? 1 + Parameters() : 1));
  if (ChipSources() == powers_.size()) return;
  Transfer(hz);
  const double log_of_slope = LogOfSlope(SlopedBand(), hz);
  for (Index j = 0; j < transfer_.cols(); ++j) {
    if (TheModel().sources[j].chips) continue;
    powers_[j] = PowerOf(TheModel().sources[j], log_of_slope);
    // A netlist has a source for each resistor, so this loop is written out in real numbers.
    const Complex* heard = &transfer_(0, j);
    for (Index i = 0; i < n; ++i) {
      const double real = powers_[j] * heard[i].real(), imaginary = powers_[j] * heard[i].imag();
      for (Index k = 0; k <= i; ++k)
        blocks(k, i) += Complex(heard[k].real() * real + heard[k].imag() * imaginary,
                                heard[k].imag() * real - heard[k].real() * imaginary);
    }
  }
  for (Index i = 0; i < n; ++i) {
    for (Index k = 0; k < i; ++k) blocks(i, k) = std::conj(blocks(k, i));
  }
  if (derivatives && Parameters() > 0) AddNoiseDerivatives(hz, blocks);
}

ComplexMatrix NodalResponse::ChipsAt(const Vector& hz, bool derivatives) {
  // The factors of the derivatives take much room, so they are made for so many frequencies at
  // once.
  constexpr Index kAtOnce = 64;
  const Index n = Outputs(), sources = ChipSources(), count = derivatives ? 1 + Parameters() : 1;
  ComplexMatrix all(hz.size(), n * sources * count);
  for (Index first = 0; first < hz.size() && sources > 0; first += kAtOnce) {
    const Index size = std::min(kAtOnce, hz.size() - first);
    const ChipWaves<double> waves(TheModel(), equations_, slopes_,
                                  {hz.segment(first, size), derivatives});
    Matrix columns(2 * size + ChipWaves<double>::kSpare, sources);
    std::vector<kernels::ProductSum<double>> sums;
    for (Index j = 0; j < sources; ++j) sums.push_back({j, 1, &columns(0, j)});
    for (Index entry = 0; entry < n * count; ++entry) {
      const Index i = entry / count, block = entry % count;
      columns.setZero();
      if (block == 0) columns.topRows(2 * size) = waves.Values().middleCols(i * sources, sources);
      if (block > 0) waves.AddDerivatives(block - 1, i, sums);
      for (Index j = 0; j < sources; ++j) {
        auto wave = all.col((i * sources + j) * count + block).segment(first, size);
        wave.real() = columns.col(j).head(size);
        wave.imag() = columns.col(j).segment(size, size);
      }
    }
  }
  return all;
}

void NodalResponse::AddNoiseDerivatives(double hz, ComplexMatrix& blocks) {
  const Index n = Outputs();
  using Slope = ModelSlopes::Slope;
  const auto block = [&](const Slope& slope) {
    return blocks.middleCols((1 + slope.parameter) * n, n);
  };
  // Each column of a block is the outputs' answer to one drive, for which this solves everywhere.
  forward_.setZero(equations_.Size(), n);
  for (Index j = 0; j < transfer_.cols(); ++j) {
    for (Index i = 0; i < n; ++i)
      drives_[j].AddTo(forward_.col(i), powers_[j] * std::conj(transfer_(i, j)));
  }
  equations_.Solve(forward_);

  // Of the cross spectra H P Hᴴ, these add only the part from the left H. Its adjoint is the rest.
  for (const Slope& slope : slopes_.of_terms) {
    const NodalEquations::Term& term = equations_.Terms()[slope.item];
    const Complex admittance = slope.size * term.Shape(Laplace(hz));
    for (Index column = 0; column < n; ++column) {
      const Complex drawn = admittance * term.column.Of(forward_.col(column));
      for (Index i = 0; i < n; ++i) block(slope)(i, column) -= term.row.Of(adjoint_.col(i)) * drawn;
    }
  }
  const auto louder = [&](const Slope& slope, double log_power) {
    const Index j = slope.item;
    for (Index i = 0; i < n; ++i)
      block(slope).col(i) +=
          transfer_.col(j) * (log_power / 2 * powers_[j] * std::conj(transfer_(i, j)));
  };
  for (const Slope& slope : slopes_.of_powers) louder(slope, slope.size);
  for (const Slope& slope : slopes_.of_slopes)
    louder(slope, slope.size * LogOfSlope(SlopedBand(), hz));
  for (const Slope& slope : slopes_.of_gains)
    block(slope).row(slope.item) += slope.size * blocks.row(slope.item).head(n);

  for (Index first = n; first < blocks.cols(); first += n) {
    for (Index i = 0; i < n; ++i) {
      for (Index k = 0; k <= i; ++k) {
        const Complex sum = blocks(i, first + k) + std::conj(blocks(k, first + i));
        blocks(i, first + k) = sum;
        blocks(k, first + i) = std::conj(sum);
      }
    }
  }
}

}  // namespace spu
