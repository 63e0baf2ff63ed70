#include <rapidcheck.h>

#include <future>

#include "spu/base/abandonable.h"
#include "spu/base/error.h"
#include "spu/base/exceptions.h"
#include "spu/base/folders.h"
#include "spu/base/input_guard.h"
#include "spu/base/interrupt.h"
#include "spu/base/line_reader.h"
#include "spu/base/parallel.h"
#include "spu/base/text.h"
#include "spu/base/units.h"
#include "tests/support/support.h"

namespace spu::test {
namespace {

namespace fs = std::filesystem;

TEST(Units, ParsesPrefixes) {
  EXPECT_EQ(ParseSi("6.5n"), 6.5e-9);
  EXPECT_EQ(ParseSi("12M"), 12e6);
  EXPECT_EQ(ParseSi("12m"), 12e-3);
  EXPECT_EQ(ParseSi("-2µ"), -2e-6);
  for (const char* bad : {"", "k", "1,5", "1x", "nan", "1e999", "1 2"})
    EXPECT_FALSE(ParseSi(bad)) << bad;
}

TEST(Units, Formats) {
  EXPECT_EQ(FormatSi(999.96e-9, "F"), "1.000 µF");
  EXPECT_EQ(FormatSi(7e-14, "A²/Hz", 3), "70.0e-15 A²/Hz");
  EXPECT_EQ(FormatMeasured(6.5123e-9, 2.14e-11, "F"), "6.512 ± 0.021 nF");
  EXPECT_EQ(FormatPercent(0.0042), "0.42%");
}

TEST(Units, WhatIsFormattedParsesBack) {
  EXPECT_TRUE(rc::check([] {
    const double value =
        *rc::gen::inRange(1, 1'000'000) * std::pow(10.0, *rc::gen::inRange(-15, 6));
    std::string text = FormatSi(value, "F", 7);
    text.pop_back();
    RC_ASSERT(std::abs(ParseSi(text).value_or(0) / value - 1) < 1e-6);
  }));
}

TEST(Text, PrintableHasNoControlCharactersAndIsStable) {
  EXPECT_EQ(Printable("µ\x1b[0m\n\xff"), "µ?[0m??");
  EXPECT_TRUE(rc::check([](const std::string& text) {
    const std::string safe = Printable(text, 1000);
    RC_ASSERT(
        std::none_of(safe.begin(), safe.end(), [](unsigned char byte) { return byte < 0x20; }));
    RC_ASSERT(Printable(safe, 1000) == safe);
  }));
}

TEST(Random, MatchesPhiloxKnownAnswer) {
  // Philox4x64-10 of a zero counter and key, from Random123's known-answer tests.
  EXPECT_EQ(StreamKey{}.Bits(0, 0)[0], 0x16554d9eca36314cULL);
}

TEST(Parallel, PipelineConsumesInOrderAndPassesOnFailures) {
  std::vector<int64_t> seen;
  OrderedPipeline(
      500, 4, [](int64_t, int) {}, [&](int64_t i, int) { seen.push_back(i); });
  ASSERT_EQ(seen.size(), 500);
  EXPECT_TRUE(std::is_sorted(seen.begin(), seen.end()));
  const PipelineStep fails = [](int64_t i, int) {
    if (i == 77) Fail("at {}", i);
  };
  EXPECT_TRUE(Throws([&] { OrderedPipeline(500, 4, fails, [](int64_t, int) {}); }, "at 77"));
  RequestInterrupt();
  EXPECT_THROW(ParallelFor(10, 2, [](int64_t) {}), Interrupted);
  RequestInterrupt(false);
}

TEST(Files, AppearWholeOrNotAtAll) {
  const Files files;
  const Path path = files.Write("kept", "old");
  OutputFile(path).Write("new");
  EXPECT_EQ(InputFile(path).ReadUpTo(0, 10), "old");
  EXPECT_EQ(std::distance(fs::directory_iterator(files.Where()), {}), 1);
  EXPECT_TRUE(Throws([] { WriteFile("/dev/full", "x"); }, "No space"));
}

TEST(Files, AReplacedFileKeepsItsMode) {
  const Files files;
  const Path path = files.Write("private", "old");
  fs::permissions(path, fs::perms::owner_read | fs::perms::owner_write);
  WriteFile(path, "new");
  EXPECT_EQ(fs::status(path).permissions(), fs::perms::owner_read | fs::perms::owner_write);
}

TEST(Files, FolderIsReplacedOnlyByForceAndOnlyAtCommit) {
  const Files files;
  const Path folder = files.Where() / "out";
  fs::create_directory(folder);
  WriteFile(folder / "data", "x");
  EXPECT_TRUE(Throws([&] { OutputFolder(folder, false).Commit(); }, "--force"));
  OutputFolder replacement(folder, true);
  EXPECT_TRUE(fs::exists(folder / "data"));
  replacement.Commit();
  EXPECT_TRUE(fs::is_empty(folder));
  EXPECT_TRUE(Throws([] { const OutputFolder here(".", true); }, "working folder"));
}

TEST(Files, ThatWereReadAreNeverReplaced) {
  const Files files;
  const Path folder = files.Where() / "lab", other = files.Write("other", "x");
  fs::create_directories(folder / "deep");
  const Path input = files.Write("lab/deep/input", "kept");
  fs::create_symlink(input, files.Where() / "link");
  {
    const InputGuard guard;
    OutputFile early(input);
    OutputFolder replacement(folder, true);
    const InputFile opened(files.Where() / "link");
    EXPECT_TRUE(Throws([&] { early.Commit(); }, "destroy the input"));
    EXPECT_TRUE(Throws([&] { replacement.Commit(); }, "destroy the input"));
    EXPECT_TRUE(Throws([&] { WriteFile(folder / "deep/../deep/input", ""); }, "destroy the input"));
    WriteFile(other, "free");
  }
  EXPECT_EQ(InputFile(input).ReadUpTo(0, 9), "kept");
  const InputGuard guard({other});
  EXPECT_TRUE(Throws([&] { const InputFile opened(other); }, "destroy the input"));
  WriteFile(input, "no longer an input");
}

TEST(Text, IsDecodedAsWindowsSavesIt) {
  EXPECT_EQ(AsUtf8("\x80 \x96 \xB5"), "€ – µ");
  EXPECT_EQ(AsUtf8("€ – µ"), "€ – µ");
  const Files files;
  // The second and third bytes would be a line end, if they were one character.
  const std::string wide("\xFF\xFE\x05\x0A\x00\x01\x0A\x00\x3D\xD8\x00\xDE", 12);
  EXPECT_EQ(ReadTextFile(files.Write("wide", wide), 99), "\u0A05\u0100\n\U0001F600\n");
}

TEST(Interrupt, DoesNotWaitForWorkThatCannotLookForIt) {
  std::promise<void> release;
  EXPECT_THROW(RunAbandonably([released = release.get_future().share()] {
                 RequestInterrupt();
                 released.wait();
               }),
               Interrupted);
  RequestInterrupt(false);
  release.set_value();
  EXPECT_TRUE(
      Throws([] { RunAbandonably([] { throw Error("its own failure"); }); }, "its own failure"));
}

}  // namespace
}  // namespace spu::test
