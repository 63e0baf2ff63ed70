#pragma once

#include "fitting/data/traces/measurement.h"
#include "spu/board/run.h"
#include "tools/cli/command.h"

/// How a file was recorded. Each of these flags holds for all of a fit's files, unless it follows
/// one file's name: "ring.csv,response=ringdown,at=cell3".
namespace spu::cli {

Flags MeasurementFlags();
/// For a run among the operands.
Flag LeaveOutFlag();

/// A file among the operands, with the flags that hold for it.
struct NamedFile {
  NamedFile(const std::string& operand, const Arguments& common);

  /// The names of the channels that are to be fitted.
  std::vector<std::string> ChannelNames() const;
  /// Whether a circuit's fit takes it as noise.
  bool IsNoise() const;
  /// `device` is null for one resonator. Among `several` files, a common flag that is not for this
  /// kind of recording is passed over.
  Measurement For(const Device* device, bool several) const;

  Arguments arguments;
  Recording recording;
  /// The band that was given for this file alone.
  std::optional<Band> band;
};

/// The runs and the files that a command's operands name.
struct GivenData {
  explicit GivenData(const Arguments& arguments);

  /// That of --nominal. Throws UsageError for a board of cells if there is no run.
  Device Nominal(const Arguments& arguments) const;
  /// `device` is null for one resonator.
  std::vector<Measurement> Measurements(const Device* device) const;

  std::vector<Run> runs;
  std::vector<NamedFile> files;
};

}  // namespace spu::cli
