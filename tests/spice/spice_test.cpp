#include <cstdlib>

#include "spu/board/presets.h"
#include "spu/circuit/sampled_model.h"
#include "spu/circuit/sampling.h"
#include "spu/engine/native.h"
#include "spu/linalg/dense.h"
#include "spu/spice/netlist.h"
#include "spu/spice/sweep.h"
#include "spu/spice/transient.h"
#include "tests/support/support.h"
#include "tests/support/variety.h"

namespace spu::test {
namespace {

Device WithInductor(const std::string& body) {
  Device device = WithoutAdc(NominalDevice(1));
  device.models = {{PartModel::Role::kInductor,
                    "coil",
                    ".subckt coil a b params: henry=1u\n" + body + "\n.ends\n",
                    "henry",
                    {}}};
  return device;
}

Matrix Play(const Device& device, const SpiceOptions& options = {}) {
  return Volts(*MakeSpiceBackend(device, 1, 1, options), Setting::Uncoupled(device, 3), 2000);
}

TEST(Spice, AgreesWithTheNativeEngineOnTheSameChips) {
  for (auto& entry : Variety()) {
    Device& device = entry.second;
    if (!device.noise_source)
      device.noise_source = NoiseSource{NoiseSource::Kind::kLfsr, 12e6, 8e6};
    // Longer than one chunk, so that a seam would show.
    const int64_t samples = entry.first == "plain" ? 18'000 : 500;
    const auto spice = MakeSpiceBackend(device, 1, 2, {0.002});
    const Matrix exact = Volts(*MakeNativeBackend(device, 1), Mixed(), samples),
                 difference = Volts(*spice, Mixed(), samples) - exact;
    EXPECT_LE(spice->IntegratorFor(Mixed()).error, 0.002);
    // The stated error is an rms over all time, which a few hundred samples estimate to some 20%.
    EXPECT_LT(difference.norm() / exact.norm(), 1.5 * spice->IntegratorFor(Mixed()).error)
        << entry.first;
    EXPECT_LT(difference.cwiseAbs().maxCoeff() / exact.cwiseAbs().maxCoeff(), 3 * 0.002)
        << entry.first;
  }
}

TEST(Spice, CoarseStepsGiveTheProcessThatTheRunStates) {
  const Device device = WithoutAdc(Board(3, 1));
  const auto spice = MakeSpiceBackend(device, 1, 2, {0.2});
  const Matrix volts = Volts(*spice, Mixed(), 100'000);
  const auto sigmas = [&](int steps) {
    return WorstCovarianceSigmas(
        volts, SampledModel(ModelOf(device, Mixed()), steps).Process().Autocovariance(256));
  };
  EXPECT_LT(sigmas(spice->IntegratorFor(Mixed()).steps_per_sample), 4.5);
  EXPECT_GT(sigmas(0), 10);
}

TEST(Spice, AnErrorIsNeverAStaleResult) {
  SpiceWorkers workers;
  protocol::Request sweep;
  sweep.per_decade = 2;
  sweep.first_hz = 1;
  sweep.last_hz = 10;
  const std::string good = "t\nr1 a 0 5\ni1 0 a dc 0 ac 1\n.end\n";
  EXPECT_EQ(workers.Run(sweep, {good, "a"})[1], 5);
  EXPECT_TRUE(Throws([&] { workers.Run(sweep, {"t\nx1 a 0 missing\n.end\n", "a"}); }, "missing"));
  EXPECT_TRUE(Throws([&] { workers.Run(sweep, {good, "b"}); }, "no net b"));
  // Past several renewals of the worker.
  for (int job = 0; job < 500; ++job) ASSERT_EQ(workers.Run(sweep, {good, "a"})[1], 5);
}

TEST(Spice, ACrashOrAHangIsAClearError) {
  const Files files;
  const auto with_worker = [&](const std::string& script) {
    const Path path = files.Write("worker", "#!/bin/sh\n" + script + "\n");
    std::filesystem::permissions(path, std::filesystem::perms::owner_all);
    setenv("SPUKIT_SPICE_WORKER", path.c_str(), 1);
    Play(NominalDevice(1), {0.01, 0.5});
  };
  EXPECT_TRUE(Throws([&] { with_worker("kill -SEGV $$"); }, "killed by signal 11"));
  EXPECT_TRUE(Throws([&] { with_worker("exec /bin/sleep 60"); }, "no answer within 0.5 s"));
  unsetenv("SPUKIT_SPICE_WORKER");
}

TEST(UserModels, AreSimulatedLinearOrNot) {
  const Matrix built_in = Play(WithoutAdc(NominalDevice(1)));
  EXPECT_LT(RelativeError(Play(WithInductor("* comment\nL1 a b\n+ {henry} ; more")), built_in),
            1e-6);
  // Diodes that conduct from some 20 mV clamp the cell.
  const Matrix clamped =
      Play(WithInductor("L1 a b {henry}\nD1 a b soft\nD2 b a soft\n.model soft D(is=1e-3)"));
  EXPECT_LT(clamped.norm(), 0.7 * built_in.norm());
  EXPECT_GT(clamped.norm(), 0.1 * built_in.norm());
  EXPECT_TRUE(Throws([] { Play(WithInductor("L1 a b {undefined}")); },
                     "line 2 (L1 a b {undefined}): there is no parameter"));
}

TEST(UserModels, ThatAreLinearPlayNatively) {
  Device built_in = WithoutAdc(NominalDevice(1));
  built_in.parasitics.inductor_ohm = 0.5;
  const Setting setting = Setting::Uncoupled(built_in, 3);
  EXPECT_LT(RelativeError(VoltageCovariance(WithInductor("L1 a b {henry} Rser=500m"), setting),
                          VoltageCovariance(built_in, setting)),
            1e-9);
}

TEST(UserModels, StandForTransformersAndSwitches) {
  Device device = Board(3, 1), modelled = device;
  device.transformer = Transformer{12e-6, 270, 0.99};
  device.parasitics = {0, 0, 4, 1e-12};
  modelled.models = {{PartModel::Role::kTransformer, "t",
                      ".subckt t p a b\nl1 p 0 12u\nl2 a 0 12u\nl3 0 b 12u\nk1 l1 l2 0.99\nk2 l1 "
                      "l3 0.99\nk3 l2 l3 0.99\nr1 p 0 270\n.ends"},
                     {PartModel::Role::kSwitch, "s",
                      ".subckt s a b closed=0\nr1 a b {closed > 0.5 ? 4 : 1e12}\nc1 a b {closed > "
                      "0.5 ? 1e-20 : 1p}\n.ends"}};
  SpiceWorkers workers;
  const Model users = ModelOf(modelled, Mixed()), own = ModelOf(device, Mixed());
  const SpiceSweep sweep = SweepTransfer(workers, users, users.sources, {1e5, 1e8}, 3);
  NodalResponse nodal(own, {}, {});
  for (Index k = 0; k < sweep.frequency_hz.size(); ++k) {
    EXPECT_LT((nodal.Transfer(sweep.frequency_hz[k]).reshaped() - sweep.values.col(k)).norm() /
                  sweep.values.col(k).norm(),
              1e-6);
  }
}

TEST(UserModels, KeepTheirOwnHelpersAndNames) {
  Device own = WithoutAdc(NominalDevice(2));
  own.parasitics = {0.5, 0, 4, 0};
  Device device = own;
  own.parasitics.switch_off_f = 1e-15;
  device.parasitics = {};
  // Both define a helper of one name. A source is named as ngspice's errors are, and the switch
  // is one that only ngspice can work out.
  device.models = {{PartModel::Role::kInductor, "coil",
                    ".subckt core a b\nVerror a §1 0\nR1 §1 b 0.5\n.ends\n.subckt coil a b "
                    "henry=1μ\nL1 a m {henry}\nX1 m b core\n.ends",
                    "henry"},
                   {PartModel::Role::kSwitch, "contact",
                    ".subckt core a b\nC1 a b 1f\n.ends\n.subckt contact a b closed=0\nV1 c 0 "
                    "{closed}\nS1 a b c 0 sw\nX1 a b core\n"
                    ".model sw SW(vt=0.5 ron=4 roff=1e12)\n.ends"}};
  const Setting setting{{{3, 1}, {1, 2}}, {1, 1}};
  const Matrix wanted = SampledModel(ModelOf(own, setting)).Process().Autocovariance(256);
  SpiceWorkers workers;
  const std::vector<Model> models = {ModelOf(device, setting)};
  SpiceResponse response(workers, models, 0, SweptBand(models[0]), {});
  EXPECT_LT(RelativeError(Autocovariances(response, 256)[0], wanted), 1e-3);
  EXPECT_LT(WorstCovarianceSigmas(Volts(*MakeSpiceBackend(device, 1, 2), setting, 20'000), wanted),
            4.5);
  EXPECT_TRUE(
      Throws([] { Play(WithInductor("L1 a m {henry}\nR1 m b R={1u*sqrt(hertz)}")); }, "hertz"));
}

TEST(UserModels, CanNeitherRunACommandNorReadAFile) {
  const auto deck = [](const std::string& body) {
    const Device device = WithInductor(body);
    return DeckNetlist(device, Setting::Uncoupled(device, 0));
  };
  for (const char* body :
       {".include other.lib", "R1 a b `ls`", "A1 a b source", "V1 a b pwl file=x", "R1 a b \"x\"",
        "R1 a b 1\r.control", "X1 a b coil", ".ends\nR1 a b 1", "I1 a b external"}) {
    EXPECT_TRUE(Throws([&] { deck(body); }, "the model 'coil'")) << body;
  }
  // What is read, but is no part of the circuit, does not reach ngspice either.
  for (const char* body :
       {".control\nshell ls\n.endc", "*# shell ls", ".lib shell.lib x", ".model shell filesource"})
    EXPECT_FALSE(Contains(deck(std::string(body) + "\nL1 a b 1u"), "shell")) << body;
  Device device = WithInductor("L1 a b 1u");
  device.models[0].parameters = {{"x=1\n.control", 1}};
  EXPECT_TRUE(Throws([&] { DeckNetlist(device, Setting::Uncoupled(device, 0)); }, "no parameter"));
}

TEST(Netlist, ANameStaysText) {
  Device device = NominalDevice(1);
  device.name = "x\n.control\nshell `ls`";
  EXPECT_TRUE(
      Contains(DeckNetlist(device, Setting::Uncoupled(device, 0)), "\"x__control_shell _ls_\""));
}

}  // namespace
}  // namespace spu::test
