#include "spu/acquire/bridge.h"

#include <boost/crc.hpp>

#include "spu/acquire/real_board.h"
#include "spu/base/error.h"
#include "spu/base/folders.h"
#include "spu/base/input_guard.h"
#include "spu/base/process.h"
#include "spu/base/text.h"
#include "spu/documents/json.h"
#include "spu/signal/streams.h"
#include "spu/tables/npy.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

class FunctionBackend : public RealBoard {
 public:
  FunctionBackend(Device device, BoardFunction board, std::string description)
      : RealBoard(std::move(device), std::move(description)), board_(std::move(board)) {}

 private:
  void Capture(const CaptureRequest& request, Turn /*turn*/, const SampleSink& sink) override {
    board_(request, sink);
  }

  BoardFunction board_;
};

class Bridge : public RealBoard {
 public:
  Bridge(const Device& device, const std::string& program, BridgeOptions options)
      : RealBoard(device, "the bridge " + Printable(program, 400)), options_(std::move(options)) {
    if (!(options_.timeout_s > 0))
      Refuse("the timeout must be positive, not {:g}", options_.timeout_s);
    const bool here = program.find('/') == std::string::npos && fs::is_regular_file(program);
    program_ = here ? "./" + program : program;
    // A script may be an argument of its interpreter.
    for (const std::string& word : Launch({}).command) InputGuard::Keep(word);
  }
  Bridge(const Bridge&) = delete;
  Bridge& operator=(const Bridge&) = delete;

  ~Bridge() override {
    // It gets a moment to close its instruments.
    constexpr double kGraceSeconds = 5;
    if (!open_) return;
    open_->EndInput();
    try {
      open_->Wait(DeadlineIn(kGraceSeconds));
    } catch (const Error&) {
      // After Ctrl-C it is killed at once.
    }
  }

  BenchSetup Setup() const override {
    boost::crc_16_type checksum;
    for (const std::string& word : options_.arguments)
      checksum.process_bytes(word.c_str(), word.size() + 1);
    return {RealBoard::Setup().volts_per_code, checksum.checksum()};
  }

 private:
  Path Output() const { return scratch_.Where() / "output.npy"; }

  void Capture(const CaptureRequest& request, Turn turn, const SampleSink& sink) override {
    const Json json = {{"sample_rate_hz", SampleRateHz()},
                       {"samples", request.samples},
                       {"setting", ToJson(request.setting)},
                       {"channels", request.channels},
                       {"capture", turn.number},
                       {"captures", turn.total},
                       {"output", Output().string()}};
    fs::remove(Output());
    if (options_.keep_open) {
      Ask(json);
    } else {
      RunOnce(json);
    }
    const BinaryRows array = At("the output of " + program_, [&] {
      BinaryRows found = LocateNpy(Output());
      if (found.rows != request.samples || found.columns != std::ssize(request.channels)) {
        Refuse("the array is {} × {}, where {} samples × {} cells were asked for", found.rows,
               found.columns, request.samples, request.channels.size());
      }
      return found;
    });
    PlayNamingErrors("the output of " + program_, std::bind_front(&BinaryRows::Stream, array),
                     [&](SampleBlock block) {
                       block.raw_codes = array.type.kind != 'f';
                       sink(block);
                     });
  }

  ProcessOptions Launch(const std::vector<std::string>& ours) const {
    ProcessOptions launch{.command = {program_},
                          .log = scratch_.Where() / "log",
                          .talks = options_.keep_open,
                          .watched = true};
    for (const std::vector<std::string>& words : {options_.arguments, ours})
      launch.command.insert(launch.command.end(), words.begin(), words.end());
    return launch;
  }

  [[noreturn]] void FailForTime(const Process& process, const std::string& hint = "") const {
    Fail("{} gave no capture within {:g} s, and was stopped (--timeout allows longer){}{}",
         program_, options_.timeout_s, hint, process.LastWords());
  }

  void RunOnce(const Json& request) const {
    WriteFile(scratch_.Where() / "request.json", FormatJson(request));
    Process process(Launch({scratch_.Where() / "request.json", Output()}));
    const auto ending = process.Wait(DeadlineIn(options_.timeout_s));
    if (!ending) FailForTime(process);
    if (!ending->empty()) Fail("{} {}{}", program_, *ending, process.LastWords());
    if (!fs::exists(Output())) {
      Fail("{} ended well, but wrote nothing to the file named by its {} argument{}", program_,
           options_.arguments.empty() ? "second" : "last", process.LastWords());
    }
  }

  void Ask(const Json& request) {
    using Transfer = Process::Transfer;
    // A bridge that fails to answer is not asked again, as its late answer would be the wrong one.
    std::unique_ptr<Process> process =
        open_ ? std::move(open_) : std::make_unique<Process>(Launch({}));
    const Deadline deadline = DeadlineIn(options_.timeout_s);
    std::string line = request.dump() + "\n";
    Transfer transfer = process->Send(line.data(), line.size(), deadline);
    // Any other line is taken for what a driver prints of its own accord.
    while (transfer == Transfer::kDone && Trim(line) != "ok" && !line.starts_with("error"))
      transfer = process->ReceiveLine(line, deadline);
    if (transfer == Transfer::kTimedOut)
      FailForTime(*process, "; it must answer each line with 'ok', and flush its output");
    if (transfer == Transfer::kClosed) {
      const std::string ending = process->Wait(DeadlineIn(1)).value_or("closed its output");
      Fail(
          "{} {} before it answered, but with --keep-open it must read a request from each line "
          "of its input{}",
          program_, ending.empty() ? "ended" : ending, process->LastWords());
    }
    open_ = std::move(process);
    if (Trim(line) != "ok")
      Fail("{} answered: {}{}", program_, Printable(Trim(line), 600), open_->LastWords());
    if (!fs::exists(Output()))
      Fail("{} answered ok, but wrote nothing to the request's output{}", program_,
           open_->LastWords());
  }

  std::string program_;
  BridgeOptions options_;
  ScratchFolder scratch_;
  std::unique_ptr<Process> open_;
};

}  // namespace

std::unique_ptr<Backend> MakeFunctionBackend(const Device& device, BoardFunction board,
                                             std::string description) {
  return std::make_unique<FunctionBackend>(device, std::move(board), std::move(description));
}

std::unique_ptr<Backend> MakeBridge(const Device& device, const std::string& program,
                                    const BridgeOptions& options) {
  return std::make_unique<Bridge>(device, program, options);
}

}  // namespace spu
