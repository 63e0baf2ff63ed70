#pragma once

#include <map>
#include <set>

#include "spu/acquire/backend.h"

namespace spu {

/// What all real boards share: requests are held against the bench's limits before any is taken,
/// and each capture is checked as it comes.
class RealBoard : public Backend {
 public:
  RealBoard(Device device, std::string description);

  double SampleRateHz() const override { return device_.sample_rate_hz; }
  std::string Description() const override { return description_; }
  bool Simulated() const override { return false; }
  BenchSetup Setup() const override { return {device_.adc ? device_.adc->VoltsPerCode() : 0}; }
  void Announce(int64_t first, int64_t total) override { next_ = {first, total}; }
  void Take(const std::vector<CaptureRequest>& requests, const CaptureSink& sink) override;

 protected:
  struct Turn {
    int64_t number = 0, total = 0;
  };
  /// Gives the sink one capture. The request always lists its channels.
  virtual void Capture(const CaptureRequest& request, Turn turn, const SampleSink& sink) = 0;

 private:
  void TakeOne(const CaptureRequest& request, Turn turn, const SampleSink& sink);
  void CheckVolts(const SampleBlock& block, const CaptureRequest& request, int64_t before) const;
  /// Warns of one kind of trouble only a few times.
  void Report(const std::string& kind, const std::string& message);

  Device device_;
  std::string description_;
  Turn next_;
  /// The number of each capture so far, by a hash of its samples.
  std::map<size_t, int64_t> seen_;
  std::multiset<std::string> reported_;
};

}  // namespace spu
