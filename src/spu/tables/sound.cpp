// WAV in its several forms, and FLAC, which libsndfile reads.

#include <fcntl.h>
#include <sndfile.h>
#include <unistd.h>

#include <cmath>
#include <map>

#include "spu/base/error.h"
#include "spu/base/files.h"
#include "spu/base/interrupt.h"
#include "spu/base/text.h"
#include "spu/tables/finite.h"
#include "spu/tables/table.h"

namespace spu {
namespace {

using SoundFile = std::unique_ptr<SNDFILE, int (*)(SNDFILE*)>;

SoundFile OpenSoundFile(const Path& path, SF_INFO& info) {
  SoundFile file(sf_open(path.c_str(), SFM_READ, &info), sf_close);
  if (!file) Refuse("the sound file is damaged: {}", Printable(sf_strerror(nullptr), 200));
  return file;
}

std::string NameOfFormat(int format) {
  SF_FORMAT_INFO about{format, nullptr, nullptr};
  sf_command(nullptr, SFC_GET_FORMAT_INFO, &about, sizeof about);
  return about.name != nullptr ? about.name : "unknown";
}

/// The frames that a WAV file's header promises, which are more than it has if it is cut short.
int64_t PromisedFrames(SNDFILE* file, const SF_INFO& info, int sample_bytes) {
  constexpr unsigned kSizeUnknown = 0xFFFFFFFF;
  SF_CHUNK_INFO chunk{"data", 4, 0, nullptr};
  const SF_CHUNK_ITERATOR* found = sf_get_chunk_iterator(file, &chunk);
  if (found == nullptr || sf_get_chunk_size(found, &chunk) != 0 || chunk.datalen == kSizeUnknown)
    return info.frames;
  return std::max<int64_t>(info.frames, chunk.datalen / (sample_bytes * info.channels));
}

/// A recorder that was stopped may have written no length. Its samples then go on to the end of the
/// file, from the place at which libsndfile stands after the header.
BinaryRows UnfinishedRows(const Path& path, int channels, int encoding, int bytes) {
  const Descriptor descriptor(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  SF_INFO info{};
  const SoundFile file(sf_open_fd(descriptor.Get(), SFM_READ, &info, SF_FALSE), sf_close);
  const int64_t offset = lseek(descriptor.Get(), 0, SEEK_CUR);
  if (!file || (info.format & SF_FORMAT_TYPEMASK) == SF_FORMAT_FLAC) Refuse("there are no rows");
  const bool floats = encoding == SF_FORMAT_FLOAT || encoding == SF_FORMAT_DOUBLE;
  return {.path = path,
          .offset = offset,
          .type = {floats       ? 'f'
                   : bytes == 1 ? 'u'
                                : 'i',
                   bytes},
          .rows = (InputFile(path).Size() - offset) / bytes / channels,
          .columns = channels,
          .scale = floats ? 1 : std::ldexp(1.0, 1 - 8 * bytes),
          .zero = bytes == 1 ? 128.0 : 0.0};
}

template <typename Value>
void StreamFrames(const Path& path, sf_count_t (*read)(SNDFILE*, Value*, sf_count_t), double scale,
                  const SampleSink& sink) {
  constexpr int kValuesAtOnce = 1 << 15;
  SF_INFO info{};
  const SoundFile file = OpenSoundFile(path, info);
  const sf_count_t at_once = std::max(1, kValuesAtOnce / info.channels);
  std::vector<Value> values(at_once * info.channels);
  for (sf_count_t done = 0; done < info.frames;) {
    CheckInterrupt();
    const sf_count_t got = read(file.get(), values.data(), std::min(at_once, info.frames - done));
    if (got <= 0) Refuse("the sound file is damaged or cut short at frame {}", done);
    const std::span<const Value> block(values.data(), got * info.channels);
    RequireFinite(block, info.channels, done);
    sink({block, info.channels, scale});
    done += got;
  }
}

}  // namespace

Table OpenSound(const Path& path) {
  // The encodings that lose nothing, with the bytes of a sample.
  static const std::map<int, int> lossless = {
      {SF_FORMAT_PCM_S8, 1}, {SF_FORMAT_PCM_U8, 1}, {SF_FORMAT_PCM_16, 2}, {SF_FORMAT_PCM_24, 3},
      {SF_FORMAT_PCM_32, 4}, {SF_FORMAT_FLOAT, 4},  {SF_FORMAT_DOUBLE, 8}};
  SF_INFO info{};
  const SoundFile file = OpenSoundFile(path, info);
  const int encoding = info.format & SF_FORMAT_SUBMASK;
  if (!lossless.contains(encoding))
    Refuse("the sound is compressed as {}; save it as PCM or floats", NameOfFormat(encoding));
  Table table{(info.format & SF_FORMAT_TYPEMASK) == SF_FORMAT_FLAC ? "FLAC" : "WAV"};
  table.columns.assign(info.channels, {"", "V"});
  table.has_no_axis = true;
  const int bytes = lossless.at(encoding);
  table.metadata = {{"sample rate", std::to_string(info.samplerate)},
                    {"samples", std::to_string(PromisedFrames(file.get(), info, bytes))}};
  table.notes.push_back(NameOfFormat(encoding) +
                        "; a sound file has no volts, so full scale is taken as ±1 V");
  table.rows = info.frames;
  table.stream = [path, encoding, bytes](const SampleSink& sink) {
    if (bytes <= 2) return StreamFrames(path, sf_readf_short, 0x1p-15, sink);
    if (bytes == 3 || encoding == SF_FORMAT_FLOAT)
      return StreamFrames(path, sf_readf_float, 1, sink);
    StreamFrames(path, sf_readf_double, 1, sink);
  };
  if (info.frames == 0) {
    const BinaryRows rows = UnfinishedRows(path, info.channels, encoding, bytes);
    table.rows = rows.rows;
    table.stream = std::bind_front(&BinaryRows::Stream, rows);
  }
  table.place = [](int64_t row) { return fmt::format("frame {}", row); };
  return table;
}

}  // namespace spu
