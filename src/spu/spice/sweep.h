#pragma once

#include <vector>

#include "spu/circuit/response.h"
#include "spu/ngspice/workers.h"

namespace spu {

/// Values at frequencies that are even in their logarithm, with a column for each frequency.
struct SpiceSweep {
  Vector frequency_hz;
  ComplexMatrix values;
};

/// By ngspice's .ac, about the operating point: each output's volts, without its gain, for one
/// ampere or one volt of each of `sources` in turn.
SpiceSweep SweepTransfer(SpiceWorkers& workers, const Model& model,
                         const std::vector<Source>& sources, const Band& band, int per_decade);

/// By ngspice's .noise: the cross spectra that the circuit's resistors and semiconductors make.
SpiceSweep SweepNoise(SpiceWorkers& workers, const Model& model, const Band& band, int per_decade);

/// A model's response as ngspice finds it. A circuit that is not linear is linearized at its
/// operating point.
class SpiceResponse : public Response {
 public:
  /// The first model is the one whose response this is. In each of the others, one parameter is
  /// less by `step`, and differences give the derivatives. The models must outlive this.
  /// Outside `band`, the response is taken to be flat below and to fall as 1/f above.
  SpiceResponse(SpiceWorkers& workers, const std::vector<Model>& models, double step,
                const Band& band, const Band& sloped_band);

  void At(double hz, bool derivatives, ComplexMatrix& blocks) override;
  ComplexMatrix ChipsAt(const Vector& hz, bool derivatives) override;
  double Accuracy() const override;

 private:
  struct Swept {
    const Model* model;
    /// The model's sources, but for the resistors, whose noise is in the second sweep.
    std::vector<Source> sources;
    SpiceSweep transfer, noise;
  };

  /// Outputs × sources: the volts for one ampere or one volt of each of a sweep's sources.
  ComplexMatrix TransferOf(const Swept& swept, double hz) const;
  ComplexMatrix NoiseOf(const Swept& swept, double hz) const;

  std::vector<Swept> swept_;
  double step_;
};

/// The band over which ngspice is asked for the response of a model that is sampled.
Band SweptBand(const Model& model);

}  // namespace spu
