#include "spu/circuit/response.h"

#include <numbers>

#include "spu/base/indices.h"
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

void Response::ChipsAt(double hz, bool derivatives, ComplexMatrix& waves) {
  ComplexMatrix blocks;
  At(hz, derivatives, blocks);
  waves.resize(blocks.cols() / BlockWidth(), chip_sources_ * Outputs());
  for (Index b = 0; b < waves.rows(); ++b)
    waves.row(b) =
        blocks.middleCols(b * BlockWidth() + Outputs(), chip_sources_).reshaped<Eigen::RowMajor>();
}

void Response::Delay(double hz, ComplexMatrix& spectra) const {
  const Index n = Outputs();
  for (Index entry = 0; entry < n * n; ++entry) {
    const Index i = entry % n, k = entry / n;
    const double skew_s = model_.outputs[i].delay_s.value - model_.outputs[k].delay_s.value;
    if (skew_s == 0 && delay_slopes_.row(i) == delay_slopes_.row(k)) continue;
    const Complex turn = std::exp(Laplace(hz) * skew_s), value = spectra(i, k) *= turn;
    for (Index p = 0; p + 1 < spectra.cols() / n; ++p) {
      Complex& change = spectra(i, (1 + p) * n + k);
      change = change * turn + Laplace(hz) * (delay_slopes_(i, p) - delay_slopes_(k, p)) * value;
    }
  }
}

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
  const Complex wave = ChipSize(model, source) / Complex(1, hz / source.filter_hz.value);
  return source.lead_s.value == 0 ? wave : wave * std::exp(Laplace(hz) * source.lead_s.value);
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
  for (Index i = 0; i < Outputs(); ++i) {
    note(model.outputs[i].gain, model.outputs[i].gain.value, i, of_gains_);
    note(model.outputs[i].delay_s, 1, i, of_delays_);
  }
  for (const Slope& slope : of_delays_) SetDelaySlope(slope.item, slope.parameter, slope.size);
  note(model.supply_share, 1, 0, of_supply_);
  Index chips = 0;
  for (const Source& source : model.sources) {
    note(source.power, source.power.value, drives_.size(), of_powers_);
    note(source.slope, 1, drives_.size(), of_slopes_);
    if (source.chips || source.idle_pin)
      note(source.filter_hz, source.filter_hz.value, drives_.size(), of_filters_);
    note(source.lead_s, 1, drives_.size(), of_leads_);
    drives_.push_back(equations_.Drive(source));
    chip_numbers_.push_back(source.chips ? chips++ : -1);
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

Matrix NodalResponse::Contributions(double hz) {
  Matrix shares = Transfer(hz).cwiseAbs2();
  for (Index j = 0; j < shares.cols(); ++j)
    shares.col(j) *= DensityOf(TheModel(), TheModel().sources[j], SlopedBand(), hz);
  return shares;
}

void NodalResponse::At(double hz, bool derivatives, ComplexMatrix& blocks) {
  const Index n = Outputs(), width = BlockWidth();
  Transfer(hz);
  blocks.setZero(n, width * (derivatives ? 1 + Parameters() : 1));
  const double log_of_slope = LogOfSlope(SlopedBand(), hz);
  for (Index j = 0; j < transfer_.cols(); ++j) {
    if (chip_numbers_[j] >= 0) continue;
    strengths_[j] = PowerOf(TheModel().sources[j], log_of_slope);
    // A netlist has a source for each resistor, so this loop is written out in real numbers.
    const Complex* heard = &transfer_(0, j);
    for (Index i = 0; i < n; ++i) {
      const double real = strengths_[j].real() * heard[i].real(),
                   imaginary = strengths_[j].real() * heard[i].imag();
      for (Index k = 0; k <= i; ++k)
        blocks(k, i) += Complex(heard[k].real() * real + heard[k].imag() * imaginary,
                                heard[k].imag() * real - heard[k].real() * imaginary);
    }
  }
  for (Index i = 0; i < n; ++i) {
    for (Index k = 0; k < i; ++k) blocks(i, k) = std::conj(blocks(k, i));
  }
  if (derivatives && Parameters() > 0 && ChipSources() < transfer_.cols())
    AddNoiseDerivatives(hz, blocks);
  if (ChipSources() == 0) return;
  FindWaves(hz, derivatives, waves_);
  for (Index b = 0; b < waves_.rows(); ++b)
    blocks.middleCols(b * width + n, ChipSources()) =
        waves_.row(b).reshaped<Eigen::RowMajor>(n, ChipSources());
}

void NodalResponse::ChipsAt(double hz, bool derivatives, ComplexMatrix& waves) {
  Transfer(hz);
  FindWaves(hz, derivatives, waves);
}

void NodalResponse::AddNoiseDerivatives(double hz, ComplexMatrix& blocks) {
  const Index n = Outputs(), width = BlockWidth();
  const auto block = [&](const Slope& slope) {
    return blocks.middleCols((1 + slope.parameter) * width, n);
  };
  // Each column of a block is the outputs' answer to one drive, for which this solves everywhere.
  forward_.setZero(equations_.Size(), n);
  for (Index j = 0; j < transfer_.cols(); ++j) {
    for (Index i = 0; i < n && chip_numbers_[j] < 0; ++i)
      drives_[j].AddTo(forward_.col(i), strengths_[j].real() * std::conj(transfer_(i, j)));
  }
  equations_.Solve(forward_);

  // Of the cross spectra H P Hᴴ, these add only the part from the left H. Its adjoint is the rest.
  for (const Slope& slope : of_terms_) {
    const NodalEquations::Term& term = equations_.Terms()[slope.item];
    const Complex admittance = slope.size * term.Shape(Laplace(hz));
    for (Index column = 0; column < n; ++column) {
      const Complex drawn = admittance * term.column.Of(forward_.col(column));
      for (Index i = 0; i < n; ++i) block(slope)(i, column) -= term.row.Of(adjoint_.col(i)) * drawn;
    }
  }
  const auto louder = [&](const Slope& slope, double log_power) {
    const Index j = slope.item;
    for (Index i = 0; i < n && chip_numbers_[j] < 0; ++i)
      block(slope).col(i) +=
          transfer_.col(j) * (log_power / 2 * strengths_[j].real() * std::conj(transfer_(i, j)));
  };
  for (const Slope& slope : of_powers_) louder(slope, slope.size);
  for (const Slope& slope : of_slopes_) louder(slope, slope.size * LogOfSlope(SlopedBand(), hz));
  for (const Slope& slope : of_gains_)
    block(slope).row(slope.item) += slope.size * blocks.row(slope.item).head(n);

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

void NodalResponse::FindWaves(double hz, bool derivatives, ComplexMatrix& waves) {
  waves.setZero(derivatives ? 1 + Parameters() : 1, ChipSources() * Outputs());
  const Model& model = TheModel();
  const double share = model.supply_share.value;
  of_all_pins_.setZero(Outputs());
  for (Index j = 0; j < transfer_.cols(); ++j) {
    if (!IsPin(j)) continue;
    strengths_[j] = ChipWave(model, model.sources[j], hz);
    of_all_pins_ += transfer_.col(j) * strengths_[j];
  }
  for (Index j = 0; j < transfer_.cols(); ++j) {
    for (Index i = 0; i < Outputs() && chip_numbers_[j] >= 0; ++i)
      waves(0, i * ChipSources() + chip_numbers_[j]) =
          (1 + share) * transfer_(i, j) * strengths_[j] - share * of_all_pins_[i];
  }
  if (waves.rows() == 1) return;
  const Changes& changes = ChangesAt(hz);
  for (Index k = 0; k < std::ssize(changes.parameters); ++k)
    waves.row(1 + changes.parameters[k]).reshaped(ChipSources(), Outputs()) +=
        changes.drawn.row(k).transpose().lazyProduct(changes.heard.row(k));
}

const NodalResponse::Changes& NodalResponse::ChangesAt(double hz,
                                                       std::optional<Complex> per_second) {
  const Index n = Outputs(), sources = ChipSources();
  const double share = TheModel().supply_share.value;
  const auto swing = [&](Index pin, Index chips) {
    return chip_numbers_[pin] == chips ? 1 : -share;
  };
  forward_.setZero(equations_.Size(), sources);
  for (Index j = 0; j < transfer_.cols(); ++j) {
    for (Index chips = 0; chips < sources && IsPin(j); ++chips)
      drives_[j].AddTo(forward_.col(chips), swing(j, chips) * strengths_[j]);
  }
  equations_.Solve(forward_);

  const auto count = static_cast<Index>(
      of_terms_.size() + of_powers_.size() + of_filters_.size() + of_leads_.size() +
      of_gains_.size() + of_supply_.size() * (1 + sources) + (per_second ? of_delays_.size() : 0));
  ComplexMatrix &heard = changes_.heard.setZero(count, n),
                &drawn = changes_.drawn.setZero(count, sources);
  changes_.parameters.clear();
  const auto next = [&](const Slope& slope) {
    changes_.parameters.push_back(slope.parameter);
    return std::ssize(changes_.parameters) - 1;
  };
  for (const Slope& slope : of_terms_) {
    const NodalEquations::Term& term = equations_.Terms()[slope.item];
    const Complex admittance = -slope.size * term.Shape(Laplace(hz));
    const Index k = next(slope);
    for (Index j = 0; j < sources; ++j) drawn(k, j) = admittance * term.column.Of(forward_.col(j));
    for (Index i = 0; i < n; ++i) heard(k, i) = term.row.Of(adjoint_.col(i));
  }
  // A source or an output that is scaled changes its own column or row of the waves.
  const auto scale_source = [&](const Slope& slope, Complex factor) {
    const Index k = next(slope), j = slope.item;
    if (!IsPin(j)) return;
    heard.row(k) = transfer_.col(j);
    for (Index chips = 0; chips < sources; ++chips)
      drawn(k, chips) = factor * swing(j, chips) * strengths_[j];
  };
  const auto scale_output = [&](const Slope& slope, Complex factor) {
    const Index k = next(slope);
    heard(k, slope.item) = factor;
    for (Index j = 0; j < transfer_.cols(); ++j) {
      if (chip_numbers_[j] >= 0)
        drawn(k, chip_numbers_[j]) = (1 + share) * transfer_(slope.item, j) * strengths_[j] -
                                     share * of_all_pins_[slope.item];
    }
  };
  for (const Slope& slope : of_powers_) scale_source(slope, slope.size / 2);
  for (const Slope& slope : of_filters_)
    scale_source(slope,
                 slope.size / Complex(1, -TheModel().sources[slope.item].filter_hz.value / hz));
  for (const Slope& slope : of_leads_) scale_source(slope, slope.size * Laplace(hz));
  for (const Slope& slope : of_supply_) {
    // A chip takes from all pins, but not from its own.
    const Index all = next(slope);
    heard.row(all) = of_all_pins_;
    drawn.row(all).setConstant(-slope.size);
    for (Index j = 0; j < transfer_.cols(); ++j) {
      if (chip_numbers_[j] < 0) continue;
      const Index own = next(slope);
      heard.row(own) = transfer_.col(j);
      drawn(own, chip_numbers_[j]) = slope.size * strengths_[j];
    }
  }
  for (const Slope& slope : of_gains_) scale_output(slope, slope.size);
  for (size_t k = 0; per_second && k < of_delays_.size(); ++k)
    scale_output(of_delays_[k], of_delays_[k].size * *per_second);
  return changes_;
}

}  // namespace spu
