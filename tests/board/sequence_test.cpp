#include "spu/board/sequence.h"

#include "spu/board/presets.h"
#include "spu/documents/json.h"
#include "tests/support/circuits.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

std::vector<int8_t> Chips(const Sequence& sequence, Sequence::Place place, int count) {
  std::vector<int8_t> chips(count);
  sequence.Fill(place, count, 1, chips.data());
  return chips;
}

TEST(Sequence, ASeedIsTheRegistersFirstOutputsAndTheTapsGiveTheRest) {
  const NoiseSource source{.taps = {{10, 7}}, .seeds = {{0b1100100101}}};
  // A Fibonacci register, as FPGA code has it.
  std::vector<int> bits = {1, 0, 1, 0, 0, 1, 0, 0, 1, 1};
  while (bits.size() < 1100) bits.push_back(bits[bits.size() - 10] ^ bits[bits.size() - 3]);
  const std::vector<int8_t> chips = Chips(Sequence(source), StartsOf(source, 1)[0], 1100);
  for (size_t i = 0; i < bits.size(); ++i) ASSERT_EQ(chips[i], 2 * bits[i] - 1) << i;
  EXPECT_EQ(source.PeriodChips(), 1023);
}

TEST(Sequence, TheReversedTapsPlayItBackward) {
  const Sequence forward{NoiseSource()}, backward = forward.Reversed();
  EXPECT_EQ(backward.Taps(), (std::vector<std::vector<int>>{{16, 12, 3, 1}}));
  std::vector<int8_t> chips = Chips(forward, forward.After(0), 100);
  std::reverse(chips.begin(), chips.end());
  const std::vector<int8_t> whole = Chips(backward, backward.After(0), 65535 + 100);
  EXPECT_NE(std::search(whole.begin(), whole.end(), chips.begin(), chips.end()), whole.end());
}

TEST(Sequence, CellsKeepTheirLagsWhereverTheFpgaIs) {
  Random random(4);
  for (const auto kind : {NoiseSource::Kind::kLfsr, NoiseSource::Kind::kGold31}) {
    const Sequence sequence({kind});
    const std::vector<Sequence::Place> starts = StartsOf({kind}, 3);
    for (int trial = 0; trial < 20; ++trial) {
      const int chips = random.Below(1 << 30), few = random.Below(500);
      EXPECT_EQ(sequence.InStep(starts[2], starts[1], sequence.After(chips, starts[1])),
                sequence.After(chips, starts[2]));
      EXPECT_EQ(sequence.Distance(starts[1], sequence.After(few, starts[1]), 500), few);
    }
  }
}

TEST(Flaws, WrongOnesAreRefusedByTheirField) {
  const auto refused = [](const std::function<void(Device&)>& change, const char* words) {
    Device device = NominalDevice(2);
    device.noise_source = NoiseSource{NoiseSource::Kind::kLfsr, 12e6, 8e6};
    change(device);
    EXPECT_TRUE(Throws([&] { device.Validate(); }, words));
  };
  refused([](Device& d) { d.noise_source->taps = {{16, 8}}; }, "greatest length");
  refused([](Device& d) { d.noise_source->taps = {{70, 1}}; }, "noise_source.taps");
  refused([](Device& d) { d.noise_source->seeds = {{1, 2}}; }, "each of the 2 sources");
  refused([](Device& d) { d.noise_source->seeds = {{1, 2}, {5, 5}}; }, "cancel each other");
  refused([](Device& d) { d.noise_source->clock_hz = 12; }, "noise_source.clock_hz");
  refused([](Device& d) { d.cells[1].readout.delay_s = 21; }, "it is in seconds");
  refused([](Device& d) { d.cells[1].coil_ohm = -1; }, "cells[1].coil_ohm");
  refused([](Device& d) { d.cells[0].switch_ohm[2] = 1; }, "cells[0].switch_ohm");
  refused([](Device& d) { d.coil_couplings = {{0, 2, 0.1}}; }, "coil_couplings[0]");
  refused([](Device& d) { d.crosstalk = {{1, 1, 0.1}}; }, "crosstalk[0]");
  refused([](Device& d) { d.spurs = {{1e6, {1e-3}}}; }, "spurs[0].amplitude_v");
  EXPECT_TRUE(Throws([] { WithFlaws(NominalDevice(), 1, {"hum"}); }, "no flaw 'hum'"));
}

TEST(Flaws, EachSurvivesItsFile) {
  Device board = NominalDevice(3);
  board.noise_source = NoiseSource{NoiseSource::Kind::kLfsr, 12e6, 8e6};
  Device circuit = CircuitOf(".param n=3\nV1 in 0 0\nR1 in m {1k*(1+n)}\nR2 m out 1k\nC1 out 0 1n",
                             {"out"}, {{"V1", 1e-5}});
  circuit.name = "one node";
  circuit.TheCircuit().controls = {{"n", {0, 1, 2, 3, 4, 5, 6, 7}}};
  for (const std::string& name : FlawNames()) {
    // Only a circuit can have these.
    const Device plain = name == "strays" || name == "steps" ? circuit : board;
    Device device = WithFlaws(plain, 5, {name});
    device.notes = plain.notes;
    const Json json = ToJson(device);
    EXPECT_NE(json, ToJson(plain)) << name;
    EXPECT_EQ(ToJson(DeviceFrom(JsonNode(json, "test"), {})), json) << name;
  }
}

}  // namespace
}  // namespace spu::test
