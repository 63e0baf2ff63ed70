#pragma once

#include "spu/board/samples.h"
#include "spu/linalg/matrix.h"

namespace spu {

/// A block in volts, one sample to a column.
Matrix VoltColumns(const SampleBlock& block);

/// A whole stream in volts, one sample to a column.
Matrix CollectVolts(const SampleStream& stream);

/// Its first samples, without reading the rest.
Matrix FirstVolts(const SampleStream& stream, int64_t most);

SampleStream FirstSamples(SampleStream stream, int64_t most);
SampleStream ChannelOf(SampleStream stream, int channel);

/// A stream of a matrix that holds one sample to a column.
SampleStream StreamOf(Matrix columns);

}  // namespace spu
