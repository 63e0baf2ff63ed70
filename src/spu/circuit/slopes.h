#pragma once

#include <vector>

#include "spu/circuit/nodal.h"

namespace spu {

/// How the numbers of a model move with some parameters.
struct ModelSlopes {
  /// The derivative of the number of one term, source or output by one of the parameters.
  struct Slope {
    Index item, parameter;
    double size;
  };

  ModelSlopes(const Model& model, const NodalEquations& equations,
              const std::vector<ParameterKey>& parameters);

  Index parameter_count;
  /// Of the weights of the equations' terms.
  std::vector<Slope> of_terms;
  /// Of the sources' log power, slope, log filter pole and lead.
  std::vector<Slope> of_powers, of_slopes, of_filters, of_leads;
  /// Of the outputs' log gain and delay, and of the supply's share.
  std::vector<Slope> of_gains, of_delays, of_supply;
};

}  // namespace spu
