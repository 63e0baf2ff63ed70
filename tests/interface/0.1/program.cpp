// A user's program, as written against release 0.1. It must keep building and passing, unchanged.
// Usage: program DATA_FOLDER, in a folder that it may fill.

#include <spu/spu.h>

#include <iostream>
#include <memory>

namespace {

void Require(bool holds, const char* what) {
  if (!holds) throw spu::Error(what);
}

void Signals(const spu::Device& device) {
  const spu::Setting setting = spu::Setting::Uncoupled(device, 3);
  spu::RecordRun(*spu::MakeNativeBackend(device, 1), {{{setting, 1 << 16}}}, "run");
  const spu::Capture capture = spu::LoadRun("run").captures[0];
  spu::ExportCapture(capture, device.sample_rate_hz, "capture.csv");
  const spu::Recording::Waveform read = spu::OpenRecording("capture.csv").waveform();
  Require(spu::Welch(read.stream, read.sample_rate_hz, {.segment = 64}).power.rows() == 33,
          "Welch");
  Require(spu::FitResonator(read.stream, read.samples, read.sample_rate_hz, 0).acceptable,
          "FitResonator");
  Require(spu::ImportRun({"capture.csv"}, {setting}).captures.size() == 1, "ImportRun");
  const spu::Run run = spu::TakeRun(*spu::MakeSpiceBackend(device, 1), {{{setting, 100}}});
  Require(spu::CollectVolts(run.captures[0].stream).cols() == 100, "ngspice");
  Require(spu::SubcircuitNetlist(device, setting).find(".subckt spu") != std::string::npos,
          "netlist");
}

void Computing(spu::Computer& computer) {
  const spu::Matrix matrix = (spu::Matrix(2, 2) << 1, 0.1, 0.1, 2).finished();
  Require(spu::Invert(computer, matrix, 1 << 18).error < 0.03, "Invert");
  Require(spu::SolveSystem(computer, matrix, spu::Vector::Ones(2)).converged, "SolveSystem");
  const spu::Vector x = spu::Vector::LinSpaced(9, 0, 8);
  Require(std::abs(spu::LeastSquares(computer, x, 2 * x, 1 << 18).device[1] - 2) < 0.1,
          "LeastSquares");
}

void Board() {
  const spu::Device nominal = spu::NominalDevice(2), real = spu::ScatteredDevice(nominal, 1);
  const std::shared_ptr<spu::Backend> board = spu::MakeNativeBackend(real, 1);
  const spu::Characterization result = spu::Characterize(nominal, *board);
  Require(result.Healthy(), "Characterize");
  spu::SaveDevice(result.fit.device, "fitted.json");
  const spu::Device fitted = spu::LoadDevice("fitted.json");
  for (const spu::Change& change : spu::Compare(real, fitted).changes)
    Require(!change.moved, "Compare");
  const spu::Run run = spu::TakeRun(*board, spu::PlanFit(nominal, 1 << 18));
  Require(spu::FitBoard(run, nominal, {.known = {{"cell0.C3", 6.4e-9}}}).Record().acceptable,
          "FitBoard");

  const auto broken = spu::MakeNativeBackend(spu::WithFault(real, "coupler-open:coupler0-1"), 1);
  const spu::Diagnosis diagnosis =
      spu::Diagnose(spu::TakeRun(*broken, spu::PlanDiagnosis(nominal)), nominal);
  Require(diagnosis.faults.size() == 1 && diagnosis.faults[0].part == "coupler0-1", "Diagnose");

  spu::SaveProgram(spu::Compile(fitted, {spu::Matrix::Identity(2, 2)}).program, "program.json");
  spu::Index drawn = 0;
  spu::SampleProgram(fitted, spu::LoadProgram("program.json", fitted), *board, 100, 0,
                     [&](const spu::Matrix& columns) { drawn += columns.cols(); });
  Require(drawn == 100, "SampleProgram");
  Computing(*spu::MakeBoardComputer(fitted, board));
}

}  // namespace

int main(int /*count*/, char** words) {
  try {
    Signals(spu::LoadDevice(spu::Path(words[1]) / "published.json"));
    Board();
    Computing(*spu::MakeIdealComputer(1));
    const spu::LinearSde sde =
        spu::OverdampedLangevin(spu::Matrix::Constant(1, 1, 4), spu::Vector::Zero(1), 1, 1);
    Require(std::abs(spu::StationaryCovariance(sde)(0, 0) - 0.25) < 1e-12, "StationaryCovariance");
  } catch (const spu::Error& error) {
    std::cerr << error.what() << "\n";
    return 1;
  }
}
