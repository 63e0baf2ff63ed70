#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/lab/noise_study.h"
#include "spu/pages/circuit_pages.h"
#include "spu/pages/circuit_tables.h"
#include "spu/report/page.h"
#include "spu/report/plot.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/commands.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

/// `page` gains what the outcome says.
Outcome StudyChips(const Arguments& arguments, const Device& device, Page& page) {
  const NoiseStudy study = At(arguments.Operand(), [&] {
    return StudyNoise(device, arguments.Number("level"), arguments.Seed());
  });
  const NoiseSource source = device.noise_source.value_or(NoiseSource());
  const auto chips = [&](int64_t count) {
    return fmt::format("{} chips, {}", count,
                       FormatSi(static_cast<double>(count) / source.clock_hz, "s", 3));
  };
  const std::string verdict =
      source.taps.size() == 1 ? "All cells play one register's sequence: it is no Gold code."
      : study.single_register
          ? "The XOR of the two registers is a shifted copy of one of them: it is no Gold code."
          : "The XOR of the two registers is a new sequence: a Gold code.";
  const TextTable table{
      {},
      {{"period", study.period_chips > 0
                      ? chips(study.period_chips)
                      : fmt::format("none within {} chips; by design {}", study.chips / 2,
                                    chips(source.PeriodChips()))},
       {"spectrum",
        fmt::format("the chips' periodogram scatters by {:.3f} (random noise: 1); the top of the "
                    "band is {} of the bottom",
                    study.periodogram_scatter,
                    FormatPercent(study.density.tail(8).mean() / study.density.head(8).mean()))},
       {"distribution",
        fmt::format(
            "chips take {} values; after the filter the excess kurtosis is {:.2f} (Gaussian: 0)",
            study.chip_values, study.excess_kurtosis)},
       {"between cells",
        fmt::format("correlation {:.2g} at no lag, and {:.3g} at a lag of {}", study.correlation,
                    study.lagged_correlation, chips(study.lag_chips))}}};
  const std::string unit = device.circuit ? "" : "A";
  page.verdict = verdict;
  page.good = !study.single_register;
  page.sections.insert(page.sections.begin(),
                       {"The first source's chips, simulated",
                        {},
                        {table},
                        {Svg(Plot{"Spectrum of the drive",
                                  {"frequency", "Hz"},
                                  {"density", unit.empty() ? "" : "A²/Hz"},
                                  {{"", study.frequency_hz, study.density}}}),
                         Svg(Plot{"Distribution of the drive",
                                  {"drive", unit},
                                  {"density"},
                                  {Histogram(study.currents, 60)}})},
                        400});
  return {table.Plain() + "\n" + verdict + "\n",
          {{"period_chips", study.period_chips > 0 ? Json(study.period_chips) : Json()},
           {"gold_code", !study.single_register},
           {"chip_values", study.chip_values},
           {"excess_kurtosis", study.excess_kurtosis},
           {"periodogram_scatter", study.periodogram_scatter},
           {"correlation", study.correlation},
           {"lagged_correlation", study.lagged_correlation},
           {"lag_chips", study.lag_chips}}};
}

Outcome RunNoise(const Arguments& arguments) {
  Device device = DeviceWithFlags(arguments.Operand(), arguments);
  ApplyRate(arguments, device);
  const NoiseBudget budget = At(arguments.Operand(), [&] { return NoiseBudgetOf(device); });
  Page page{"Noise of " + Printable(device.name),
            "Its sources are Gaussian.",
            true,
            {ContributorSection(device, budget)}};
  Outcome outcome = device.noise_source ? StudyChips(arguments, device, page) : Outcome();
  outcome.text =
      NoiseTable(device, budget).Plain() + (device.noise_source ? "\n" : "") + outcome.text;
  for (int probe = 0; probe < device.ChannelCount(); ++probe) {
    for (Index k = 0; k < budget.rms_v.cols(); ++k)
      outcome.json["rms_v"][device.ChannelName(probe)][budget.contributors[k]] =
          budget.rms_v(probe, k);
  }
  if (arguments.Has("report")) page.Save(arguments.Text("report"));
  return outcome;
}

}  // namespace

Command NoiseCommand() {
  return {
      "noise",
      "Tell where a device's noise comes from, and examine its chips",
      {"DEVICE", "NETLIST --probe NODE... [--source NAME=DENSITY]..."},
      "Lists what each source and each part adds to each channel's noise, with a board's couplers "
      "off. If the device has a noise_source, it also makes that one's chips, and measures their "
      "period, spectrum, distribution, and "
      "correlation between the first eight sources.",
      CircuitFlags() + Flags{{"level", "FRACTION", "The share of chips that the gate passes", "1"},
                             RateFlag(),
                             ReportFlag()},
      "spu device new --noise lfsr -o fpga.json && spu noise fpga.json",
      RunNoise};
}

}  // namespace spu::cli
