#pragma once

#include <cstdint>

/// The most that spukit takes. docs/formats.md lists them for users.
namespace spu::limits {

constexpr int kCells = 256;
constexpr int kFitCells = 64;
constexpr int kFitGroupCells = 24;
constexpr int kLockedCells = 16;
constexpr int kLockedTaps = 1024;
constexpr int kBanks = 16;
constexpr int kChipsPerSample = 64;
constexpr int kSamplesPerChip = 1024;
constexpr int kDelaySamples = 256;
constexpr int kSkewSamples = 32;
constexpr int kSpurs = 64;
constexpr int kNetlistBytes = 32 << 20;
constexpr int kIncludes = 256;
constexpr int kIncludeDepth = 16;
constexpr int kSubcircuitDepth = 32;
constexpr int kNetlistNodes = 1000;
constexpr int kNetlistElements = 10'000;
constexpr int kFormulaDepth = 200;
constexpr int kFormulaTerms = 1'000'000;
constexpr int kProbes = 24;
constexpr int kControlValues = 1 << 16;
constexpr int kFitValues = 500;
constexpr int kCaptures = 100'000;
constexpr int64_t kSamples = int64_t{1} << 40;
constexpr int kThin = 1'000'000;
constexpr int kChannels = 4096;
constexpr int kSweepPorts = 64;
constexpr int64_t kSweepValues = 1 << 22;
constexpr int64_t kTransientValues = 1 << 23;
constexpr int kSegment = 1 << 24;
constexpr int64_t kCrossSpectrumValues = int64_t{1} << 26;
constexpr int kMatrixSize = 8192;
constexpr int kDriftSize = 1024;
constexpr int kSparseRows = 1 << 20;
constexpr int64_t kSparseEntries = int64_t{kMatrixSize} * kMatrixSize;
constexpr int kIterations = 200'000;
constexpr int kStudyBoards = 10'000'000;
constexpr int kThreads = 1024;
/// The correlations of the largest fit take about 350 MB.
constexpr int64_t kJsonBytes = int64_t{512} << 20;
constexpr int kJsonDepth = 32;
constexpr int64_t kUnpackedBytes = int64_t{64} << 30;
/// Beyond so many bytes, a file may unpack to no more than so many times its own size.
constexpr int64_t kFreelyUnpackedBytes = int64_t{256} << 20, kUnpackedRatio = 200;
constexpr int kArrays = 10'000;
constexpr int kLineBytes = 1 << 20;

}  // namespace spu::limits
