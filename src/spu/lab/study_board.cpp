#include "spu/lab/study_board.h"

#include <chrono>

#include "fitting/planning/fit_plan.h"
#include "spu/acquire/take_run.h"
#include "spu/apps/linear_algebra.h"
#include "spu/base/error.h"
#include "spu/board/parameter.h"
#include "spu/circuit/predictions.h"
#include "spu/lab/characterize.h"
#include "spu/lab/targets.h"
#include "spu/linalg/dense.h"

namespace spu {
namespace {

/// In the order of ToleranceClasses.
constexpr std::array kToleranceKinds = {Parameter::Kind::kInductance,
                                        Parameter::Kind::kResistance,
                                        Parameter::Kind::kKappa0,
                                        Parameter::Kind::kBank,
                                        Parameter::Kind::kCouplerCapacitance,
                                        Parameter::Kind::kCouplerResistance};

/// For each class: how far its parts lie from nominal, and the error that it alone would cause.
void AddSensitivities(const Device& nominal, const Device& board, Json& row) {
  Device drawn = board;
  for (int kind = 0; kind < std::ssize(ToleranceClasses()); ++kind) {
    Device alone = nominal;
    double squares = 0, count = 0;
    for (const Parameter& parameter : AllParameters(nominal)) {
      if (parameter.kind != kToleranceKinds.at(kind) || parameter.In(alone) == 0) continue;
      squares += std::pow(std::log(parameter.In(drawn) / parameter.In(alone)), 2);
      ++count;
      parameter.In(alone) = parameter.In(drawn);
    }
    row["deviation_" + ToleranceClasses()[kind]] = count > 0 ? std::sqrt(squares / count) : 0;
    row["effect_" + ToleranceClasses()[kind]] = PredictionError(nominal, alone, 2);
  }
}

}  // namespace

const std::vector<std::string>& ToleranceClasses() {
  static const std::vector<std::string> classes = {
      "inductance", "resistance", "kappa0", "capacitance", "coupler_capacitance", "coupler_ohm"};
  return classes;
}

std::vector<std::string> StudyColumns(const Study& study) {
  std::vector<std::string> columns = {"board", "pass", "failure"};
  const auto add = [&](bool wanted, std::initializer_list<const char*> names) {
    if (wanted) columns.insert(columns.end(), names.begin(), names.end());
  };
  for (const Study::Variation& variation : study.vary) columns.push_back(variation.name);
  add(study.Does("predict"), {"variance_spread", "nominal_error"});
  add(study.Does("diagnose") || study.Does("characterize"), {"faults", "notes"});
  add(study.Does("characterize"), {"fit_acceptable", "fit_error"});
  add(study.Does("compile"), {"steps", "predicted_error", "compile_error"});
  add(study.Does("invert"), {"invert_error"});
  for (const char* prefix : {"deviation_", "effect_"}) {
    for (const std::string& name : ToleranceClasses()) columns.push_back(prefix + name);
  }
  return columns;
}

Plan BoardExaminer::PlanFor(const Study& one) {
  const std::string key = ToJson(one.device).dump();
  if (const std::lock_guard lock(mutex_); plans_.contains(key)) return plans_[key];
  const Plan plan =
      PlanFit(one.device, one.fit_samples > 0 ? one.fit_samples : DefaultFitSamples(one.device), 1);
  const std::lock_guard lock(mutex_);
  if (plans_.size() >= 64) plans_.clear();
  return plans_[key] = plan;
}

void BoardExaminer::Fill(int64_t index, Json& row) {
  const Study one = study_.ForBoard(index);
  for (const Study::Variation& variation : one.vary) row[variation.name] = variation.values[0];
  const auto seeds = StreamKey{one.seed, Purpose::kScatter, 2}.Bits(index, 0);
  const Device board = ScatteredDevice(one.device, seeds[0], one.tolerances);
  AddSensitivities(one.device, board, row);
  if (one.Does("predict")) {
    const Vector variances = VoltageCovariance(board, Setting::Uncoupled(board, 0)).diagonal();
    row.update({{"variance_spread", variances.maxCoeff() / variances.minCoeff()},
                {"nominal_error", PredictionError(one.device, board)}});
  }
  Device known = one.device;
  const auto bench = MakeSimulator(board, one.engine, seeds[1], 1, kSpiceForFits);
  const auto note = [&](const Diagnosis& diagnosis) {
    row.update({{"faults", diagnosis.faults.size()}, {"notes", diagnosis.notes.size()}});
  };
  if (one.Does("characterize")) {
    const Characterization result = Characterize(
        one.device, *bench, {one.fit_samples, {.threads = 1}, one.tolerances, PlanFor(one)});
    known = result.fit.device;
    note(result.diagnosis);
    row.update({{"fit_acceptable", result.fit.Record().acceptable ? 1 : 0},
                {"fit_error", PredictionError(known, board)}});
  } else if (one.Does("diagnose")) {
    note(Diagnose(TakeRun(*bench, PlanDiagnosis(one.device, DefaultFitSamples(one.device) / 2)),
                  one.device, {one.tolerances, 1}));
  }
  Random random(seeds[2]);
  const Matrix matrix =
      one.matrices.empty() ? RandomTarget(one.target_size > 0 ? one.target_size : board.CellCount(),
                                          one.target_reach, random)
                           : one.matrices[index % std::ssize(one.matrices)];
  const CompileOptions options{.tolerance = one.limit, .threads = 1};
  if (one.Does("compile")) {
    const Program program = Compile(known, {matrix}, options).program;
    row.update(
        {{"steps", program.steps.size()},
         {"predicted_error", program.predicted_error},
         {"compile_error", RelativeError(ProgramCovariance(board, program), Inverse(matrix))}});
  }
  if (one.Does("invert")) {
    row["invert_error"] =
        Invert(*MakeBoardComputer(known, MakeSimulator(board, one.engine, seeds[3], 1), options),
               matrix, one.invert_samples)
            .error;
  }
  row["pass"] = row.value(one.Outcome(), 0.0) <= one.limit && row.value("faults", 0) == 0 &&
                        row.value("fit_acceptable", 1) == 1
                    ? 1
                    : 0;
}

std::string BoardExaminer::Examine(int64_t index) {
  const auto start = std::chrono::steady_clock::now();
  Json row = {{"board", index}, {"pass", 0}};
  try {
    Fill(index, row);
  } catch (const Interrupted&) {
    throw;
  } catch (const Error& error) {
    row["failure"] = error.what();
  }
  row["seconds"] = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  return row.dump(-1, ' ', false, Json::error_handler_t::replace) + "\n";
}

}  // namespace spu
