#include "spu/acquire/bridge.h"

#include <cmath>

#include "spu/base/error.h"
#include "spu/base/files.h"
#include "spu/base/interrupt.h"
#include "spu/base/process.h"
#include "spu/base/text.h"
#include "spu/documents/json.h"
#include "spu/tables/npy.h"

namespace spu {
namespace {

class FunctionBackend : public Backend {
 public:
  FunctionBackend(Device device, BoardFunction board, std::string description)
      : device_(std::move(device)), board_(std::move(board)), description_(std::move(description)) {
    device_.Validate();
    if (device_.sample_rate_hz == 0)
      Refuse("the circuit has no sample rate; give it sample_rate_hz");
  }

  double SampleRateHz() const override { return device_.sample_rate_hz; }
  std::string Description() const override { return description_; }
  bool Simulated() const override { return false; }

  void Take(const std::vector<CaptureRequest>& requests, const CaptureSink& sink) override {
    for (const CaptureRequest& request : requests) request.setting.ValidateFor(device_);
    for (size_t index = 0; index < requests.size(); ++index) {
      CheckInterrupt();
      int64_t rows = 0;
      board_(requests[index], [&](SampleBlock block) {
        Check(block, rows, requests[index].samples);
        if (std::holds_alternative<std::span<const int16_t>>(block.values) && device_.adc) {
          block.volts_per_code = device_.adc->VoltsPerCode();
        }
        rows += block.Rows();
        sink(index, block);
      });
      if (rows != requests[index].samples) {
        Fail("{} gave {} samples, where {} were asked for", description_, rows,
             requests[index].samples);
      }
    }
  }

 private:
  void Check(const SampleBlock& block, int64_t before, int64_t wanted) const {
    if (block.channels != device_.ChannelCount() || before + block.Rows() > wanted) {
      Fail("{} gave {} samples × {} channels, where {} × {} were asked for", description_,
           before + block.Rows(), block.channels, wanted, device_.ChannelCount());
    }
    const bool codes = std::holds_alternative<std::span<const int16_t>>(block.values);
    if (codes && !device_.adc) {
      Fail("{} gave integer codes, but the device has no adc to scale them; give volts as floats",
           description_);
    }
    const Adc adc = device_.adc.value_or(Adc{16, 1});
    block.ForEach([&](int64_t row, int channel, double value) {
      // A scope may have a wider range than the board's ADC, but not this wide.
      if (!codes && device_.adc && std::isfinite(value) && std::abs(value) > 4 * adc.full_scale_v) {
        Fail(
            "{} gave {:g} V at sample {} of cell {}, but the ADC spans {:g} V; give codes as "
            "int16, and floats only for volts",
            description_, value, before + row, channel, adc.full_scale_v);
      }
      if (codes ? value >= adc.LowestCode() && value <= adc.HighestCode() : std::isfinite(value))
        return;
      Fail("{} gave {} at sample {} of cell {}, expected {}", description_, value, before + row,
           channel,
           codes ? fmt::format("a signed code from {} to {}", adc.LowestCode(), adc.HighestCode())
                 : "a finite number");
    });
  }

  Device device_;
  BoardFunction board_;
  std::string description_;
};

void RunBridge(const std::string& program, double timeout_s, const Json& request,
               const Path& folder) {
  WriteFile(folder / "request.json", FormatJson(request));
  Process process({{program, folder / "request.json", folder / "output.npy"}, folder / "log"});
  const auto ending = process.Wait(DeadlineIn(timeout_s));
  if (!ending) {
    Fail("{} gave no capture within {:g} s, and was stopped (--timeout allows longer){}", program,
         timeout_s, process.LastWords());
  }
  if (!ending->empty()) Fail("{} {}{}", program, *ending, process.LastWords());
  if (!std::filesystem::exists(folder / "output.npy")) {
    Fail("{} ended well, but wrote nothing to the file named by its second argument{}", program,
         process.LastWords());
  }
}

}  // namespace

std::unique_ptr<Backend> MakeFunctionBackend(const Device& device, BoardFunction board,
                                             std::string description) {
  return std::make_unique<FunctionBackend>(device, std::move(board), std::move(description));
}

std::unique_ptr<Backend> MakeBridge(const Device& device, const std::string& program,
                                    double timeout_s) {
  if (!(timeout_s > 0)) Refuse("the timeout must be positive, not {:g}", timeout_s);
  const bool here =
      program.find('/') == std::string::npos && std::filesystem::is_regular_file(program);
  const std::string path = here ? "./" + program : program;
  const auto capture = [path, timeout_s, rate = device.sample_rate_hz,
                        cells = device.ChannelCount()](const CaptureRequest& request,
                                                       const SampleSink& sink) {
    const ScratchFolder scratch;
    RunBridge(path, timeout_s,
              {{"sample_rate_hz", rate},
               {"samples", request.samples},
               {"setting", ToJson(request.setting)}},
              scratch.Where());
    At("the output of " + path, [&] {
      const BinaryRows array = LocateNpy(scratch.Where() / "output.npy");
      if (array.rows != request.samples || array.columns != cells) {
        Refuse("the array is {} × {}, where {} samples × {} cells were asked for", array.rows,
               array.columns, request.samples, cells);
      }
      if (array.type.kind != 'f' &&
          (array.type.kind != 'i' || array.type.bytes != 2 || array.type.big_endian)) {
        Refuse("the array holds {}-bit {} integers, expected int16 codes or float volts",
               8 * array.type.bytes,
               array.type.kind == 'u'  ? "unsigned"
               : array.type.big_endian ? "big-endian"
                                       : "signed");
      }
      array.Stream(sink);
    });
  };
  return MakeFunctionBackend(device, capture, "the bridge " + Printable(program, 200));
}

}  // namespace spu
