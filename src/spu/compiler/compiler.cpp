#include "spu/compiler/compiler.h"

#include "spu/base/error.h"
#include "spu/base/notices.h"
#include "spu/board/bench_limits.h"
#include "spu/board/doubts.h"
#include "spu/compiler/board_candidates.h"
#include "spu/compiler/circuit_candidates.h"
#include "spu/compiler/mixture.h"
#include "spu/compiler/paper_method.h"
#include "spu/linalg/dense.h"
#include "spu/readout/direct_paths.h"
#include "spu/readout/readout.h"
#include "spu/readout/safe_settings.h"

namespace spu {
namespace {

/// A covariance needs each source's density, and an end to every probe's spectrum.
void RequireLimitedNoise(Device circuit, const Setting& setting) {
  RequirePredictable(circuit);
  if (const auto probes = AssumeBandwidths(circuit, setting); !probes.empty())
    Refuse("{}; give the circuit's probes their bandwidth_hz", DirectPathRemark(circuit, probes));
}

/// A board that was fitted with no look at its gate may have either kind. They agree only at the
/// levels 0 and 1.
Device WithSureLevels(Device device) {
  if (!device.fit || !HasLevelsBetween(device) ||
      device.noise_source.value().gate != NoiseSource::Gate::kUnknown)
    return device;
  Warn(
      "the fit has not seen which gate the noise has, so only the levels 0 and 1 are used; spu "
      "characterize measures it, or state noise_source.gate");
  device.limits.noise_levels = 2;
  return device;
}

compiler::Mixture MixtureFor(const Device& device, const Target& target,
                             const CompileOptions& options) {
  const Matrix wanted = UnitDiagonal(target.matrix);
  if (!device.circuit) {
    compiler::BoardCandidates maker(device, wanted, target.is_covariance);
    return compiler::FindMixture(maker, wanted, target.is_covariance, options);
  }
  const SettingSpace space(device);
  RequireLimitedNoise(device, space.At(space.Rest()));
  compiler::CircuitCandidates maker(space, device.UsableChannels(),
                                    compiler::CircuitCandidates::OfNoise(device), wanted,
                                    target.is_covariance, options);
  return compiler::FindMixture(maker, wanted, target.is_covariance, options);
}

Program MixedProgram(const Device& device, const Target& target, const CompileOptions& options) {
  const compiler::Mixture mixture = MixtureFor(device, target, options);
  const Vector root = target.matrix.diagonal().cwiseSqrt();
  const Vector common =
      mixture.gain.cwiseProduct(target.is_covariance ? root : root.cwiseInverse());
  Program program{0, {}, target.is_covariance && !device.circuit};
  for (const compiler::Candidate& candidate : mixture.candidates) {
    const Vector gain = candidate.gain.cwiseProduct(common);
    program.steps.push_back({mixture.weights[std::ssize(program.steps)],
                             candidate.setting,
                             candidate.cells,
                             {gain.begin(), gain.end()}});
  }
  return program;
}

}  // namespace

Matrix HeldMatrix(const Device& device, const Setting& setting, bool is_covariance) {
  if (device.circuit) RequireLimitedNoise(device, setting);
  const Target held{ReadCovariance(device, setting)};
  if (is_covariance) return held.matrix;
  At("the channels have no precision, as one is silent or follows the others",
     [&] { held.Validate(); });
  return held.DigitalCovariance();
}

Compilation Compile(const Device& device, const Target& target, const CompileOptions& given) {
  CompileOptions options = given;
  device.Validate();
  if (options.paper_method) RequireBoard(device, "the paper's method");
  target.Validate();
  if (options.tolerance == 0) options.tolerance = target.tolerance;
  if (!(options.tolerance > 0) || options.most_steps < 1)
    Refuse("the tolerance and the number of steps must be positive");
  if (options.paper_method && target.is_covariance)
    Refuse("the paper's method takes a precision matrix");
  WarnOfFailedFit(device);
  const Device effective = WithEffectiveCells(device);
  Program program = options.paper_method
                        ? Program{0, {compiler::PaperStep(effective, target.matrix)}}
                        : MixedProgram(WithSureLevels(effective), target, options);
  program.origin = {{target.matrix, target.is_covariance, options.tolerance},
                    device.name,
                    ProgramCovariance(effective, program)};
  return AssessProgram(device, std::move(program), options.threads);
}

}  // namespace spu
