#include "spu/paper/reproduce.h"

#include "spu/board/faults.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

struct Breakage {
  std::string experiment;
  std::function<void(Device&)> damage;
};

void TripleTheGains(Device& board) {
  for (Cell& cell : board.cells) cell.readout.gain = 3;
}

void DrownTheSignals(Device& board) {
  for (Cell& cell : board.cells) cell.readout.noise_v = 0.1;
}

class BrokenBoard : public testing::TestWithParam<Breakage> {};

TEST_P(BrokenBoard, DoesNotAgreeWithThePaperWhereASoundOneDoes) {
  const Files files;
  const Warnings ignored;
  ReproduceOptions options{.names = {GetParam().experiment}, .seed = 1};
  const ExperimentResult sound = Reproduce(files.Where() / "sound", options).at(0);
  EXPECT_EQ(sound.verdict, ExperimentResult::Verdict::kAgrees) << sound.finding;
  options.damage = [](Device board) {
    GetParam().damage(board);
    return board;
  };
  const ExperimentResult broken = Reproduce(files.Where() / "broken", options).at(0);
  EXPECT_NE(broken.verdict, ExperimentResult::Verdict::kAgrees) << broken.finding;
}

INSTANTIATE_TEST_SUITE_P(
    Reproduce, BrokenBoard,
    testing::Values(
        Breakage{"sampling", [](Device& board) { board = WithFault(board, "noise-dead:cell7"); }},
        Breakage{"noise-level", DrownTheSignals}, Breakage{"sampling-rate", DrownTheSignals},
        Breakage{"inversion", TripleTheGains}, Breakage{"conditioning", TripleTheGains},
        Breakage{"regression", TripleTheGains}, Breakage{"gp", TripleTheGains},
        Breakage{"sngp", TripleTheGains},
        Breakage{"spectroscopy", [](Device& board) { board.cells[7].inductance_h *= 1.1; }},
        Breakage{"loading", [](Device& board) { board.transformer.reset(); }}),
    [](const testing::TestParamInfo<Breakage>& one) {
      std::string name = one.param.experiment;
      std::erase(name, '-');
      return name;
    });

}  // namespace
}  // namespace spu::test
