#include "fitting/planning/fit_plan.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/board/bench_limits.h"
#include "spu/board/parameter.h"
#include "spu/documents/documents.h"
#include "spu/lab/characterize.h"
#include "spu/pages/circuit_tables.h"
#include "spu/pages/result_json.h"
#include "spu/report/page.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/commands.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

void AddSigmas(const Device& device, const Plan& plan, int threads, bool lock, Outcome& outcome) {
  std::map<std::string, std::vector<double>> of_kind;
  for (const Estimate& estimate : ExpectedSigmas(device, plan, {}, threads, lock)) {
    if (estimate.name.ends_with("floor")) continue;
    of_kind[KindOfName(estimate.name)].push_back(std::abs(estimate.sigma / estimate.value));
    outcome.json["expected"].push_back(
        {{"name", estimate.name}, {"value", estimate.value}, {"sigma", estimate.sigma}});
  }
  TextTable table{{"sigma of noise alone", "median", "worst"}, {}};
  for (auto& entry : of_kind) {
    std::sort(entry.second.begin(), entry.second.end());
    table.rows.push_back({entry.first, FormatPercent(entry.second[entry.second.size() / 2]),
                          FormatPercent(entry.second.back())});
  }
  if (!table.rows.empty()) outcome.text += "\n" + table.Plain();
}

/// Where the probes go, for each stretch of captures between two moves.
TextTable ProbeTable(const Device& device, const Plan& plan) {
  TextTable table{{"captures"}, {}};
  for (int column = 1; column <= ChannelsAtOnce(device); ++column)
    table.heading.push_back(fmt::format("channel {}", column));
  for (size_t first = 0, end = 0; first < plan.captures.size(); first = end) {
    const std::vector<int>& channels = plan.captures[first].channels;
    while (end < plan.captures.size() && plan.captures[end].channels == channels) ++end;
    table.rows.push_back(
        {end == first + 1 ? std::to_string(first) : fmt::format("{} to {}", first, end - 1)});
    for (const int channel : channels) table.rows.back().push_back(device.ChannelName(channel));
  }
  return table;
}

void AddCoverage(const Device& circuit, const Plan& plan, int threads, Outcome& outcome) {
  const FaultCoverage coverage = CoverageOf(circuit, plan, threads);
  outcome.json["coverage"] = ToJson(coverage);
  const TextTable blind = BlindSpotTable(coverage), advice = AdviceTable(coverage);
  outcome.text +=
      fmt::format("\nOf {} parts, sources and probes, {} would show every fault as their own.\n",
                  coverage.parts.size(), coverage.parts.size() - blind.rows.size());
  if (blind.rows.empty()) return;
  outcome.text += "\n" + blind.Plain() + "\n" +
                  (advice.rows.empty() ? "No one further probe would help.\n" : advice.Plain());
}

Outcome RunPlan(const Arguments& arguments) {
  const bool for_fit = arguments.Text("for") == "fit";
  arguments.Forbid({for_fit ? "exhaustive" : "plain"}, "--for " + arguments.Text("for"));
  Device device = DeviceWithFlags(arguments.Operand(), arguments);
  ApplyRate(arguments, device);
  // Of a circuit, one may only want to know what its probes can see.
  const bool saves = !device.circuit || arguments.Has("output");
  const Path output = saves ? arguments.OutputFile() : Path();
  const int64_t samples = arguments.Has("samples") ? arguments.Integer("samples")
                                                   : DefaultFitSamples(device) / (for_fit ? 1 : 2);
  const bool lock = !arguments.Has("no-lock");
  Plan plan;
  if (arguments.Has("plain")) {
    plan = PlainPlan(device, samples / std::ssize(PlainPlan(device, 1).captures));
  } else if (arguments.Has("exhaustive")) {
    plan = PlanScan(device);
    if (arguments.Has("samples")) plan = PlanScan(device, samples / std::ssize(plan.captures));
  } else {
    plan = for_fit ? PlanFit(device, samples, arguments.Threads(), lock)
                   : PlanDiagnosis(device, samples);
  }
  plan.Validate();
  const auto ends = std::minmax_element(
      plan.captures.begin(), plan.captures.end(),
      [](const PlannedCapture& a, const PlannedCapture& b) { return a.samples < b.samples; });
  const std::string lengths =
      ends.first->samples == ends.second->samples
          ? std::to_string(ends.first->samples)
          : fmt::format("{} to {}", ends.first->samples, ends.second->samples);
  Outcome outcome{
      fmt::format(
          "{} of {} samples, {} of the board's time{}\n",
          Count(std::ssize(plan.captures), "capture"), lengths,
          FormatSi(static_cast<double>(plan.TotalSamples()) / device.sample_rate_hz, "s", 3),
          saves ? ", in " + output.string() : ""),
      {{"captures", plan.captures.size()}, {"samples", plan.TotalSamples()}}};
  if (ChannelsAtOnce(device) < device.ChannelCount())
    outcome.text += "\nThe probes go here:\n" + ProbeTable(device, plan).Plain();
  if (for_fit) AddSigmas(device, plan, arguments.Threads(), lock, outcome);
  if (!for_fit && device.circuit) AddCoverage(device, plan, arguments.Threads(), outcome);
  if (saves) SavePlan(plan, output);
  return outcome;
}

}  // namespace

Command PlanCommand() {
  return {
      "plan",
      "Choose what to capture",
      {"DEVICE --for fit|diagnose [--samples TOTAL] -o PLAN",
       "CIRCUIT|NETLIST --for fit|diagnose [--probe NODE]... [-o PLAN]"},
      "For a fit, chooses the captures that tell the most, and prints the sigmas to expect. For a "
      "diagnosis, exercises every switch in both directions. For a circuit it tells which faults "
      "the probes would not show, and where one more probe would help most. It keeps to the "
      "device's limits, and "
      "for a bench with few channels says where the probes go.",
      Flags{{"for", "fit|diagnose", "The plan's purpose"},
            {"samples", "TOTAL",
             "The budget (default for 8 cells: 1048576 to fit, 524288 to diagnose)"},
            {"plain", "",
             "For a fit: every bank, then pairs in both polarities, with all cells driven"},
            {"exhaustive", "",
             "For a diagnosis: the paper's scan, one drive and one probe at a time"},
            NoLockFlag(),
            OutputFlag("PLAN", "The plan")} +
          CircuitFlags() + Flags{RateFlag()},
      "spu plan nominal --for fit -o plan.json",
      RunPlan};
}

}  // namespace spu::cli
