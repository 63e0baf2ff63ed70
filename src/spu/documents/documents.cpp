#include "spu/documents/documents.h"

#include "spu/base/error.h"
#include "spu/board/doubts.h"
#include "spu/documents/json.h"

namespace spu {
namespace {

template <typename From>
auto Load(const Path& path, const Device& device, const From& from) {
  const Json json = LoadJson(path);
  return At(path.string(), [&] {
    auto value = from(JsonNode(json, path.string()));
    value.ValidateFor(device);
    return value;
  });
}

Matrix MatrixFrom(const JsonNode& node) {
  const std::vector<JsonNode> rows = node.Items();
  std::vector<double> values;
  for (const JsonNode& row : rows) {
    const std::vector<double> numbers = row.Numbers();
    if (numbers.size() != rows.size()) row.Reject(fmt::format("a row of {} numbers", rows.size()));
    values.insert(values.end(), numbers.begin(), numbers.end());
  }
  return Eigen::Map<const Matrix>(values.data(), std::ssize(rows), std::ssize(rows)).transpose();
}

Json RowsOf(const Matrix& matrix) {
  Json rows = Json::array();
  for (const auto& row : matrix.rowwise())
    rows.push_back(std::vector<double>(row.begin(), row.end()));
  return rows;
}

ProgramOrigin OriginFrom(const JsonNode& target, const JsonNode& device) {
  const bool is_covariance = target.Has("covariance");
  const char* kind = is_covariance ? "covariance" : "precision";
  target.Expect({kind, "tolerance"});
  device.Expect({"name", "covariance"});
  return {{MatrixFrom(target[kind]), is_covariance, target.Number("tolerance", kUsualTolerance)},
          device.Text("name", ""),
          MatrixFrom(device["covariance"])};
}

}  // namespace

Program ProgramFrom(const JsonNode& node) {
  node.ExpectFormat("spukit-program");
  node.Expect({"format", "version", "predicted_error", "reads", "steps", "target", "device"});
  Program program{node.Number("predicted_error", 0), {}};
  program.reads_charge = node.Has("reads") && node["reads"].Choice({"voltage", "charge"}) == 1;
  if (node.Has("target") || node.Has("device"))
    program.origin = OriginFrom(node["target"], node["device"]);
  for (const JsonNode& step : node["steps"].Items()) {
    step.Expect({"weight", "setting", "cells", "gain"});
    program.steps.push_back({step["weight"].Number(), SettingFrom(step["setting"]),
                             step["cells"].SmallIntegers(), step["gain"].Numbers()});
  }
  return program;
}

Json ToJson(const Setting& setting) {
  if (setting.CellCount() > 0)
    return {{"configuration", setting.configuration}, {"noise", setting.noise}};
  Json json = Json::object();
  for (const auto& [name, value] : setting.controls) {
    // A lab's program will write a whole number to a register.
    const bool whole = value == std::round(value) && std::abs(value) < 0x1p53;
    json["controls"][name] = whole ? Json(static_cast<int64_t>(value)) : Json(value);
  }
  if (!setting.noise.empty()) json["noise"] = setting.noise;
  return json;
}

Setting SettingFrom(const JsonNode& node) {
  if (node.Has("format")) node.ExpectFormat("spukit-setting");
  node.Expect({"format", "version", "configuration", "controls", "noise"});
  Setting setting;
  for (const JsonNode& row : node.Items("configuration")) {
    setting.configuration.push_back(row.SmallIntegers());
  }
  for (const std::string& name : node.Keys("controls"))
    setting.controls[name] = node["controls"][name].Number();
  setting.noise =
      node.Has("noise") ? node["noise"].Numbers() : std::vector(setting.configuration.size(), 1.0);
  return setting;
}

Json ToJson(const Plan& plan) {
  Json json = NewDocument("spukit-plan");
  for (const PlannedCapture& capture : plan.captures) {
    json["captures"].push_back(
        {{"setting", ToJson(capture.setting)}, {"samples", capture.samples}});
    if (!capture.channels.empty()) json["captures"].back()["channels"] = capture.channels;
  }
  return json;
}

Plan PlanFrom(const JsonNode& node) {
  node.ExpectFormat("spukit-plan");
  node.Expect({"format", "version", "captures"});
  Plan plan;
  for (const JsonNode& capture : node["captures"].Items()) {
    capture.Expect({"setting", "samples", "channels"});
    plan.captures.push_back({SettingFrom(capture["setting"]), capture["samples"].Integer()});
    if (capture.Has("channels"))
      plan.captures.back().channels = capture["channels"].SmallIntegers();
  }
  return plan;
}

Device LoadDevice(const Path& path) {
  const Json json = LoadJson(path);
  Device device = At(path.string(),
                     [&] { return DeviceFrom(JsonNode(json, path.string()), path.parent_path()); });
  WarnOfUnits(device, path.string());
  return device;
}

Setting LoadSetting(const Path& path, const Device& device) {
  return Load(path, device, SettingFrom);
}

Plan LoadPlan(const Path& path, const Device& device) { return Load(path, device, PlanFrom); }

Program LoadProgram(const Path& path, const Device& device) {
  return Load(path, device, ProgramFrom);
}

void SaveDevice(const Device& device, const Path& path) {
  device.Validate();
  WriteFile(path, FormatJson(ToJson(device)));
}

void SaveSetting(const Setting& setting, const Path& path) {
  setting.Validate();
  Json json = NewDocument("spukit-setting");
  json.update(ToJson(setting));
  WriteFile(path, FormatJson(json));
}

void SavePlan(const Plan& plan, const Path& path) {
  plan.Validate();
  WriteFile(path, FormatJson(ToJson(plan)));
}

Json ToJson(const Program& program) {
  Json json = NewDocument("spukit-program");
  json["predicted_error"] = program.predicted_error;
  if (program.reads_charge) json["reads"] = "charge";
  if (const auto& origin = program.origin) {
    const Target& target = origin->target;
    json["target"] = {{target.is_covariance ? "covariance" : "precision", RowsOf(target.matrix)},
                      {"tolerance", target.tolerance}};
    json["device"] = {{"name", origin->device_name}, {"covariance", RowsOf(origin->covariance)}};
  }
  for (const ProgramStep& step : program.steps) {
    json["steps"].push_back({{"weight", step.weight},
                             {"setting", ToJson(step.setting)},
                             {"cells", step.cells},
                             {"gain", step.gain}});
  }
  return json;
}

void SaveProgram(const Program& program, const Path& path) {
  program.Validate();
  WriteFile(path, FormatJson(ToJson(program)));
}

}  // namespace spu
