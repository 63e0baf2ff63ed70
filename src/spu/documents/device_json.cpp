#include "spu/base/error.h"
#include "spu/base/limits.h"
#include "spu/base/line_reader.h"
#include "spu/documents/json.h"

namespace spu {
namespace {

// In the order of their enumerations.
const std::vector<std::string> kSwitchStates = {"sound", "reversed", "stuck+", "stuck-"};
const std::vector<std::string> kNoiseKinds = {"lfsr", "gold31"};
const std::vector<std::string> kRoles = {"inductor", "transformer", "switch"};

template <typename Value>
void PutUnless(Json& json, const char* key, const Value& value, const Value& usual = {}) {
  if (value != usual) json[key] = value;
}

Cell CellFrom(const JsonNode& node) {
  node.Expect({"inductance_h", "resistance_ohm", "kappa0_a2_per_hz", "capacitance_f", "readout"});
  Cell cell{node["inductance_h"].Number(),
            node["resistance_ohm"].Number(),
            node["kappa0_a2_per_hz"].Number(),
            node["capacitance_f"].Numbers(),
            {}};
  if (node.Has("readout")) {
    const JsonNode readout = node["readout"];
    readout.Expect({"gain", "offset_v", "noise_v", "clip_v"});
    cell.readout = {readout.Number("gain", 1), readout.Number("offset_v", 0),
                    readout.Number("noise_v", 0), readout.Number("clip_v", 0)};
  }
  return cell;
}

Json ToJson(const Cell& cell) {
  Json json = {{"inductance_h", cell.inductance_h},
               {"resistance_ohm", cell.resistance_ohm},
               {"kappa0_a2_per_hz", cell.kappa0_a2_per_hz},
               {"capacitance_f", cell.capacitance_f}};
  Json readout;
  PutUnless(readout, "gain", cell.readout.gain, 1.0);
  PutUnless(readout, "offset_v", cell.readout.offset_v);
  PutUnless(readout, "noise_v", cell.readout.noise_v);
  PutUnless(readout, "clip_v", cell.readout.clip_v);
  PutUnless(json, "readout", readout);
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
  model.text = node.Has("text") ? node["text"].Text()
                                : ReadTextFile(folder / node["file"].Text(), limits::kModelBytes);
  if (node.Has("parameters")) {
    for (const std::string& name : node["parameters"].Keys()) {
      model.parameters.emplace_back(name, node["parameters"][name].Number());
    }
  }
  return model;
}

Json ToJson(const PartModel& model) {
  Json json = {{"subcircuit", model.subcircuit}};
  PutUnless(json, "value", model.value_parameter);
  for (const auto& parameter : model.parameters)
    json["parameters"][parameter.first] = parameter.second;
  json["text"] = model.text;
  return json;
}

void ReadOptionalParts(const JsonNode& node, const Path& folder, Device& device) {
  if (node.Has("adc")) {
    const JsonNode adc = node["adc"];
    adc.Expect({"bits", "full_scale_v"});
    device.adc = Adc{adc["bits"].SmallInteger(), adc["full_scale_v"].Number()};
  }
  if (node.Has("transformer")) {
    const JsonNode part = node["transformer"];
    part.Expect({"magnetizing_h", "core_loss_ohm", "coupling", "winding_ohm"});
    device.transformer = Transformer{part["magnetizing_h"].Number(), part["core_loss_ohm"].Number(),
                                     part.Number("coupling", 1), part.Number("winding_ohm", 0)};
  }
  if (node.Has("noise_source")) {
    const JsonNode source = node["noise_source"];
    source.Expect({"kind", "clock_hz", "filter_hz", "series_ohm"});
    device.noise_source = NoiseSource{
        static_cast<NoiseSource::Kind>(source["kind"].Choice(kNoiseKinds)),
        source["clock_hz"].Number(), source["filter_hz"].Number(), source.Number("series_ohm", 0)};
  }
  if (node.Has("parasitics")) {
    const JsonNode extra = node["parasitics"];
    extra.Expect({"inductor_ohm", "esr_ohm", "switch_on_ohm", "switch_off_f"});
    device.parasitics = {extra.Number("inductor_ohm", 0), extra.Number("esr_ohm", 0),
                         extra.Number("switch_on_ohm", 0), extra.Number("switch_off_f", 0)};
  }
  if (node.Has("models")) {
    node["models"].Expect(kRoles);
    for (size_t role = 0; role < kRoles.size(); ++role) {
      if (!node["models"].Has(kRoles[role])) continue;
      device.models.push_back(
          ModelFrom(node["models"][kRoles[role]], static_cast<PartModel::Role>(role), folder));
    }
  }
}

void WriteOptionalParts(const Device& device, Json& json) {
  if (device.adc)
    json["adc"] = {{"bits", device.adc->bits}, {"full_scale_v", device.adc->full_scale_v}};
  if (device.transformer) {
    Json& part = json["transformer"] = {{"magnetizing_h", device.transformer->magnetizing_h},
                                        {"core_loss_ohm", device.transformer->core_loss_ohm}};
    PutUnless(part, "coupling", device.transformer->coupling, 1.0);
    PutUnless(part, "winding_ohm", device.transformer->winding_ohm);
  }
  if (const auto& source = device.noise_source) {
    Json& part = json["noise_source"] = {{"kind", kNoiseKinds[static_cast<int>(source->kind)]},
                                         {"clock_hz", source->clock_hz},
                                         {"filter_hz", source->filter_hz}};
    PutUnless(part, "series_ohm", source->series_ohm);
  }
  Json extra;
  PutUnless(extra, "inductor_ohm", device.parasitics.inductor_ohm);
  PutUnless(extra, "esr_ohm", device.parasitics.esr_ohm);
  PutUnless(extra, "switch_on_ohm", device.parasitics.switch_on_ohm);
  PutUnless(extra, "switch_off_f", device.parasitics.switch_off_f);
  PutUnless(json, "parasitics", extra);
  for (const PartModel& model : device.models) {
    json["models"][kRoles[static_cast<int>(model.role)]] = ToJson(model);
  }
}

}  // namespace

Device DeviceFrom(const JsonNode& node, const Path& folder) {
  node.ExpectFormat("spukit-device");
  node.Expect({"format", "version", "name", "notes", "sample_rate_hz", "adc", "transformer",
               "noise_source", "parasitics", "models", "cells", "couplers", "unusable", "fit"});
  Device device;
  device.name = node.Text("name", "");
  if (node.Has("notes")) device.notes = node["notes"].Texts();
  device.sample_rate_hz = node["sample_rate_hz"].Number();
  ReadOptionalParts(node, folder, device);
  for (const JsonNode& cell : node["cells"].Items()) device.cells.push_back(CellFrom(cell));
  if (node.Has("couplers")) {
    for (const JsonNode& one : node["couplers"].Items())
      device.couplers.push_back(CouplerFrom(one));
  }
  if (node.Has("unusable")) device.unusable = node["unusable"].Texts();
  if (node.Has("fit")) device.fit = FitRecordFrom(node["fit"]);
  device.Validate();
  return device;
}

Json ToJson(const Device& device) {
  Json json = NewDocument("spukit-device");
  json["name"] = device.name;
  PutUnless(json, "notes", device.notes);
  json["sample_rate_hz"] = device.sample_rate_hz;
  WriteOptionalParts(device, json);
  for (const Cell& cell : device.cells) json["cells"].push_back(ToJson(cell));
  json["couplers"] = Json::array();
  for (const Coupler& coupler : device.couplers) json["couplers"].push_back(ToJson(coupler));
  PutUnless(json, "unusable", device.unusable);
  if (device.fit) json["fit"] = ToJson(*device.fit);
  return json;
}

}  // namespace spu
