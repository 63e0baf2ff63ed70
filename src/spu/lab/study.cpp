#include "spu/lab/study.h"

#include "fitting/planning/plan_search.h"
#include "spu/base/indices.h"
#include "spu/base/limits.h"
#include "spu/base/random.h"
#include "spu/base/text.h"
#include "spu/board/circuit_values.h"
#include "spu/board/range.h"
#include "spu/circuit/model.h"
#include "spu/compiler/compiler.h"
#include "spu/readout/safe_settings.h"
#include "spu/tables/matrix_files.h"

namespace spu {
namespace {

const std::vector<std::string> kSteps = {"predict", "diagnose", "characterize", "compile",
                                         "invert"};
const std::vector<std::string> kEngines = {"native", "spice"};
constexpr Range kBoards{1, limits::kStudyBoards};

int Whole(double value, const std::string& name, const Range& range) {
  range.Check(value, name);
  return static_cast<int>(std::lround(value));
}

/// Cells like the first, all pairs coupled like the first pair.
void Resize(Device& device, int cells) {
  if (device.couplers.empty()) Refuse("cells: the device needs a coupler to copy");
  const Coupler model = device.couplers[0];
  device.cells.resize(cells, Cell(device.cells[0]));
  device.couplers = NominalDevice(cells).couplers;
  for (Coupler& coupler : device.couplers)
    coupler = {coupler.a, coupler.b, model.capacitance_f, model.series_ohm, model.symmetric};
}

void SetTolerance(const std::string& name, double value, Study& study) {
  if (!study.device.circuit) return study.tolerances.Set(name, value);
  study.device.circuit->tolerances[name] = value;
}

void Apply(const std::string& name, double value, Study& study) {
  Device& device = study.device;
  const auto each = [value](auto& parts, auto field) {
    for (auto& part : parts) part.*field = value;
  };
  if (name.starts_with("tolerance."))
    return SetTolerance(name.substr(name.find('.') + 1), value, study);
  if (device.circuit && name != "reach" && name != "adc_bits") {
    TakeParameter(device, name).In(device) = value;
    return;
  }
  if (name == "cells") return Resize(device, Whole(value, name, {1, limits::kFitCells}));
  if (name == "inductance_h") return each(device.cells, &Cell::inductance_h);
  if (name == "resistance_ohm") return each(device.cells, &Cell::resistance_ohm);
  if (name == "kappa0_a2_per_hz") return each(device.cells, &Cell::kappa0_a2_per_hz);
  if (name == "coupler_capacitance_f") return each(device.couplers, &Coupler::capacitance_f);
  if (name == "series_ohm") return each(device.couplers, &Coupler::series_ohm);
  if (name == "symmetric") {
    for (Coupler& coupler : device.couplers) coupler.symmetric = Whole(value, name, {0, 1}) == 1;
  } else if (name == "adc_bits" && device.adc) {
    device.adc->bits = Whole(value, name, {2, 16});
  } else if (name == "reach") {
    study.target_reach = value;
  } else {
    Refuse(
        "'{}' cannot be varied; there are cells, symmetric, inductance_h, resistance_ohm, "
        "kappa0_a2_per_hz, coupler_capacitance_f, series_ohm, adc_bits (with an adc), reach and "
        "tolerance.NAME",
        Printable(name));
  }
}

void Check(const Study& study) {
  const Device& device = study.device;
  device.Validate();
  if (device.circuit) RequirePredictable(device);
  study.tolerances.Validate();
  Range{0, 1}.Check(study.target_reach, "targets.reach");
  Range{0, static_cast<double>(device.ChannelCount())}.Check(study.target_size, "targets.size");
  for (const Matrix& matrix : study.matrices) {
    if (matrix.rows() > device.ChannelCount())
      Refuse("targets: a matrix has {} rows, but a board has {}", matrix.rows(),
             Count(device.ChannelCount(), device.circuit ? "probe" : "cell"));
  }
  if (study.Does("diagnose") || study.Does("characterize"))
    Range{1, limits::kFitCells}.Check(device.ChannelCount(), "the cells of a board to fit");
  Range{static_cast<double>(LeastFitSamples(device)), 1e9, true}.Check(
      static_cast<double>(study.fit_samples), "fit_samples");
}

void ReadTargets(const JsonNode& node, const Path& folder, Study& study) {
  node.Expect({"size", "reach", "matrices"});
  if (node.Has("size")) study.target_size = node["size"].SmallInteger();
  study.target_reach = node.Number("reach", study.target_reach);
  for (const JsonNode& item :
       node.Has("matrices") ? node["matrices"].Items() : std::vector<JsonNode>()) {
    Matrix matrix;
    if (item.Raw().is_string()) {
      matrix = LoadMatrix(folder / item.Text());
    } else {
      const std::vector<JsonNode> rows = item.Items();
      if (std::ssize(rows) > limits::kCells) item.Reject("a matrix no larger than a board");
      matrix.resize(std::ssize(rows), std::ssize(rows));
      for (Index i = 0; i < matrix.rows(); ++i) {
        const std::vector<double> row = rows[i].Numbers();
        if (row.size() != rows.size()) rows[i].Reject("a row of a square matrix");
        matrix.row(i) = Eigen::Map<const Vector>(row.data(), matrix.cols());
      }
    }
    At(fmt::format("targets.matrices[{}]", study.matrices.size()),
       [&] { Target{matrix}.Validate(); });
    study.matrices.push_back(matrix);
  }
}

Study::Variation VariationFrom(const JsonNode& node) {
  node.Expect({"name", "values", "low", "high"});
  if (!node.Has("values")) {
    if (node["high"].Number() < node["low"].Number())
      node["high"].Reject("a value no less than low");
    return {node["name"].Text(), {}, node["low"].Number(), node["high"].Number()};
  }
  if (node["values"].Items().empty()) node["values"].Reject("at least one value");
  return {node["name"].Text(), node["values"].Numbers()};
}

}  // namespace

bool Study::Does(const std::string& step) const { return PositionOf(steps, step) >= 0; }

std::string Study::Outcome() const {
  return Does("invert")         ? "invert_error"
         : Does("compile")      ? "compile_error"
         : Does("characterize") ? "fit_error"
         : Does("predict")      ? "nominal_error"
                                : "";
}

Study Study::ForBoard(int64_t index) const {
  Study one = *this;
  Random random({seed, Purpose::kScatter, 1}, index);
  for (Variation& variation : one.vary) {
    const auto size = std::ssize(variation.values);
    double value =
        size > 0 ? variation.values[index % size] : random.Uniform(variation.low, variation.high);
    if (variation.name == "cells" || variation.name == "symmetric" || variation.name == "adc_bits")
      value = std::round(value);
    index /= std::max<int64_t>(size, 1);
    variation.values = {value};
    Apply(variation.name, value, one);
  }
  return one;
}

Study StudyFrom(const JsonNode& node, const Path& folder) {
  node.ExpectFormat("spukit-study");
  node.Expect({"format", "version", "name", "notes", "device", "boards", "tolerances", "vary",
               "steps", "engine", "targets", "fit_samples", "invert_samples", "limit"});
  Study study{node.Text("name", "study"),
              node["device"].Raw().is_string() ? DeviceNamed(node["device"].Text(), folder)
                                               : DeviceFrom(node["device"], folder),
              node["boards"].Integer()};
  study.device.fit.reset();
  kBoards.Check(static_cast<double>(study.boards), "boards");
  for (const std::string& name :
       node.Has("tolerances") ? node["tolerances"].Keys() : std::vector<std::string>())
    SetTolerance(name, node["tolerances"][name].Number(), study);
  for (const JsonNode& step : node["steps"].Items())
    study.steps.push_back(kSteps[step.Choice(kSteps)]);
  if (study.steps.empty()) node["steps"].Reject("at least one of " + Join(kSteps, ", "));
  if (node.Has("engine")) study.engine = static_cast<Engine>(node["engine"].Choice(kEngines));
  if (node.Has("targets")) ReadTargets(node["targets"], folder, study);
  if (node.Has("fit_samples")) study.fit_samples = node["fit_samples"].Integer();
  if (node.Has("invert_samples")) study.invert_samples = node["invert_samples"].Integer();
  Range{64, 1e12}.Check(static_cast<double>(study.invert_samples), "invert_samples");
  study.limit = node.Number("limit", study.limit);
  Range{1e-6, 1e3}.Check(study.limit, "limit");
  Check(study);
  for (const JsonNode& item : node.Has("vary") ? node["vary"].Items() : std::vector<JsonNode>()) {
    const Study::Variation variation = VariationFrom(item);
    At(fmt::format("vary[{}]", study.vary.size()), [&] {
      const auto same = [&](const Study::Variation& other) { return other.name == variation.name; };
      if (std::any_of(study.vary.begin(), study.vary.end(), same))
        Refuse("'{}' is varied twice", Printable(variation.name));
      for (const double value : variation.values.empty()
                                    ? std::vector{variation.low, variation.high}
                                    : variation.values) {
        Study end = study;
        Apply(variation.name, value, end);
        Check(end);
      }
    });
    study.vary.push_back(variation);
  }
  return study;
}

Study LoadStudy(const Path& path) {
  const Json json = LoadJson(path);
  return At(path.string(),
            [&] { return StudyFrom(JsonNode(json, path.string()), path.parent_path()); });
}

Json ToJson(const Study& study) {
  const Tolerances& limits = study.tolerances;
  Json json = NewDocument("spukit-study");
  json.update({{"name", study.name},
               {"boards", study.boards},
               {"steps", study.steps},
               {"engine", kEngines[static_cast<int>(study.engine)]},
               {"limit", study.limit},
               {"fit_samples", study.fit_samples},
               {"invert_samples", study.invert_samples},
               {"tolerances",
                {{"inductance", limits.inductance},
                 {"resistance", limits.resistance},
                 {"capacitance", limits.capacitance},
                 {"coupler_capacitance", limits.coupler_capacitance},
                 {"kappa0_low", limits.kappa0_low},
                 {"kappa0_high", limits.kappa0_high},
                 {"coupler_ohm_low", limits.coupler_ohm_low},
                 {"coupler_ohm_high", limits.coupler_ohm_high}}},
               {"targets", {{"size", study.target_size}, {"reach", study.target_reach}}},
               {"device", ToJson(study.device)}});
  if (study.device.circuit) json.erase("tolerances");
  for (const Study::Variation& one : study.vary) {
    json["vary"].push_back(one.values.empty()
                               ? Json{{"name", one.name}, {"low", one.low}, {"high", one.high}}
                               : Json{{"name", one.name}, {"values", one.values}});
  }
  for (const Matrix& matrix : study.matrices) {
    Json& rows = json["targets"]["matrices"].emplace_back();
    for (const auto row : matrix.rowwise())
      rows.push_back(std::vector<double>(row.begin(), row.end()));
  }
  return json;
}

}  // namespace spu
