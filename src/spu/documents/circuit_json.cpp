#include <numeric>

#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"
#include "spu/documents/device_json.h"
#include "spu/documents/netlist_files.h"

namespace spu {
namespace {

using Owner = ParameterKind::Owner;

/// A text is saved as a list of its lines, so that people can still read it.
Json LinesOf(std::string text) {
  if (text.ends_with('\n')) text.pop_back();
  return Split(text, '\n');
}

std::string TextFrom(const JsonNode& node) {
  return node.Raw().is_string() ? node.Text() : Join(node.Texts(), "\n") + "\n";
}

std::shared_ptr<const Netlist> NetlistFrom(const JsonNode& node, const Path& folder) {
  if (node.Raw().is_string()) return ReadNetlist(folder / node.Text());
  node.Expect({"name", "text", "includes"});
  NetlistText text{node.Text("name", "the netlist"), TextFrom(node["text"]), {}};
  for (const std::string& name : node.Keys("includes"))
    text.includes[name] = TextFrom(node["includes"][name]);
  return std::make_shared<const Netlist>(std::move(text));
}

void ReadProbe(const JsonNode& node, Device& device) {
  std::vector<Probe>& probes = device.TheCircuit().probes;
  if (!node.Raw().is_object()) return probes.push_back(ProbeNamed(node.Text()));
  probes.push_back({node["node"].Text(), node.Text("against", "0"), {}});
  ReadNumbers(node, Owner::kChannel, device.ChannelCount() - 1, {"node", "against"}, device);
}

void ReadSource(const JsonNode& node, Device& device) {
  std::vector<NoisySource>& sources = device.TheCircuit().sources;
  sources.push_back({node["name"].Text()});
  ReadNumbers(node, Owner::kSource, static_cast<int>(sources.size()) - 1,
              {"name", "adjustable", "kind"}, device);
  sources.back().adjustable = node.Has("adjustable") && node["adjustable"].Flag();
  sources.back().fpga = node.Has("kind") ? node["kind"].Choice({"gaussian", "fpga"}) == 1
                                         : device.noise_source && sources.back().slope == 0;
}

/// A list, or the whole numbers from "low" to "high".
std::vector<double> ControlValuesFrom(const JsonNode& node) {
  if (!node.Raw().is_object()) return node.Numbers();
  node.Expect({"low", "high"});
  const int64_t low = node["low"].SmallInteger(), high = node["high"].SmallInteger();
  if (high < low || high - low >= limits::kControlValues)
    node["high"].Reject(fmt::format("a value from low to {} above it", limits::kControlValues - 1));
  std::vector<double> values(high - low + 1);
  std::iota(values.begin(), values.end(), static_cast<double>(low));
  return values;
}

}  // namespace

void ReadCircuit(const JsonNode& node, const Path& folder, Device& device) {
  node.Expect({"format",     "version",  "name",         "notes",   "sample_rate_hz",
               "adc",        "limits",   "noise_source", "probes",  "sources",
               "controls",   "free",     "tolerances",   "values",  "stuck",
               "stuck_bits", "unusable", "crosstalk",    "spurs",   "losses",
               "strays",     "steps",    "loss_band_hz", "netlist", "fit"});
  Circuit& circuit = device.circuit.emplace();
  circuit.netlist = NetlistFrom(node["netlist"], folder);
  if (device.name.empty()) device.name = Path(circuit.netlist->Text().name).stem().string();
  device.sample_rate_hz = node.Number("sample_rate_hz", 0);
  for (const JsonNode& probe : node["probes"].Items()) ReadProbe(probe, device);
  for (const JsonNode& source : node.Items("sources")) ReadSource(source, device);
  for (const std::string& name : node.Keys("controls"))
    circuit.controls.push_back({name, ControlValuesFrom(node["controls"][name])});
  const auto control_of = [&](const char* key, const std::string& name) -> CircuitControl& {
    const int control = FindControl(circuit, name);
    if (control < 0) Refuse("{}: the circuit has no control '{}'", key, Printable(name));
    return circuit.controls[control];
  };
  for (const std::string& name : node.Keys("stuck"))
    control_of("stuck", name).stuck = node["stuck"][name].Number();
  for (const std::string& name : node.Keys("stuck_bits")) {
    const JsonNode own = node["stuck_bits"][name];
    own.Expect({"bit", "level"});
    const int level = own["level"].SmallInteger();
    if (level != 0 && level != 1)
      Refuse("stuck_bits: {} has the level {}, expected 0 or 1", Printable(name), level);
    control_of("stuck_bits", name).stuck_bit = {own["bit"].SmallInteger(), level == 1};
  }
  if (node.Has("free")) circuit.free = node["free"].Texts();
  for (const std::string& name : node.Keys("tolerances"))
    circuit.tolerances[name] = node["tolerances"][name].Number();
  for (const std::string& name : node.Keys("values"))
    circuit.values.emplace_back(name, node["values"][name].Number());
  for (const JsonNode& item : node.Items("losses")) {
    circuit.losses.push_back({item["part"].Text()});
    ReadNumbers(item, Owner::kLossyPart, static_cast<int>(circuit.losses.size()) - 1, {"part"},
                device);
  }
  for (const JsonNode& item : node.Items("steps")) {
    item.Expect({"part", "control", "codes", "errors"});
    circuit.steps.push_back({item["part"].Text(), item["control"].Text(), item["codes"].Numbers(),
                             item["errors"].Numbers()});
    if (circuit.steps.back().errors.size() != circuit.steps.back().codes.size())
      item["errors"].Reject("one error for each code");
  }
  for (const JsonNode& item : node.Items("strays")) {
    circuit.strays.push_back({item["node"].Text()});
    ReadNumbers(item, Owner::kStray, static_cast<int>(circuit.strays.size()) - 1, {"node"}, device);
  }
}

void WriteCircuit(const Device& device, Json& json) {
  const Circuit& circuit = device.TheCircuit();
  for (int i = 0; i < device.ChannelCount(); ++i) {
    const Probe& probe = circuit.probes[i];
    Json entry = {{"node", probe.node}};
    if (probe.against != "0") entry["against"] = probe.against;
    entry.update(NumbersJson(device, Owner::kChannel, i));
    json["probes"].push_back(entry.size() == 1 ? Json(probe.node) : entry);
  }
  json["sources"] = Json::array();
  for (int i = 0; i < std::ssize(circuit.sources); ++i) {
    Json entry = {{"name", circuit.sources[i].name}};
    entry.update(NumbersJson(device, Owner::kSource, i));
    if (circuit.sources[i].adjustable) entry["adjustable"] = true;
    if (device.noise_source) entry["kind"] = circuit.sources[i].fpga ? "fpga" : "gaussian";
    json["sources"].push_back(entry);
  }
  std::vector<std::string> controls;
  for (const CircuitControl& control : circuit.controls) {
    controls.push_back(control.name);
    json["controls"][control.name] = control.values;
    if (control.stuck) json["stuck"][control.name] = *control.stuck;
    if (control.stuck_bit)
      json["stuck_bits"][control.name] = {{"bit", control.stuck_bit->bit},
                                          {"level", control.stuck_bit->high ? 1 : 0}};
  }
  if (!device.unusable.empty()) json["unusable"] = device.unusable;
  if (!circuit.free.empty()) json["free"] = circuit.free;
  for (const auto& entry : circuit.tolerances) json["tolerances"][entry.first] = entry.second;
  for (const auto& entry : circuit.values) json["values"][entry.first] = entry.second;
  for (int i = 0; i < std::ssize(circuit.losses); ++i) {
    json["losses"].push_back({{"part", circuit.losses[i].part}});
    json["losses"].back().update(NumbersJson(device, Owner::kLossyPart, i));
  }
  for (const UnevenSteps& part : circuit.steps)
    json["steps"].push_back({{"part", part.part},
                             {"control", part.control},
                             {"codes", part.codes},
                             {"errors", part.errors}});
  for (const Stray& stray : circuit.strays)
    json["strays"].push_back({{"node", stray.node}, {"capacitance_f", stray.capacitance_f}});
  json["netlist"] = {{"name", circuit.netlist->Text().name},
                     {"text", LinesOf(circuit.netlist->UsedText(controls))}};
}

}  // namespace spu
