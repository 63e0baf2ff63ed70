#include "spu/board/faults.h"

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/board/banks.h"

namespace spu {
namespace {

void BreakCell(const std::string& kind, int variant, Cell& cell) {
  if (kind == "noise-dead") cell.kappa0_a2_per_hz = 0;
  if (kind == "inductor") cell.inductance_h *= variant == 0 ? 500 : variant == 1 ? 0.32 : 3.2;
  if (kind == "cell-short") cell.resistance_ohm = 0.05;
  if (kind == "readout-dead") cell.readout.gain = 0;
  if (kind != "capacitor-bank") return;
  if (cell.capacitance_f.size() != 4) Refuse("only a bank of four positions has two switches");
  const std::vector<double> sound = cell.capacitance_f;
  for (int bank = 0; bank < 4; ++bank)
    cell.capacitance_f[bank] = sound[StuckBank(bank, 1 + variant / 2, variant % 2 == 1)];
}

void BreakCoupler(const std::string& kind, int variant, Coupler& coupler) {
  using Switch = Coupler::Switch;
  if (kind == "coupler-open") coupler.capacitance_f = 0;
  if (kind == "coupler-reversed") coupler.switch_state = Switch::kReversed;
  if (kind == "coupler-stuck")
    coupler.switch_state = variant == 0 ? Switch::kStuckPlus : Switch::kStuckMinus;
}

}  // namespace

const std::vector<std::string>& FaultKinds() {
  static const std::vector<std::string> kinds = {
      "noise-dead",   "inductor",     "capacitor-bank", "cell-short",
      "readout-dead", "coupler-open", "coupler-stuck",  "coupler-reversed"};
  return kinds;
}

std::vector<std::string> FaultVariants(const std::string& kind) {
  if (kind == "inductor") return {"open", "small", "large"};
  if (kind == "capacitor-bank")
    return {"switch1-open", "switch1-closed", "switch2-open", "switch2-closed"};
  if (kind == "coupler-stuck") return {"plus", "minus"};
  return {"plain"};
}

Device WithFault(Device device, const std::string& fault) {
  return At(fmt::format("the fault '{}'", Printable(fault)), [&] {
    const std::vector<std::string> words = Split(fault, ':');
    if (words.size() < 2 || words.size() > 3 || PositionOf(FaultKinds(), words[0]) < 0) {
      Refuse("expected KIND:PART, where the kind is one of {}", Join(FaultKinds(), ", "));
    }
    const std::vector<std::string> variants = FaultVariants(words[0]);
    const int variant = words.size() == 3 ? PositionOf(variants, words[2]) : 0;
    if (variant < 0) Refuse("the variants are {}", Join(variants, ", "));
    const bool of_coupler = words[0].starts_with("coupler");
    for (int i = 0; i < (of_coupler ? device.CouplerCount() : device.CellCount()); ++i) {
      if ((of_coupler ? CouplerName(device.couplers[i]) : CellName(i)) != words[1]) continue;
      if (of_coupler) {
        BreakCoupler(words[0], variant, device.couplers[i]);
      } else {
        BreakCell(words[0], variant, device.cells[i]);
      }
      device.notes.push_back("Planted fault: " + fault);
      return device;
    }
    Refuse("the device has no such {}",
           of_coupler ? "coupler (names are like coupler1-4)" : "cell (names are like cell3)");
  });
}

}  // namespace spu
