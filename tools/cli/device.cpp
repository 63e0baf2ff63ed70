#include "spu/base/text.h"
#include "spu/base/units.h"
#include "spu/documents/documents.h"
#include "spu/pages/circuit_pages.h"
#include "spu/pages/circuit_tables.h"
#include "spu/pages/tables.h"
#include "tools/cli/circuit_flags.h"
#include "tools/cli/commands.h"
#include "tools/cli/help.h"
#include "tools/cli/results.h"
#include "tools/cli/shared_flags.h"

namespace spu::cli {
namespace {

Outcome New(const Arguments& arguments) {
  arguments.Operands(0, 0);
  if (arguments.Has("from")) arguments.Forbid({"cells"}, "with --from");
  if (!arguments.Has("scatter")) arguments.Forbid({"tolerance"}, "without --scatter");
  Device device = arguments.Has("from") ? DeviceWithFlags(arguments.Text("from"), arguments)
                                        : NominalDevice(arguments.SmallInteger("cells"));
  arguments.Forbid(
      device.circuit ? std::vector<std::string>{"tolerance", "symmetric"} : NamesOf(CircuitFlags()),
      device.circuit ? "to a circuit" : "to a board of cells");
  ApplyRate(arguments, device);
  if (arguments.Has("scatter"))
    device = ScatteredDevice(device, arguments.Seed(), TolerancesFrom(arguments, device));
  if (arguments.Has("noise")) {
    const auto kind =
        arguments.Text("noise") == "lfsr" ? NoiseSource::Kind::kLfsr : NoiseSource::Kind::kGold31;
    device.noise_source = NoiseSource{kind, device.sample_rate_hz, device.sample_rate_hz * 2 / 3};
    if (arguments.Text("noise") == "white") device.noise_source.reset();
    for (size_t i = 0; device.circuit && i < device.circuit->sources.size(); ++i)
      device.circuit->sources[i].fpga =
          device.noise_source && device.circuit->sources[i].slope == 0;
    device.Validate();
  }
  if (arguments.Has("gate")) {
    if (!device.noise_source) Refuse("--gate needs a source of chips, as --noise lfsr gives");
    device.noise_source->gate =
        arguments.Text("gate") == "and" ? NoiseSource::Gate::kAnd : NoiseSource::Gate::kFloating;
  }
  for (Coupler& coupler : device.couplers) coupler.symmetric |= arguments.Has("symmetric");
  if (arguments.Has("flaws"))
    device = WithFlaws(device, arguments.Seed(), Split(arguments.Text("flaws"), ','));
  device = WithFaults(device, arguments);
  if (arguments.Has("name")) device.name = arguments.Text("name");
  if (!arguments.Has("output")) return {FormatJson(ToJson(device)), ToJson(device)};
  SaveDevice(device, arguments.Text("output"));
  if (device.circuit)
    return {fmt::format("{}, in {}\n", CircuitSummary(device), arguments.Text("output")),
            ToJson(device)};
  return {fmt::format("{} and {} in {}\n", Count(device.CellCount(), "cell"),
                      Count(device.CouplerCount(), "coupler"), arguments.Text("output")),
          ToJson(device)};
}

Outcome ShowCircuit(const Arguments& arguments, const Device& circuit) {
  if (arguments.Has("report")) arguments.OutputFile("report");
  std::string text = Wrapped(CircuitSummary(circuit), 2) + "\n";
  for (const std::string& note : circuit.notes)
    text += "  " + Wrapped(Printable(note, 400), 4) + "\n";
  text += "\n" + TextOf(circuit, true);
  if (arguments.Has("report")) DevicePage(circuit).Save(arguments.Text("report"));
  return {text, ToJson(circuit)};
}

Outcome Show(const Arguments& arguments) {
  Device device = DeviceWithFlags(arguments.Operand(), arguments);
  ApplyRate(arguments, device);
  if (device.circuit) return ShowCircuit(arguments, device);
  if (arguments.Has("report")) DevicePage(device).Save(arguments.Text("report"));
  std::string text =
      fmt::format("{}: {} and {}, sampled at {} by {}\n", Printable(device.name),
                  Count(device.CellCount(), "cell"), Count(device.CouplerCount(), "coupler"),
                  FormatSi(device.sample_rate_hz, "Hz", 3),
                  device.adc ? fmt::format("{} bits over {}", device.adc->bits,
                                           FormatSi(device.adc->full_scale_v, "V", 3))
                             : "an ideal readout");
  for (const std::string& note : device.notes)
    text += "  " + Wrapped(Printable(note, 400), 4) + "\n";
  if (device.transformer) {
    text += fmt::format(
        "Each transformer loads its lower cell with {} and {}, which L and R include.\n",
        FormatSi(device.transformer->magnetizing_h, "H", 3),
        FormatSi(device.transformer->core_loss_ohm, "Ω", 3));
  }
  if (device.noise_source) {
    text += fmt::format("Noise is chips at {} through a pole at {}.\n",
                        FormatSi(device.noise_source->clock_hz, "Hz", 3),
                        FormatSi(device.noise_source->filter_hz, "Hz", 3));
  }
  text += "\n" + TextOf(device, true);
  return {text, ToJson(device)};
}

}  // namespace

Command DeviceNewCommand() {
  return {"device new",
          "Write a device: the paper's board, or a circuit of your netlist",
          {"[--cells N | --from DEVICE] [--scatter] [-o DEVICE]",
           "--from NETLIST --probe NODE... [--source NAME=DENSITY]... [--rate HZ] [-o DEVICE]"},
          "Writes a device file: a board of cells, or a circuit, which is a SPICE netlist with its "
          "probes and its noisy sources. Wherever a command takes a DEVICE, the words nominal and "
          "published name the built-in boards.",
          Flags{{"cells", "N", "Cells of the nominal design, all pairs coupled", "8"},
                {"from", "DEVICE", "Start from this device, or from a netlist"},
                {"scatter", "", "Draw each value within its tolerance, by --seed"},
                ToleranceFlag(),
                FaultFlag(),
                {"flaws", "NAME,...",
                 "Draw the flaws of a bench, by --seed: usual, all, or any of " +
                     Join(FlawNames(), ", ")},
                {"noise", "white|lfsr|gold31",
                 "The noise source, with one chip a sample and a pole at two thirds of that rate"},
                {"gate", "and|floating",
                 "Whether a chip that the gate drops leaves the pin low, as in the paper, or at "
                 "its mean"},
                {"symmetric", "", "Make the couplers symmetric"},
                {"name", "TEXT", "The device's name"},
                OutputFlag("DEVICE", "Where to write it (default: standard output)")} +
              CircuitFlags() + Flags{RateFlag()},
          "spu device new --scatter --seed 7 -o board.json",
          New};
}

Command DeviceShowCommand() {
  return {
      "device show",
      "Print a device's values",
      {"DEVICE", "NETLIST --probe NODE... [--report HTML]"},
      "Prints a board's effective values or a circuit's parts, with their errors if the device "
      "was fitted. For a circuit it also tells where the noise at each probe comes from, or "
      "which wells it has.",
      CircuitFlags() + Flags{RateFlag(), {"report", "HTML", "Also write a page with its spectra"}},
      "spu device show published",
      Show};
}

}  // namespace spu::cli
