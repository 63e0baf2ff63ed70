#pragma once

#include <string>
#include <vector>

#include "spu/circuit/model.h"
#include "spu/ngspice/workers.h"

/// The decks that ngspice's workers are given. None has the outputs' gains.
namespace spu {

/// The external current "i" + k feeds source k, and there is a net for each output.
WorkerDeck TransientDeck(const Model& model);

/// For .ac: a copy of the circuit for each of `sources`, driven by one ampere or one volt of it.
/// The nets are each copy's outputs in turn.
WorkerDeck TransferDeck(const Model& model, const std::vector<Source>& sources);

/// For .noise, which gives only the spectrum of one net, and no cross spectra. Net i · n + k of n²
/// is output i where i = k. Where i < k it is output i plus output k, and where i > k it is
/// output k plus j (f / `unit_hz`) times output i. The cross spectra follow from these.
WorkerDeck NoiseDeck(const Model& model, double unit_hz);

}  // namespace spu
