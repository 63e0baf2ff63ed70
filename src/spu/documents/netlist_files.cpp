#include "spu/documents/netlist_files.h"

#include <algorithm>

#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"

namespace spu {
namespace {

/// The sources that the netlist's author seems to have meant as inputs.
std::vector<NoisySource> LikelySources(const Netlist& netlist) {
  const Network network = Expand(netlist, {});
  std::vector<int> meters;
  for (const Element& element : network.elements) {
    for (const Control& control : element.controls) meters.push_back(control.through);
  }
  std::vector<NoisySource> driven, idle;
  for (const Component& part : netlist.Top().components) {
    if (!part.IsSource() || part.control) continue;
    const int index = FindSource(network, part.name);
    if (!part.stimuli.empty()) driven.push_back({part.name});
    if (network.elements[index].value.value == 0 && PositionOf(meters, index) < 0)
      idle.push_back({part.name});
  }
  return driven.empty() ? idle : driven;
}

}  // namespace

std::shared_ptr<const Netlist> ReadNetlist(const Path& path, const std::string& dialect,
                                           const std::string& text) {
  auto netlist = std::make_shared<const Netlist>(ReadNetlistText(
      path, true, dialect.empty() ? SpiceDialect::kUnknown : DialectNamed(dialect), text));
  for (const std::string& remark : netlist->Remarks()) Warn(remark);
  return netlist;
}

Probe ProbeNamed(const std::string& name) {
  const bool wrapped = Lower(name).starts_with("v(") && name.ends_with(')');
  const std::vector<std::string> nodes =
      Split(wrapped ? name.substr(2, name.size() - 3) : name, ',');
  if (nodes.size() > 2) Refuse("the probe '{}' has more than two nodes", Printable(name));
  return {std::string(Trim(nodes[0])), nodes.size() == 2 ? std::string(Trim(nodes[1])) : "0", {}};
}

bool IsNetlistFile(const Path& path) {
  std::error_code ignored;
  if (Lower(path.extension().string()) == ".json" ||
      !std::filesystem::is_regular_file(path, ignored))
    return false;
  const InputFile file(path);
  LineReader reader(file, limits::kJsonBytes);
  while (const auto line = reader.Next()) {
    const std::string_view text = Trim(*line);
    // A JSON file of spukit's may start with a comment.
    if (!text.empty())
      return !text.starts_with('{') && !text.starts_with("//") && !text.starts_with("/*");
  }
  return false;
}

Device LoadNetlist(const Path& path, const CircuitOptions& options) {
  return CircuitOf(path, ReadNetlist(path, options.dialect), options);
}

Device CircuitOf(const Path& path, std::shared_ptr<const Netlist> netlist,
                 const CircuitOptions& options) {
  Device device;
  device.name = path.stem().string();
  device.sample_rate_hz = options.sample_rate_hz;
  Circuit& circuit = device.circuit.emplace();
  circuit.netlist = std::move(netlist);
  circuit.sources = options.sources ? *options.sources : LikelySources(*circuit.netlist);
  for (const std::string& name : options.probes) {
    circuit.probes.push_back(ProbeNamed(name));
    circuit.probes.back().readout.bandwidth_hz = options.bandwidth_hz;
  }
  if (circuit.probes.empty()) {
    Refuse(
        "{}: a netlist does not say where the probes are; give --probe with a node for each "
        "channel, out of {}",
        path.string(), Listed(Expand(*circuit.netlist, {}).node_names));
  }
  device.Validate();
  return device;
}

}  // namespace spu
