#include "fitting/api/board_report.h"
#include "spu/base/units.h"
#include "spu/board/doubts.h"
#include "spu/pages/tables.h"
#include "tools/cli/commands.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Json LineJson(const LoadingLine& line) {
  return {{"own", {{"value", line.own.value}, {"sigma", line.own.sigma}}},
          {"per_primary", {{"value", line.per_primary.value}, {"sigma", line.per_primary.sigma}}},
          {"correlation", line.correlation}};
}

Outcome RunAnalyze(const Arguments& arguments) {
  const Device device = DeviceNamed(arguments.Operand()),
               nominal = arguments.Has("nominal") ? DeviceNamed(arguments.Text("nominal")) : device;
  WarnOfFailedFit(device);
  const LoadingLaw law = FitLoadingLaw(device);
  const std::vector<double> scaling = ScalingVector(device);
  Outcome outcome{"",
                  {{"inverse_resistance", LineJson(law.resistance)},
                   {"inverse_inductance", LineJson(law.inductance)},
                   {"inverse_variance", LineJson(law.variance)},
                   {"scaling_vector", scaling},
                   {"couplers", Json::array()}}};
  const TextTable loading = LoadingTable(law);
  outcome.text = loading.rows.empty()
                     ? "The loading law needs three cells with unequal numbers of primaries.\n"
                     : loading.Plain();
  TextTable couplers{
      {"coupler", arguments.Has("nominal") ? "nominal C" : "C", "effective C", "ratio"}, {}};
  for (int i = 0; i < device.CouplerCount(); ++i) {
    const Coupler& coupler = device.couplers[i];
    const int designed = nominal.FindCoupler(coupler.a, coupler.b);
    if (designed < 0 || !device.Usable(coupler) ||
        (device.fit && device.fit->Find(CouplerName(coupler) + ".C") == nullptr))
      continue;
    const double farads = nominal.couplers[designed].capacitance_f,
                 effective = EffectiveCoupling(device, i);
    couplers.rows.push_back({CouplerName(coupler), FormatSi(farads, "F"), FormatSi(effective, "F"),
                             fmt::format("{:.2f}", effective / farads)});
    outcome.json["couplers"].push_back(
        {{"part", CouplerName(coupler)}, {"capacitance_f", farads}, {"effective_f", effective}});
  }
  TextTable cells{{"cell", "rms at bank 0", "scaling, per volt"}, {}};
  for (size_t cell = 0; cell < scaling.size(); ++cell)
    cells.rows.push_back({std::to_string(cell),
                          FormatSi(scaling[cell] > 0 ? 1 / scaling[cell] : 0, "V"),
                          fmt::format("{:.4g}", scaling[cell])});
  outcome.text += "\n" + couplers.Plain() + "\n" + cells.Plain();
  return outcome;
}

}  // namespace

Command AnalyzeCommand() {
  return {"analyze",
          "The loading law, effective coupling and scaling vector",
          {"DEVICE [--nominal DEVICE]"},
          "The paper's analyses of a fitted device: a cell's own R, L and variance and the load of "
          "each transformer; how strongly each coupler really couples; and the scaling vector that "
          "evens out the variances.",
          {{"nominal", "DEVICE", "Hold the effective coupling against this device's capacitors"}},
          "spu analyze fitted.json --nominal nominal",
          RunAnalyze};
}

}  // namespace spu::cli
