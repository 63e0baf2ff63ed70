#include "spu/documents/device_json.h"

#include "spu/base/error.h"
#include "spu/board/part_models.h"
#include "spu/board/sequence.h"
#include "spu/netlist/netlist.h"

namespace spu {
namespace {

using Owner = ParameterKind::Owner;

// In the order of their enumerations.
const std::vector<std::string> kSwitchStates = {"sound", "reversed", "stuck+", "stuck-"};
const std::vector<std::string> kRoles = {"inductor", "transformer", "switch"};

template <typename Value>
void PutUnless(Json& json, const char* key, const Value& value, const Value& usual = {}) {
  if (value != usual) json[key] = value;
}

void ReadCell(const JsonNode& node, Device& device) {
  const int index = device.CellCount();
  device.cells.emplace_back();
  ReadNumbers(node, Owner::kCell, index, {"capacitance_f", "switch_ohm", "readout"}, device);
  device.cells[index].capacitance_f = node["capacitance_f"].Numbers();
  if (node.Has("switch_ohm")) {
    Cell& cell = device.cells[index];
    const std::vector<double> ohms = node["switch_ohm"].Numbers();
    if (std::ssize(ohms) != cell.SwitchCount() || ohms.size() > cell.switch_ohm.size())
      node["switch_ohm"].Reject("a value for each switch of a bank of 2, 4, 8 or 16 positions");
    std::copy(ohms.begin(), ohms.end(), cell.switch_ohm.begin());
  }
  if (node.Has("readout")) ReadNumbers(node["readout"], Owner::kChannel, index, {}, device);
}

Json CellJson(const Device& device, int index) {
  Json json = NumbersJson(device, Owner::kCell, index);
  const Cell& cell = device.cells[index];
  json["capacitance_f"] = cell.capacitance_f;
  const std::vector ohms(cell.switch_ohm.begin(), cell.switch_ohm.begin() + cell.SwitchCount());
  PutUnless(json, "switch_ohm", ohms, std::vector<double>(ohms.size()));
  PutUnless(json, "readout", NumbersJson(device, Owner::kChannel, index), Json::object());
  return json;
}

Coupler CouplerFrom(const JsonNode& node) {
  node.Expect({"a", "b", "capacitance_f", "series_ohm", "kind", "switch"});
  Coupler coupler{node["a"].SmallInteger(), node["b"].SmallInteger(),
                  node["capacitance_f"].Number(), node["series_ohm"].Number()};
  coupler.symmetric = node.Has("kind") && node["kind"].Choice({"asymmetric", "symmetric"}) == 1;
  if (node.Has("switch")) {
    coupler.switch_state = static_cast<Coupler::Switch>(node["switch"].Choice(kSwitchStates));
  }
  return coupler;
}

Json ToJson(const Coupler& coupler) {
  Json json = {{"a", coupler.a},
               {"b", coupler.b},
               {"capacitance_f", coupler.capacitance_f},
               {"series_ohm", coupler.series_ohm}};
  if (coupler.symmetric) json["kind"] = "symmetric";
  PutUnless(json, "switch", kSwitchStates[static_cast<int>(coupler.switch_state)],
            kSwitchStates[0]);
  return json;
}

PartModel ModelFrom(const JsonNode& node, PartModel::Role role, const Path& folder) {
  node.Expect({"subcircuit", "file", "text", "value", "parameters"});
  PartModel model{role, node["subcircuit"].Text(), "", node.Text("value", ""), {}};
  for (const std::string& name : node.Keys("parameters"))
    model.parameters.emplace_back(name, node["parameters"][name].Number());
  if (node.Has("text")) {
    model.text = node["text"].Text();
  } else {
    LoadModelText(folder / node["file"].Text(), model);
  }
  return model;
}

Json ToJson(const PartModel& model) {
  Json json = {{"subcircuit", model.subcircuit}};
  PutUnless(json, "value", model.value_parameter);
  for (const auto& parameter : model.parameters)
    json["parameters"][parameter.first] = parameter.second;
  json["text"] = NetlistOf(model)->UsedText();
  return json;
}

void ReadBoard(const JsonNode& node, const Path& folder, Device& device) {
  node.Expect({"format", "version", "name", "notes", "sample_rate_hz", "adc", "transformer",
               "noise_source", "parasitics", "models", "cells", "couplers", "coil_couplings",
               "crosstalk", "spurs", "loss_band_hz", "limits", "unusable", "fit"});
  device.sample_rate_hz = node["sample_rate_hz"].Number();
  if (node.Has("transformer")) {
    device.transformer.emplace();
    ReadNumbers(node["transformer"], Owner::kTransformer, 0, {}, device);
  }
  if (node.Has("parasitics")) ReadNumbers(node["parasitics"], Owner::kBoard, 0, {}, device);
  if (node.Has("models")) {
    node["models"].Expect(kRoles);
    for (size_t role = 0; role < kRoles.size(); ++role) {
      if (!node["models"].Has(kRoles[role])) continue;
      device.models.push_back(
          ModelFrom(node["models"][kRoles[role]], static_cast<PartModel::Role>(role), folder));
    }
  }
  for (const JsonNode& cell : node["cells"].Items()) ReadCell(cell, device);
  for (const JsonNode& one : node.Items("couplers")) device.couplers.push_back(CouplerFrom(one));
}

void WriteBoard(const Device& device, Json& json) {
  PutUnless(json, "parasitics", NumbersJson(device, Owner::kBoard, 0), Json::object());
  for (const PartModel& model : device.models)
    json["models"][kRoles[static_cast<int>(model.role)]] = ToJson(model);
  for (int cell = 0; cell < device.CellCount(); ++cell)
    json["cells"].push_back(CellJson(device, cell));
  json["couplers"] = Json::array();
  for (const Coupler& coupler : device.couplers) json["couplers"].push_back(ToJson(coupler));
  PutUnless(json, "unusable", device.unusable);
}

}  // namespace

void ReadNumbers(const JsonNode& node, Owner owner, int index, std::vector<std::string> other_keys,
                 Device& device) {
  for (const ParameterKind& row : ParameterKinds()) {
    if (row.owner == owner) other_keys.push_back(row.key);
  }
  node.Expect(other_keys);
  for (const ParameterKind& row : ParameterKinds()) {
    if (row.owner != owner) continue;
    Parameter{row.kind, index}.In(device) =
        row.absent ? node.Number(row.key, *row.absent) : node[row.key].Number();
  }
}

Json NumbersJson(const Device& device, Owner owner, int index) {
  Json json = Json::object();
  for (const ParameterKind& row : ParameterKinds()) {
    if (row.owner != owner) continue;
    const double value = Parameter{row.kind, index}.Own(device);
    if (value != row.absent) json[row.key] = value;
  }
  return json;
}

Device DeviceFrom(const JsonNode& node, const Path& folder) {
  const bool circuit = node.Text("format", "") == "spukit-circuit";
  node.ExpectFormat(circuit ? "spukit-circuit" : "spukit-device");
  Device device;
  device.name = node.Text("name", "");
  if (node.Has("notes")) device.notes = node["notes"].Texts();
  if (node.Has("adc")) device.adc = AdcFrom(node["adc"]);
  if (node.Has("limits")) device.limits = LimitsFrom(node["limits"]);
  if (node.Has("noise_source")) device.noise_source = NoiseSourceFrom(node["noise_source"]);
  ReadFlaws(node, device);
  (circuit ? ReadCircuit : ReadBoard)(node, folder, device);
  if (node.Has("unusable")) device.unusable = node["unusable"].Texts();
  if (node.Has("fit")) device.fit = FitRecordFrom(node["fit"]);
  device.Validate();
  return device;
}

Json ToJson(const Device& device) {
  Json json = NewDocument(device.circuit ? "spukit-circuit" : "spukit-device");
  json["name"] = device.name;
  PutUnless(json, "notes", device.notes);
  PutUnless(json, "sample_rate_hz", device.sample_rate_hz);
  if (device.adc) json["adc"] = ToJson(*device.adc);
  if (device.limits != BenchLimits()) json["limits"] = ToJson(device.limits);
  if (device.transformer) json["transformer"] = NumbersJson(device, Owner::kTransformer, 0);
  if (device.noise_source) json["noise_source"] = ToJson(*device.noise_source);
  (device.circuit ? WriteCircuit : WriteBoard)(device, json);
  WriteFlaws(device, json);
  if (device.fit) json["fit"] = ToJson(*device.fit);
  return json;
}

}  // namespace spu
