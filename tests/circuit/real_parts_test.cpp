#include "spu/base/pi.h"
#include "spu/board/circuit_values.h"
#include "spu/board/faults.h"
#include "spu/board/presets.h"
#include "spu/circuit/response.h"
#include "spu/circuit/setting_space.h"
#include "spu/documents/documents.h"
#include "spu/spice/netlist.h"
#include "tests/support/circuits.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

Complex GainAt(const Device& circuit, double hz, const Setting& setting = {}) {
  const Model model = ModelOf(circuit, setting);
  return NodalResponse(model, {}, {}).Transfer(hz)(0, 0);
}

/// The circuit that its own exported deck is.
Device ReadBack(const Device& circuit, const Setting& setting = {}) {
  return CircuitOf(DeckNetlist(circuit, setting), circuit.ChannelNames(),
                   circuit.TheCircuit().sources);
}

TEST(LossyParts, KeepTheirAngleOverTheBandAndTheirValueInItsMiddle) {
  for (const bool coil : {true, false}) {
    Device circuit =
        CircuitOf(coil ? "I1 0 a 0\nL1 a 0 1m" : "I1 0 a 0\nC1 a 0 1u", {"a"}, {{"I1", 1e-9}});
    circuit.loss_band = {10, 1e5};
    circuit.TheCircuit().losses = {{coil ? "L1" : "C1", 0, 0.002}};
    for (const double hz : {100.0, 300.0, 1000.0, 2500.0, 1e4}) {
      // The closed form is a power of the frequency.
      const Complex s(0, kTwoPi * hz), shape = std::pow(s / (kTwoPi * 1000), -2 * 0.002 / kPi);
      const Complex exact = coil ? s * 1e-3 * shape : 1.0 / (s * 1e-6 * shape);
      EXPECT_LT(std::abs(GainAt(circuit, hz) / exact - 1.0), 0.05 * 0.002) << coil << " " << hz;
    }
  }
}

TEST(LossyParts, AreSavedAndExportedWithTheirStrays) {
  Device circuit = CircuitOf(
      "V1 in 0 0\nR1 in m 100\nX1 m out coil\nC1 out 0 10n\n.subckt coil a b\nL1 a b 10m\n.ends",
      {"out"}, {{"V1", 1e-5}});
  circuit.TheCircuit().losses = {{"X1.L1", 7, 0, 30e-12}, {"C1", 2}};
  circuit.TheCircuit().strays = {{"m", 1e-9}};
  const Complex s(0, kTwoPi * 15e3), coil = 1.0 / (1.0 / (7.0 + s * 10e-3) + s * 30e-12),
                                     capacitor = 2.0 + 1.0 / (s * 10e-9),
                                     at_m = 1.0 / (s * 1e-9 + 1.0 / (coil + capacitor));
  EXPECT_LT(
      std::abs(GainAt(circuit, 15e3) - at_m / (100.0 + at_m) * capacitor / (coil + capacitor)),
      1e-9);
  circuit = WithFlaws(circuit, 1, {"dielectric"});
  const Files files;
  SaveDevice(circuit, files.Where() / "lossy.json");
  for (const Device& copy : {LoadDevice(files.Where() / "lossy.json"), ReadBack(circuit)})
    EXPECT_LT(std::abs(GainAt(copy, 15e3) / GainAt(circuit, 15e3) - 1.0), 1e-4);
}

TEST(LossyParts, MustBelongToTheNetlistAndHaveABand) {
  const auto validate = [](const auto& change) {
    return [=] {
      Device circuit = LowPass();
      change(circuit.TheCircuit());
      circuit.Validate();
    };
  };
  EXPECT_TRUE(Throws(validate([](Circuit& c) {
                       c.losses = {{"R1", 1}};
                     }),
                     "no coil or capacitor 'R1'"));
  EXPECT_TRUE(Throws(validate([](Circuit& c) { c.losses = {{"C1", 0, 0.01}}; }), "loss_band_hz"));
  EXPECT_TRUE(Throws(validate([](Circuit& c) {
                       c.losses = {{"C1", -1}};
                     }),
                     "losses[0].series_ohm"));
  EXPECT_TRUE(Throws(validate([](Circuit& c) { c.strays = {{"nowhere", 1e-12}}; }), "strays[0]"));
  EXPECT_TRUE(Throws(validate([](Circuit& c) {
                       c.steps = {{"x", "y", {1}, {0.1}}};
                     }),
                     "no control 'y'"));
}

Device Switched(const std::string& drive, const std::string& model) {
  Device circuit =
      CircuitOf(".param on=0\nV1 in 0 0\nS1 in out c 0 sw\nR1 out 0 300\nC1 out 0 1p\n" + drive +
                    "\n.model sw " + model,
                {"out"}, {{"V1", 1e-5}});
  circuit.TheCircuit().controls = {{"on", {0, 1}}};
  return circuit;
}

TEST(Switches, OneThatAControlSetsIsAResistor) {
  const Setting closed{{}, {}, {{"on", 1}}};
  for (const char* drive : {"Vc c 0 {3.3*on}", "Va c d 1\nBc d 0 V=on>0 ? 2.3 : -1"}) {
    for (const char* model :
         {"SW(Ron=100 Roff=1meg Vt=1.5 Vh=0.2)", "VSWITCH(Ron=100 Roff=1meg Von=2 Voff=1)"}) {
      const Device circuit = Switched(drive, model);
      ASSERT_FALSE(IsNonlinear(circuit)) << drive << model;
      EXPECT_NEAR(GainAt(circuit, 1).real(), 300 / 1000300.0, 1e-9);
      EXPECT_NEAR(GainAt(circuit, 1, closed).real(), 0.75, 1e-9);
      EXPECT_NEAR(GainAt(ReadBack(circuit, closed), 1).real(), 0.75, 1e-9);
      EXPECT_LT(std::abs(GainAt(WithFault(circuit, "open:S1"), 1, closed)), 1e-9);
    }
  }
  Device circuit = Switched("Vc c 0 {3.3*on}", "SW(Ron=100 Vt=1.5)");
  TakeParameter(circuit, "S1.ron").In(circuit) = 200;
  EXPECT_NEAR(GainAt(ReadBack(circuit, closed), 1).real(), 0.6, 1e-9);
  // One that the signal works, or that rests within its hysteresis, is not.
  EXPECT_TRUE(IsNonlinear(Switched("Ec c 0 out 0 {2+on}", "SW(Vt=1.5)")));
  EXPECT_TRUE(IsNonlinear(Switched("Vc c 0 {1.4+on}", "SW(Vt=1.5 Vh=0.2)")));
}

TEST(UnevenSteps, MoveOnePartAndLeaveOnlyTheMeasuredCodes) {
  Device circuit = CircuitOf(
      ".param k=2\nV1 in 0 0\nX1 in out pot n={k}\nX2 out 0 pot n={k}\nC1 out 0 1p\n.subckt pot a "
      "b n=0\nR1 a b {1k*(1+n)}\n.ends",
      {"out"}, {{"V1", 1e-5}});
  circuit.TheCircuit().controls = {{"k", {0, 1, 2, 3, 4, 5, 6, 7}}};
  circuit.TheCircuit().steps = {{"X2.n", "k", {2, 5}, {0.5, -0.25}}};
  circuit.Validate();
  EXPECT_NEAR(GainAt(circuit, 1).real(), 3.5 / 6.5, 1e-9);
  EXPECT_NEAR(GainAt(ReadBack(circuit, {{}, {}, {{"k", 5}}}), 1).real(), 5.75 / 11.75, 1e-9);
  EXPECT_NEAR(GainAt(circuit, 1, {{}, {}, {{"k", 4}}}).real(), 0.5, 1e-9);
  EXPECT_EQ(SettingSpace(circuit).Knobs().at(0).values, (std::vector<double>{2, 5}));
}

}  // namespace
}  // namespace spu::test
