#include "spu/documents/device_json.h"

namespace spu {
namespace {

// In the order of their enumerations.
const std::vector<std::string> kCodings = {"signed", "offset"};
const std::vector<std::string> kNoiseKinds = {"lfsr", "gold31"};
const std::vector<std::string> kGates = {"unknown", "floating", "and"};

/// A list of whole numbers, or one of them alone.
std::vector<int64_t> IntegersFrom(const JsonNode& node) {
  if (!node.Raw().is_array()) return {node.Integer()};
  std::vector<int64_t> integers;
  for (const JsonNode& item : node.Items()) integers.push_back(item.Integer());
  return integers;
}

}  // namespace

Adc AdcFrom(const JsonNode& node) {
  node.Expect({"bits", "full_scale_v", "coding", "justified"});
  Adc adc{node["bits"].SmallInteger(), node["full_scale_v"].Number()};
  if (node.Has("coding")) adc.coding = static_cast<Adc::Coding>(node["coding"].Choice(kCodings));
  adc.left_justified = node.Has("justified") && node["justified"].Choice({"right", "left"}) == 1;
  return adc;
}

Json ToJson(const Adc& adc) {
  Json json = {{"bits", adc.bits}, {"full_scale_v", adc.full_scale_v}};
  if (adc.coding != Adc::Coding::kSigned) json["coding"] = kCodings[static_cast<int>(adc.coding)];
  if (adc.left_justified) json["justified"] = "left";
  return json;
}

BenchLimits LimitsFrom(const JsonNode& node) {
  node.Expect({"samples_per_capture", "channels", "noise_levels", "shared_noise_level"});
  const auto small = [&](const char* key) { return node.Has(key) ? node[key].SmallInteger() : 0; };
  return {node.Has("samples_per_capture") ? node["samples_per_capture"].Integer() : 0,
          small("channels"), small("noise_levels"),
          node.Has("shared_noise_level") && node["shared_noise_level"].Flag()};
}

Json ToJson(const BenchLimits& bench) {
  Json json = Json::object();
  if (bench.samples_per_capture > 0) json["samples_per_capture"] = bench.samples_per_capture;
  if (bench.channels > 0) json["channels"] = bench.channels;
  if (bench.noise_levels > 0) json["noise_levels"] = bench.noise_levels;
  if (bench.shared_noise_level) json["shared_noise_level"] = true;
  return json;
}

NoiseSource NoiseSourceFrom(const JsonNode& node) {
  node.Expect({"kind", "clock_hz", "filter_hz", "series_ohm", "taps", "seeds", "lags",
               "amplitude_a", "gate", "supply_share"});
  NoiseSource source{NoiseSource::Kind::kLfsr, node["clock_hz"].Number(),
                     node["filter_hz"].Number(), node.Number("series_ohm", 0)};
  if (node.Has("kind") || !node.Has("taps"))
    source.kind = static_cast<NoiseSource::Kind>(node["kind"].Choice(kNoiseKinds));
  const std::vector<JsonNode> taps = node.Items("taps");
  if (!taps.empty() && !taps[0].Raw().is_array()) {
    source.taps = {node["taps"].SmallIntegers()};
  } else {
    for (const JsonNode& one : taps) source.taps.push_back(one.SmallIntegers());
  }
  for (const JsonNode& cell : node.Items("seeds")) source.seeds.push_back(IntegersFrom(cell));
  if (node.Has("lags")) source.lags = IntegersFrom(node["lags"]);
  source.amplitude_a = node.Number("amplitude_a", 0);
  if (node.Has("gate")) source.gate = static_cast<NoiseSource::Gate>(node["gate"].Choice(kGates));
  source.supply_share = node.Number("supply_share", 0);
  return source;
}

Json ToJson(const NoiseSource& source) {
  Json json = {{"kind", kNoiseKinds[static_cast<int>(source.kind)]},
               {"clock_hz", source.clock_hz},
               {"filter_hz", source.filter_hz}};
  if (source.series_ohm != 0) json["series_ohm"] = source.series_ohm;
  if (source.amplitude_a != 0) json["amplitude_a"] = source.amplitude_a;
  if (source.gate != NoiseSource::Gate::kUnknown)
    json["gate"] = kGates[static_cast<int>(source.gate)];
  if (source.supply_share != 0) json["supply_share"] = source.supply_share;
  if (!source.taps.empty()) json["taps"] = source.taps;
  if (!source.seeds.empty()) json["seeds"] = source.seeds;
  if (!source.lags.empty()) json["lags"] = source.lags;
  return json;
}

void ReadFlaws(const JsonNode& node, Device& device) {
  if (node.Has("loss_band_hz")) {
    const std::vector<double> ends = node["loss_band_hz"].Numbers();
    if (ends.size() != 2) node["loss_band_hz"].Reject("two frequencies");
    device.loss_band = {ends[0], ends[1]};
  }
  for (const JsonNode& item : node.Items("coil_couplings")) {
    item.Expect({"a", "b", "k"});
    device.coil_couplings.push_back(
        {item["a"].SmallInteger(), item["b"].SmallInteger(), item["k"].Number()});
  }
  for (const JsonNode& item : node.Items("crosstalk")) {
    item.Expect({"from", "to", "share"});
    device.crosstalk.push_back(
        {item["from"].SmallInteger(), item["to"].SmallInteger(), item["share"].Number()});
  }
  for (const JsonNode& item : node.Items("spurs")) {
    item.Expect({"frequency_hz", "amplitude_v", "phase_deg"});
    device.spurs.push_back({item["frequency_hz"].Number(), item["amplitude_v"].Numbers()});
    if (item.Has("phase_deg")) device.spurs.back().phase_deg = item["phase_deg"].Numbers();
  }
}

void WriteFlaws(const Device& device, Json& json) {
  if (device.loss_band.high_hz > 0)
    json["loss_band_hz"] = {device.loss_band.low_hz, device.loss_band.high_hz};
  for (const CoilCoupling& pair : device.coil_couplings)
    json["coil_couplings"].push_back({{"a", pair.a}, {"b", pair.b}, {"k", pair.k}});
  for (const Crosstalk& leak : device.crosstalk)
    json["crosstalk"].push_back({{"from", leak.from}, {"to", leak.to}, {"share", leak.share}});
  for (const Spur& spur : device.spurs) {
    json["spurs"].push_back(
        {{"frequency_hz", spur.frequency_hz}, {"amplitude_v", spur.amplitude_v}});
    if (!spur.phase_deg.empty()) json["spurs"].back()["phase_deg"] = spur.phase_deg;
  }
}

}  // namespace spu
