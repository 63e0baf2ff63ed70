#include "spu/board/faults.h"
#include "spu/board/parameter.h"
#include "spu/board/presets.h"
#include "spu/board/program.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

TEST(Device, PublishedHasThePapersEffectiveValues) {
  const Device device = PublishedDevice();
  EXPECT_EQ(device.CouplerCount(), 28);
  EXPECT_NEAR(device.EffectiveInductance(0), 0.918e-6, 1e-15);
  EXPECT_NEAR(device.EffectiveResistance(4), 30.5, 1e-9);
  EXPECT_NEAR(FindParameter(device, "cell6.R").Effective(device), 94.6, 1e-9);
  EXPECT_EQ(FindParameter(device, "cell7.C3").Effective(device), 6.77e-9);
  EXPECT_TRUE(Throws([&] { FindParameter(device, "cell7.kapa0"); }, "did you mean 'cell7.kappa0'"));
}

TEST(Device, RefusesWhatIsNotPhysical) {
  const auto refused = [](const auto& change, const char* words) {
    Device device = NominalDevice(3);
    change(device);
    return Throws([&] { device.Validate(); }, words);
  };
  EXPECT_TRUE(refused([](Device& d) { d.cells[1].inductance_h = -1; }, "cells[1].inductance_h"));
  EXPECT_TRUE(refused([](Device& d) { d.cells[2].capacitance_f[3] = std::nan(""); },
                      "cells[2].capacitance_f[3]"));
  EXPECT_TRUE(refused([](Device& d) { d.couplers[1] = d.couplers[0]; }, "a second coupler"));
  EXPECT_TRUE(refused([](Device& d) { d.couplers[0].b = 3; }, "couplers[0]"));
  EXPECT_TRUE(refused(
      [](Device& d) {
        d.transformer = Transformer{1e-6, 100, 1.1};
      },
      "transformer.coupling"));
  EXPECT_TRUE(refused([](Device& d) { d.noise_source = NoiseSource{{}, 1e9, 8e6}; }, "clock_hz"));
  EXPECT_TRUE(refused([](Device& d) { d.parasitics.esr_ohm = 1; }, "needs a noise_source"));
  EXPECT_TRUE(refused([](Device& d) { d.unusable = {"cell9"}; }, "no part 'cell9'"));
}

TEST(Setting, MustSuitItsDevice) {
  Device device = NominalDevice(2);
  EXPECT_TRUE(
      Throws([&] { Setting::Uncoupled(NominalDevice(3), 0).ValidateFor(device); }, "3 cells"));
  EXPECT_TRUE(Throws([&] { Setting{{{4, 0}, {0, 0}}, {1, 1}}.ValidateFor(device); }, "bank 4"));
  EXPECT_TRUE(Throws(
      [&] {
        Setting{{{0, 1}, {0, 0}}, {1, 1}}.ValidateFor(device);
      },
      "not symmetric"));
  EXPECT_TRUE(Throws([&] { Setting{{{0, 0}, {0, 0}}, {1, 2}}.ValidateFor(device); }, "noise[1]"));
  EXPECT_TRUE(Throws(
      [&] {
        Program{0, {{1, Setting::Uncoupled(device, 0), {1, 1}, {1, 1}}}}.Validate();
      },
      "twice"));
  device.couplers.clear();
  EXPECT_TRUE(Throws([&] { Setting{{{0, 1}, {1, 0}}, {1, 1}}.ValidateFor(device); }, "no coupler"));
}

TEST(Faults, ChangeWhatTheSwitchesDo) {
  const Device nominal = NominalDevice(3);
  EXPECT_EQ(WithFault(nominal, "capacitor-bank:cell1:switch2-closed").cells[1].capacitance_f,
            (std::vector{4.3e-9, 6.5e-9, 4.3e-9, 6.5e-9}));
  const Device stuck = WithFault(nominal, "coupler-stuck:coupler0-2:minus");
  EXPECT_EQ(CoupledGroups(stuck, Setting::Uncoupled(stuck, 0)),
            (std::vector<std::vector<int>>{{0, 2}, {1}}));
  EXPECT_TRUE(Throws([&] { WithFault(nominal, "inductor:coupler0-1"); }, "no such cell"));
}

}  // namespace
}  // namespace spu::test
