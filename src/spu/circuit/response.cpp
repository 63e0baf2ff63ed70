#include "spu/circuit/response.h"

#include <numbers>

#include "spu/base/indices.h"
#include "spu/circuit/source_shapes.h"

namespace spu {
namespace {

Complex Laplace(double hz) { return {0, 2 * std::numbers::pi * hz}; }

/// The one-sided density of a source's chips, if each had the height 1.
double DensityOfChips(const Model& model, const Source& source, double hz) {
  const double chip_s = 1 / (model.sample_rate_hz * model.chips_per_sample),
               angle = std::numbers::pi * hz * chip_s;
  return 2 * chip_s * source.level * std::pow(std::sin(angle) / angle, 2);
}

}  // namespace

Response::Response(const Model& model, Index parameters, const Band& sloped_band)
    : model_(model),
      parameters_(parameters),
      chip_sources_(std::ssize(model.Sources(true))),
      sloped_band_(sloped_band) {}

void Response::CrossSpectra(double hz, const ComplexMatrix& blocks, ComplexMatrix& spectra) const {
  const Index n = Outputs(), width = BlockWidth(), count = blocks.cols() / width;
  spectra.resize(n, n * count);
  for (Index b = 0; b < count; ++b) spectra.middleCols(b * n, n) = blocks.middleCols(b * width, n);
  Index column = n;
  for (const Source& source : model_.sources) {
    if (!source.chips) continue;
    for (Index b = 0; b < count; ++b) {
      const ComplexMatrix half =
          DensityOfChips(model_, source, hz) *
          blocks.col(b * width + column).lazyProduct(blocks.col(column).adjoint());
      spectra.middleCols(b * n, n) += b == 0 ? half : ComplexMatrix(half + half.adjoint());
    }
    ++column;
  }
}

double PowerOf(const Source& source, double log_of_slope) {
  const double shape = source.slope.value == 0 ? 1 : std::exp(source.slope.value * log_of_slope);
  return source.power.value * source.level * shape;
}

Complex ChipWave(const Model& model, const Source& source, double hz) {
  return ChipSize(model, source) / Complex(1, hz / model.chip_filter_hz);
}

double DensityOf(const Model& model, const Source& source, const Band& sloped_band, double hz) {
  return source.chips ? DensityOfChips(model, source, hz) * std::norm(ChipWave(model, source, hz))
                      : PowerOf(source, LogOfSlope(sloped_band, hz));
}

NodalResponse::NodalResponse(const Model& model, const std::vector<ParameterKey>& parameters,
                             const Band& sloped_band)
    : Response(model, std::ssize(parameters), sloped_band),
      equations_(model.network),
      strengths_(model.sources.size()) {
  const auto note = [&](const Dual& number, double per, size_t item, std::vector<Slope>& slopes) {
    for (const auto& slope : number.slopes) {
      const int parameter = PositionOf(parameters, slope.first);
      if (parameter >= 0 && slope.second != 0)
        slopes.push_back({static_cast<Index>(item), parameter, slope.second / per});
    }
  };
  for (size_t k = 0; k < equations_.Terms().size(); ++k)
    note(equations_.Terms()[k].weight, 1, k, of_terms_);
  for (size_t i = 0; i < model.outputs.size(); ++i)
    note(model.outputs[i].gain, model.outputs[i].gain.value, i, of_gains_);
  Index column = Outputs();
  for (const Source& source : model.sources) {
    note(source.power, source.power.value, drives_.size(), of_powers_);
    note(source.slope, 1, drives_.size(), of_slopes_);
    drives_.push_back(equations_.Drive(source));
    columns_.push_back(source.chips ? column++ : -1);
  }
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

std::vector<std::string> NodalResponse::Contributors() const {
  std::vector<std::string> names;
  for (const Source& source : TheModel().sources) names.push_back(source.name);
  return names;
}

Matrix NodalResponse::Contributions(double hz) {
  Matrix shares = Transfer(hz).cwiseAbs2();
  for (Index j = 0; j < shares.cols(); ++j)
    shares.col(j) *= DensityOf(TheModel(), TheModel().sources[j], SlopedBand(), hz);
  return shares;
}

void NodalResponse::At(double hz, bool derivatives, ComplexMatrix& blocks) {
  const Model& model = TheModel();
  const Index n = Outputs();
  Transfer(hz);
  blocks.setZero(n, BlockWidth() * (derivatives ? 1 + Parameters() : 1));
  const double log_of_slope = LogOfSlope(SlopedBand(), hz);
  for (Index j = 0; j < transfer_.cols(); ++j) {
    const Source& source = model.sources[j];
    strengths_[j] = source.chips ? ChipWave(model, source, hz) : PowerOf(source, log_of_slope);
    if (source.chips) blocks.col(columns_[j]) = transfer_.col(j) * strengths_[j];
    for (Index i = 0; i < n && !source.chips; ++i)
      blocks.col(i) += transfer_.col(j) * (strengths_[j].real() * std::conj(transfer_(i, j)));
  }
  if (derivatives && Parameters() > 0) AddDerivatives(hz, blocks);
}

void NodalResponse::AddDerivatives(double hz, ComplexMatrix& blocks) {
  const Index n = Outputs(), width = BlockWidth();
  const auto block = [&](const Slope& slope) {
    return blocks.middleCols((1 + slope.parameter) * width, width);
  };
  // Each column of a block is the outputs' answer to one drive, for which this solves everywhere.
  forward_.setZero(equations_.Size(), width);
  for (Index j = 0; j < transfer_.cols(); ++j) {
    if (columns_[j] >= 0) drives_[j].AddTo(forward_.col(columns_[j]), strengths_[j]);
    for (Index i = 0; i < n && columns_[j] < 0; ++i)
      drives_[j].AddTo(forward_.col(i), strengths_[j].real() * std::conj(transfer_(i, j)));
  }
  equations_.Solve(forward_);

  // Of the cross spectra H P Hᴴ, these add only the part from the left H. Its adjoint is the rest.
  for (const Slope& slope : of_terms_) {
    const NodalEquations::Term& term = equations_.Terms()[slope.item];
    const Complex admittance = term.stores ? slope.size * Laplace(hz) : slope.size;
    for (Index column = 0; column < width; ++column) {
      const Complex drawn = admittance * term.column.Of(forward_.col(column));
      for (Index i = 0; i < n; ++i) block(slope)(i, column) -= term.row.Of(adjoint_.col(i)) * drawn;
    }
  }
  const auto louder = [&](const Slope& slope, double log_power) {
    const Index j = slope.item;
    if (columns_[j] >= 0) block(slope).col(columns_[j]) += log_power / 2 * blocks.col(columns_[j]);
    for (Index i = 0; i < n && columns_[j] < 0; ++i)
      block(slope).col(i) +=
          transfer_.col(j) * (log_power / 2 * strengths_[j].real() * std::conj(transfer_(i, j)));
  };
  for (const Slope& slope : of_powers_) louder(slope, slope.size);
  for (const Slope& slope : of_slopes_) louder(slope, slope.size * LogOfSlope(SlopedBand(), hz));
  for (const Slope& slope : of_gains_)
    block(slope).row(slope.item) += slope.size * blocks.row(slope.item).head(width);
  for (Index first = width; first < blocks.cols(); first += width) {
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
