#include "tools/cli/circuit_flags.h"

#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/circuit_values.h"
#include "spu/documents/netlist_files.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

std::optional<std::vector<NoisySource>> SourcesFrom(const Arguments& arguments) {
  if (!arguments.Has("source")) return std::nullopt;
  std::vector<NoisySource> sources;
  for (const std::string& word : arguments.Texts("source")) {
    if (word == "none") continue;
    const std::vector<std::string> halves = Split(word, '=');
    const std::vector<std::string> numbers = Split(halves.size() == 2 ? halves[1] : "0", ',');
    const auto density = ParseSi(numbers[0]),
               slope = ParseSi(numbers.size() == 2 ? numbers[1] : "0");
    if (halves.size() > 2 || numbers.size() > 2 || !density || !slope)
      throw UsageError(
          fmt::format("--source: found '{}', expected NAME, NAME=DENSITY or NAME=DENSITY,SLOPE",
                      Printable(word)));
    sources.push_back({halves[0], *density, *slope});
  }
  return sources;
}

bool AreNodes(const std::vector<std::string>& names, const Path& path) {
  const Network network = Expand(Netlist(ReadNetlistText(path, true, SpiceDialect::kPlain)), {});
  try {
    for (const std::string& name : names) {
      // A bare number is more likely a scope's channel than a node.
      if (ParseNumber(name)) return false;
      FindNode(network, ProbeNamed(name).node);
    }
  } catch (const InputError&) {
    return false;
  }
  return true;
}

void SayWhichSources(const Circuit& circuit) {
  std::vector<std::string> names;
  for (const NoisySource& source : circuit.sources) names.push_back(source.name);
  if (names.empty()) return;
  Warn(fmt::format(
      "{} {} taken to be noisy, with a density that is not known; --source names others, or none",
      Listed(names, 80), names.size() == 1 ? "is" : "are"));
}

}  // namespace

Flags CircuitFlags() {
  return {
      {"probe", "NODE[,NODE]...",
       "For a netlist: the node of each channel, in the data's order, or two for a difference"},
      {"source", "NAME[=DENSITY[,SLOPE]]...",
       "For a netlist: a V or I source that is noisy, with its V or A per root hertz; none for "
       "thermal noise alone (default: those with an AC level or a waveform, or else those at 0)"},
      {"bandwidth", "HZ", "For a netlist: the pole of every probe's instrument"},
      {"dialect", "NAME",
       "For a netlist: ngspice, ltspice or pspice, whose meanings it has (default: as its files "
       "show)"}};
}

Flag FreeFlag() {
  return {
      "free", "NAME...",
      "For a circuit: a value to find, such as C1, X1.R2, a .param, V1.density or V1.slope; the "
      "rest keep their tolerances (default: every part, within its tolerance)"};
}

Flag FilteredFlag() {
  return {"filtered", "",
          "For a circuit: an anti-alias filter was in use, so nothing is aliased (default: the "
          "data decide)"};
}

Flag BandFlag() {
  return {"band", "LO:HI",
          "For a file or a circuit: the frequencies to use (default: all, or for one resonator "
          "those that it explains)"};
}

Flags CircuitFitFlags() { return {FreeFlag(), FilteredFlag(), BandFlag()}; }

FitOptions WithCircuitFitFlags(const Arguments& arguments, FitOptions options) {
  options.free = arguments.Texts("free");
  options.filtered = arguments.Has("filtered");
  if (arguments.Has("band")) options.band = arguments.Bands("band")[0];
  return options;
}

Flag RateFlag() { return {"rate", "HZ", "For a netlist: the sample rate"}; }

void ApplyRate(const Arguments& arguments, Device& device) {
  if (!device.circuit) arguments.Forbid({"rate"}, "to a board of cells");
  if (!arguments.Has("rate")) return;
  device.sample_rate_hz = arguments.Number("rate");
  At("with that --rate", [&] { device.Validate(); });
}

Device DeviceWithFlags(const std::string& name, const Arguments& arguments,
                       const std::vector<std::string>& usual_probes, bool noise_matters) {
  CircuitOptions options{arguments.Texts("probe"), SourcesFrom(arguments), 0,
                         arguments.NumberIfGiven("bandwidth").value_or(0),
                         arguments.Has("dialect") ? arguments.Text("dialect") : ""};
  if (IsNetlistFile(name)) {
    if (options.probes.empty() && !usual_probes.empty() && AreNodes(usual_probes, name))
      options.probes = usual_probes;
    Device device = LoadNetlist(name, options);
    if (!options.sources && noise_matters) SayWhichSources(device.TheCircuit());
    return device;
  }
  Device device = DeviceNamed(name);
  if (!device.circuit) {
    arguments.Forbid(NamesOf(CircuitFlags()), "to a board of cells");
    return device;
  }
  arguments.Forbid({"dialect"},
                   "to a circuit file; put a line such as '* dialect: ltspice' into its netlist");
  Circuit& circuit = *device.circuit;
  if (!options.probes.empty()) circuit.probes.clear();
  for (const std::string& probe : options.probes) circuit.probes.push_back(ProbeNamed(probe));
  for (Probe& probe : circuit.probes)
    probe.readout.bandwidth_hz =
        arguments.Has("bandwidth") ? options.bandwidth_hz : probe.readout.bandwidth_hz;
  if (options.sources) circuit.sources = *options.sources;
  At(name, [&] { device.Validate(); });
  return device;
}

Setting SettingFrom(const Arguments& arguments, const Device& device) {
  return device.circuit && !arguments.Has("setting")
             ? Setting()
             : LoadSetting(arguments.Text("setting"), device);
}

}  // namespace spu::cli
