#pragma once

#include <set>
#include <vector>

#include "spu/circuit/chip_waves.h"

namespace spu {

/// What a model's outputs show at any one frequency, and how that changes with some parameters.
/// The native model gives it from the nodal equations, and ngspice from its own analyses.
class Response {
 public:
  /// The model must outlive this. Sloped sources are flat outside `sloped_band`.
  Response(const Model& model, Index parameters, const Band& sloped_band);
  virtual ~Response() = default;

  /// The one-sided cross spectra E[V Vᴴ] of the Gaussian noise, as square blocks side by side: the
  /// value, and with `derivatives` one more for each parameter.
  virtual void At(double hz, bool derivatives, ComplexMatrix& blocks) = 0;
  /// The responses to waves as high as a chip, with a row for each frequency. The columns go by
  /// output, then by source of chips, and then by block.
  virtual ComplexMatrix ChipsAt(const Vector& hz, bool derivatives) = 0;
  /// The relative error to which its values are smooth.
  virtual double Accuracy() const = 0;

  /// At's blocks as one column for each frequency. With `chips`, those count as the noise that they
  /// amount to.
  ComplexMatrix CrossSpectra(const Vector& hz, bool derivatives, bool chips);

  /// None of these has the outputs' delays. This adds them to one column of CrossSpectra.
  void Delay(double hz, Eigen::Ref<ComplexVector> column) const;
  /// Outputs × parameters: the derivatives of those delays.
  const Matrix& DelaySlopes() const { return delay_slopes_; }

  const Model& TheModel() const { return model_; }
  Index Outputs() const { return std::ssize(model_.outputs); }
  Index ChipSources() const { return chip_sources_; }
  Index Parameters() const { return parameters_; }
  const Band& SlopedBand() const { return sloped_band_; }

 protected:
  void SetDelaySlope(Index output, Index parameter, double slope) {
    delay_slopes_(output, parameter) = slope;
    of_delays_.insert(parameter);
  }

 private:
  const Model& model_;
  Index parameters_, chip_sources_;
  Band sloped_band_;
  Matrix delay_slopes_;
  /// The parameters that move any delay.
  std::set<Index> of_delays_;
};

/// A Gaussian source's one-sided density at a frequency, given LogOfSlope there.
double PowerOf(const Source& source, double log_of_slope);

/// The one-sided density of a source of either kind.
double DensityOf(const Model& model, const Source& source, const Band& sloped_band, double hz);

/// By the adjoint method, which takes two solves for each output, however many sources and
/// parameters there are.
class NodalResponse : public Response {
 public:
  NodalResponse(const Model& model, const std::vector<ParameterKey>& parameters,
                const Band& sloped_band);

  void At(double hz, bool derivatives, ComplexMatrix& blocks) override;
  ComplexMatrix ChipsAt(const Vector& hz, bool derivatives) override;
  double Accuracy() const override { return 0; }
  /// Outputs × sources: the one-sided density that each adds.
  Matrix Contributions(double hz);
  /// Outputs × sources: the volts for one ampere or one volt of each source.
  const ComplexMatrix& Transfer(double hz);

  /// The waves of chips, with their derivatives in factors of single precision.
  ChipWaves<float> FactoredChips(const WaveRequest& request) {
    return {TheModel(), equations_, slopes_, request};
  }

 private:
  /// It follows a call of Transfer at the same frequency.
  void AddNoiseDerivatives(double hz, ComplexMatrix& blocks);

  NodalEquations equations_;
  ModelSlopes slopes_;
  std::vector<Incidence> drives_;
  /// Of each Gaussian source, at the present frequency; 0 for the others.
  Vector powers_;
  ComplexMatrix adjoint_, transfer_, forward_;
};

}  // namespace spu
