#include "spu/acquire/take_run.h"

#include <memory>

#include "spu/acquire/journal.h"
#include "spu/acquire/safeguards.h"
#include "spu/base/dates.h"
#include "spu/base/error.h"
#include "spu/base/files.h"
#include "spu/base/folders.h"
#include "spu/base/input_guard.h"
#include "spu/base/notices.h"
#include "spu/base/text.h"
#include "spu/documents/run_files.h"
#include "spu/documents/run_layout.h"
#include "spu/tables/npy.h"

namespace spu {
namespace {

namespace fs = std::filesystem;

Run Outline(Backend& backend, const Plan& plan) {
  plan.Validate();
  Run run{backend.SampleRateHz(), {}, NewProvenance(backend.Description())};
  for (const PlannedCapture& capture : plan.captures) {
    run.captures.push_back({capture.setting,
                            capture.samples,
                            backend.IntegratorFor(capture.setting),
                            fmt::format("capture {}", run.captures.size()),
                            {},
                            capture.channels,
                            backend.Description()});
  }
  return run;
}

/// Takes the plan's captures from `first` on, and reports progress.
void TakeFrom(size_t first, Backend& backend, const Plan& plan, const TakeOptions& options,
              const CaptureSink& sink) {
  std::vector<CaptureRequest> requests;
  int64_t done = plan.TotalSamples();
  for (size_t i = first; i < plan.captures.size(); ++i) {
    requests.push_back({plan.captures[i].setting, plan.captures[i].samples,
                        options.first_stream + i, plan.captures[i].channels});
    done -= plan.captures[i].samples;
  }
  const auto total = static_cast<double>(plan.TotalSamples());
  ReportProgress("capturing", static_cast<double>(done) / total);
  backend.Announce(static_cast<int64_t>(first), std::ssize(plan.captures));
  backend.Take(requests, [&](size_t index, const SampleBlock& block) {
    sink(first + index, block);
    done += block.Rows();
    ReportProgress("capturing", static_cast<double>(done) / total);
  });
}

/// Writes the run's captures from `first` on into a folder. For a real board `after_each` is called
/// once a capture is on the disk.
void WriteCaptures(size_t first, Backend& backend, const Path& folder, const TakeOptions& options,
                   Run& run, const std::function<void(Capture&)>& after_each) {
  std::optional<NpyWriter> writer;
  size_t next = first;
  TakeFrom(first, backend, run.AsPlan(), options, [&](size_t index, const SampleBlock& block) {
    if (!writer) writer.emplace(folder / CaptureFileName(index), run.captures[index].samples);
    writer->Add(block);
    if (!writer->Full()) return;
    writer->Commit(after_each != nullptr);
    writer.reset();
    run.captures[next++].volts_per_code = block.volts_per_code;
    if (after_each) after_each(run.captures[index]);
  });
  if (next != run.captures.size()) Fail("capture {} came short", next);
}

/// Gives `run` what the journal has of an earlier try.
void Resume(const RunJournal& journal, const Backend& backend, const Path& folder, Run& run) {
  Run earlier;
  for (const RunJournal::Entry& entry : journal.Entries()) {
    Capture& capture = run.captures[earlier.captures.size()];
    capture.volts_per_code = entry.volts_per_code;
    capture.source = entry.source;
    capture.when = entry.when;
    earlier.captures.push_back(capture);
  }
  RequireSameBench(earlier, backend, folder);
  const int checksum = backend.Setup().arguments_checksum;
  if (journal.ArgumentsChecksum().value_or(checksum) != checksum) {
    Warn(fmt::format(
        "{} was begun with other arguments for the bridge; if they reach another board, start "
        "again with --force",
        folder.string()));
  }
  run.provenance[0].second = journal.Begun();
  run.provenance[1].second = Join(SourcesOf(run), ", then ");
  run.provenance.emplace_back("resumed", Timestamp());
  RemoveLeftovers(folder);
}

/// A name for a capture that is taken again, which no file in the folder has: "capture007-2.npy".
std::string FreshFileName(const Path& folder, size_t index) {
  const std::string stem = Path(CaptureFileName(index)).stem();
  for (int take = 2;; ++take) {
    std::string name = fmt::format("{}-{}.npy", stem, take);
    if (!fs::exists(folder / name)) return name;
  }
}

}  // namespace

Run TakeRun(Backend& backend, const Plan& plan, const TakeOptions& options) {
  struct Held {
    std::variant<std::vector<int16_t>, std::vector<float>, std::vector<double>> values;
    SampleBlock block;
  };
  Run run = Outline(backend, plan);
  std::vector<std::shared_ptr<Held>> held(plan.captures.size());
  TakeFrom(0, backend, plan, options, [&](size_t index, const SampleBlock& block) {
    std::visit(
        [&]<typename Value>(std::span<const Value> values) {
          if (!held[index]) held[index] = std::make_shared<Held>(Held{std::vector<Value>(), block});
          auto& all = std::get<std::vector<Value>>(held[index]->values);
          all.reserve(plan.captures[index].samples * block.channels);
          all.insert(all.end(), values.begin(), values.end());
          held[index]->block.values = std::span<const Value>(all);
        },
        block.values);
  });
  for (size_t i = 0; i < held.size(); ++i) {
    if (!held[i] || held[i]->block.Rows() != plan.captures[i].samples)
      Fail("capture {} came short", i);
    run.captures[i].stream = [kept = held[i]](const SampleSink& sink) { sink(kept->block); };
  }
  return run;
}

Run RecordRun(Backend& backend, const Plan& plan, const Path& folder, const TakeOptions& options) {
  OutputFolder output(folder, options.force);
  Run run = Outline(backend, plan);
  WriteCaptures(0, backend, output.Staging(), options, run, nullptr);
  SaveManifest(run, output.Staging(), false);
  output.Commit();
  return LoadRun(folder);
}

Run AcquireRun(Backend& backend, const Plan& plan, const Path& folder, const TakeOptions& options) {
  Run run = Outline(backend, plan);
  std::optional<FolderLock> lock;
  if (fs::is_directory(folder)) lock.emplace(folder);
  if (!options.force && fs::exists(folder / "run.json")) {
    Run finished = LoadRun(folder);
    if (finished.AsPlan() != plan || finished.sample_rate_hz != run.sample_rate_hz) {
      Refuse("{}: holds the run of a different plan; name a new folder, or replace it with --force",
             folder.string());
    }
    Warn(fmt::format(
        "{} already holds this plan's run, so nothing was captured; --force takes it anew",
        folder.string()));
    return finished;
  }
  const bool resumes = !options.force && RunJournal::IsIn(folder);
  if (!resumes) {
    lock.reset();
    OutputFolder output(folder, options.force);
    ProveBeforeReplacing(folder, backend, plan);
    RunJournal::Begin(output.Staging(), run, backend.Setup());
    lock = output.Commit();
  }
  RunJournal journal(folder, run);
  if (resumes) Resume(journal, backend, folder, run);
  try {
    WriteCaptures(journal.Entries().size(), backend, folder, options, run, [&](Capture& capture) {
      capture.when = Timestamp();
      journal.Add({capture.volts_per_code, capture.source, capture.when});
    });
  } catch (const Error&) {
    Warn(fmt::format(
        "{} of {} captures are kept in {}; the same command, without --force, takes the rest",
        journal.Entries().size(), plan.captures.size(), folder.string()));
    throw;
  }
  SaveManifest(run, folder, true);
  journal.Remove();
  return LoadRun(folder);
}

Run RetakeCaptures(Backend& backend, const Path& folder, const std::vector<int>& captures) {
  const InputGuard::OwnFiles own;
  const Run run = LoadRun(folder);
  if (!fs::is_directory(folder)) Refuse("{}: expected the run's folder", folder.string());
  const FolderLock lock(folder);
  for (const int number : captures) {
    if (number < 0 || number >= std::ssize(run.captures))
      Refuse("{}: there is no capture {}: the run has 0 to {}", folder.string(), number,
             run.captures.size() - 1);
  }
  if (run.sample_rate_hz != backend.SampleRateHz())
    Refuse("{}: was taken at another sample rate than the device's", folder.string());
  RequireSameBench(run, backend, folder);
  for (const int number : captures) {
    Capture capture = run.captures[number];
    const std::string name = FreshFileName(folder, number);
    NpyWriter writer(folder / name, capture.samples);
    backend.Announce(number, std::ssize(run.captures));
    backend.Take(
        {{capture.setting, capture.samples, static_cast<uint64_t>(number), capture.channels}},
        [&](size_t, const SampleBlock& block) {
          writer.Add(block);
          capture.volts_per_code = block.volts_per_code;
        });
    writer.Commit(true);
    capture.source = backend.Description();
    capture.when = Timestamp();
    ReplaceInManifest(folder, number, name, capture);
  }
  return LoadRun(folder);
}

}  // namespace spu
