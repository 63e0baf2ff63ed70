// A user's program, with the names that the manual of release 0.2 shows and what it takes to call
// them. It must keep building and passing, unchanged.
// Usage: program DATA_FOLDER, in a folder that it may fill.

#include <spu/spu.h>

#include <cmath>
#include <iostream>
#include <memory>
#include <tuple>

namespace {

void Require(bool holds, const char* what) {
  if (!holds) throw spu::Error(what);
}

void Recordings(const spu::Path& examples) {
  const spu::ResonatorFit fit =
      spu::FitResonator({spu::Measurement{spu::OpenRecording(examples / "cell.s1p"), {}}});
  Require(fit.acceptable && std::abs(fit.resonance_hz.value / 1.3622e6 - 1) < 1e-3, "FitResonator");
}

void Circuits(const spu::Path& examples) {
  const spu::Device built = spu::LoadDevice(examples / "sampler.json");
  const spu::Device design =
      spu::LoadNetlist(examples / "sampler.cir", {.probes = {"a", "b"},
                                                  .sources = built.TheCircuit().sources,
                                                  .sample_rate_hz = built.sample_rate_hz});
  const spu::Plan plan{{{{}, 1 << 17}}};
  const spu::Run run = spu::TakeRun(*spu::MakeNativeBackend(built, 1), plan);
  const spu::BoardFit fit = spu::FitCircuit(run, design, {.free = {"C1", "C2", "L1"}});
  Require(std::abs(fit.Record().Find("C2")->value / 10.7e-9 - 1) < 0.05, "FitCircuit");
  Require(!spu::NoiseBudgetOf(built).contributors.empty(), "NoiseBudgetOf");
}

void Answers(const spu::Matrix& matrix) {
  Require(spu::Invert(*spu::MakeIdealComputer(1), matrix).error < 0.03, "MakeIdealComputer");
  const spu::LinearSde sde = spu::OverdampedLangevin(matrix, spu::Vector::Zero(2), 1, 1);
  Require((spu::StationaryCovariance(sde) * matrix).isIdentity(1e-9), "LinearSde");
}

void Board(const spu::Matrix& matrix) {
  const spu::Device nominal = spu::NominalDevice();
  const std::shared_ptr<spu::Backend> board = spu::MakeNativeBackend(spu::PublishedDevice(), 1);
  const spu::Characterization result = spu::Characterize(nominal, *board);
  spu::SaveDevice(result.fit.device, "fitted.json");
  Require(spu::FitBoard({result.run}, {}, nominal).Record().acceptable, "FitBoard");
  Require(spu::Invert(*spu::MakeBoardComputer(result.fit.device, board), matrix).error < 0.03,
          "MakeBoardComputer");
  [[maybe_unused]] const auto shown =
      std::tuple(&spu::SimulateQuantities, &spu::FitCircuitToSpectra);
}

void Studies(const spu::Path& data) {
  Require(spu::Sweep(data / "studies/tolerances.json", "study", {.boards = 3}).boards == 3,
          "Sweep");
  Require(
      spu::OptimizeCapacitors(spu::NominalDevice(2), {.count = 1, .series = 6}).designs_tried > 1,
      "OptimizeCapacitors");
  Require(!spu::Reproduce("paper", {.names = {"sampling"}}).at(0).rule.empty(), "Reproduce");
}

}  // namespace

int main(int /*count*/, char** words) {
  try {
    const spu::Path data = words[1];
    const spu::Matrix matrix = (spu::Matrix(2, 2) << 1, 0.1, 0.1, 2).finished();
    Recordings(data / "../examples");
    Circuits(data / "../examples");
    Answers(matrix);
    Board(matrix);
    Studies(data);
  } catch (const spu::Error& error) {
    std::cerr << error.what() << "\n";
    return 1;
  }
}
