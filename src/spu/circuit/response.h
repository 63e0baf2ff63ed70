#pragma once

#include <optional>
#include <vector>

#include "spu/circuit/nodal.h"

namespace spu {

/// What a model's outputs show at any one frequency, and how that changes with some parameters.
/// The native model gives it from the nodal equations, and ngspice from its own analyses.
class Response {
 public:
  /// The model must outlive this. Sloped sources are flat outside `sloped_band`.
  Response(const Model& model, Index parameters, const Band& sloped_band);
  virtual ~Response() = default;

  /// Blocks side by side: the value, and with `derivatives` one more for each parameter. A block
  /// has a row for each output. Its first columns are the one-sided cross spectra E[V Vᴴ] of the
  /// Gaussian noise. Then comes, for each source of chips, the response to a wave as high as a
  /// chip.
  virtual void At(double hz, bool derivatives, ComplexMatrix& blocks) = 0;
  /// The columns of chips alone, which is quicker. `waves` gets a row for the value and for each
  /// derivative, and a column for each source in turn of the first output, then of the second.
  virtual void ChipsAt(double hz, bool derivatives, ComplexMatrix& waves);
  /// The relative error to which its values are smooth.
  virtual double Accuracy() const = 0;

  /// The cross spectra of each of At's blocks, with the chips counted as the noise they amount to.
  void CrossSpectra(double hz, const ComplexMatrix& blocks, ComplexMatrix& spectra) const;

  /// Neither At nor ChipsAt has the outputs' delays. This adds them to cross spectra and their
  /// derivatives, which lie side by side.
  void Delay(double hz, ComplexMatrix& spectra) const;
  /// Outputs × parameters: the derivatives of those delays.
  const Matrix& DelaySlopes() const { return delay_slopes_; }

  const Model& TheModel() const { return model_; }
  Index Outputs() const { return std::ssize(model_.outputs); }
  Index ChipSources() const { return chip_sources_; }
  Index BlockWidth() const { return Outputs() + chip_sources_; }
  Index Parameters() const { return parameters_; }
  const Band& SlopedBand() const { return sloped_band_; }

 protected:
  void SetDelaySlope(Index output, Index parameter, double slope) {
    delay_slopes_(output, parameter) = slope;
  }

 private:
  const Model& model_;
  Index parameters_, chip_sources_;
  Band sloped_band_;
  Matrix delay_slopes_;
};

/// A Gaussian source's one-sided density at a frequency, given LogOfSlope there.
double PowerOf(const Source& source, double log_of_slope);

/// What a source of chips gives, through its filter, for a wave as high as a chip.
Complex ChipWave(const Model& model, const Source& source, double hz);

/// The one-sided density of a source of either kind.
double DensityOf(const Model& model, const Source& source, const Band& sloped_band, double hz);

/// By the adjoint method, which takes two solves for each output, however many sources and
/// parameters there are.
class NodalResponse : public Response {
 public:
  NodalResponse(const Model& model, const std::vector<ParameterKey>& parameters,
                const Band& sloped_band);

  void At(double hz, bool derivatives, ComplexMatrix& blocks) override;
  void ChipsAt(double hz, bool derivatives, ComplexMatrix& waves) override;
  double Accuracy() const override { return 0; }
  /// Outputs × sources: the one-sided density that each adds.
  Matrix Contributions(double hz);
  /// Outputs × sources: the volts for one ampere or one volt of each source.
  const ComplexMatrix& Transfer(double hz);

  /// The derivatives of the waves, as a sum of changes. Each change of a part draws a signal from
  /// every source of chips, and every output hears that signal. So change k adds
  /// heard(k, output) · drawn(k, source) to the derivative by its parameter.
  struct Changes {
    std::vector<Index> parameters;
    ComplexMatrix heard, drawn;
  };
  /// It follows a call of ChipsAt at the same frequency. With `per_second`, the derivative of a
  /// wave by a delay over the wave itself, the outputs' delays are among the changes.
  const Changes& ChangesAt(double hz, std::optional<Complex> per_second = {});

 private:
  /// How one of the model's numbers moves with one of the parameters.
  struct Slope {
    Index item, parameter;
    double size;
  };

  bool IsPin(Index source) const {
    return chip_numbers_[source] >= 0 || TheModel().sources[source].idle_pin;
  }
  /// These two follow a call of Transfer at the same frequency.
  void AddNoiseDerivatives(double hz, ComplexMatrix& blocks);
  void FindWaves(double hz, bool derivatives, ComplexMatrix& waves);

  NodalEquations equations_;
  std::vector<Incidence> drives_;
  /// Of the equations' terms, the sources' log power, slope, log filter pole and lead, and the
  /// outputs' log gain and delay, and the supply's share.
  std::vector<Slope> of_terms_, of_powers_, of_slopes_, of_filters_, of_leads_, of_gains_,
      of_delays_, of_supply_;
  /// For each source: its number among those that play chips, or -1, and its power or its wave.
  std::vector<Index> chip_numbers_;
  ComplexVector strengths_;
  /// What each output shows of a wave on every pin.
  ComplexVector of_all_pins_;
  Changes changes_;
  ComplexMatrix adjoint_, transfer_, forward_, waves_;
};

}  // namespace spu
