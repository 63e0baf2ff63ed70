#include "spu/tables/table.h"

#include <array>

#include "spu/base/error.h"
#include "spu/base/indices.h"
#include "spu/base/text.h"
#include "spu/tables/archives.h"

namespace spu {
namespace {

using namespace std::string_view_literals;

constexpr int64_t kSniffedBytes = 4096;

/// A kind of file that is known, but not read.
struct Foreign {
  size_t at;
  std::string_view mark;
  std::string_view what;
};

constexpr auto kForeign = std::to_array<Foreign>({
    {0, "TDSm", "LabVIEW's TDMS; save it as .lvm, CSV or HDF5"},
    {0, "TDSh", "the index of a TDMS file; save the data as .lvm, CSV or HDF5"},
    {2, ":WFM#0", "a Tektronix .wfm; save it as .isf, CSV, .mat or HDF5"},
    {0, "\xA5\xA5", "a Rigol .wfm; save it as CSV or .bin"},
    {0, "\x01\xFF\xFF\xFF", "a Rigol .wfm; save it as CSV or .bin"},
    {0, "\xD0\xCF\x11\xE0", "an old or encrypted Excel workbook; save it as .xlsx or CSV"},
    {0, "BZh", "compressed with bzip2; unpack it first, or use gzip"},
    {0,
     "\xFD"
     "7zXZ",
     "compressed with xz; unpack it first, or use gzip"},
    {0, "\x28\xB5\x2F\xFD", "compressed with zstd; unpack it first, or use gzip"},
    {0, "7z\xBC\xAF", "a 7-Zip archive; unpack it first"},
    {0, "Rar!\x1A", "a RAR archive; unpack it first"},
    {0, "\x1F\x8B", "compressed twice; unpack it first"},
    {257, "ustar", "a tar archive; unpack it first"},
    {0, "PAR1\x15", "Parquet; save it as CSV, .npz or HDF5"},
    {0, "ARROW1", "Arrow's Feather; save it as CSV, .npz or HDF5"},
    {0, "CDF\x01", "classic NetCDF; save it as NetCDF-4, which is HDF5"},
    {0, "CDF\x02", "classic NetCDF; save it as NetCDF-4, which is HDF5"},
    {0, "\x80\x04\x95", "a Python pickle; save its arrays with numpy.savez"},
    {0, "\x80\x05\x95", "a Python pickle; save its arrays with numpy.savez"},
    {0, "SQLite format 3", "an SQLite database; export it as CSV"},
    {0, "OggS", "Ogg, which is lossy; record it as WAV or FLAC"},
    {0, "BW64", "BW64; convert it to WAV"},
    {0, "\x89PNG", "a picture"},
    {0, "\xFF\xD8\xFF", "a picture"},
    {0, "%PDF", "a PDF"},
});

bool Has(std::string_view head, size_t at, std::string_view mark) {
  return at < head.size() && head.substr(at).starts_with(mark);
}

/// Version 4 has no mark. It begins with a type, two sizes, 0 or 1, and the length of a name.
bool IsOldMatlab(const std::string& head) {
  constexpr size_t kName = 20;
  for (const bool big_endian : {false, true}) {
    const auto field = [&](size_t at) { return NumberAt(head, at, {'u', 4, big_endian}); };
    if (head.size() > kName + 2 && field(0) < (big_endian ? 1053 : 53) && field(12) <= 1 &&
        field(16) > 1 && field(16) < 64 && std::isalpha(head[kName] & 0x7F) != 0 &&
        head.find('\0', kName) == kName + static_cast<size_t>(field(16)) - 1)
      return true;
  }
  return false;
}

enum class ZipKind { kPlain, kWorkbook, kNpz, kSigrok };

ZipKind KindOf(const ZipFile& zip) {
  const std::vector<std::string>& names = zip.Names();
  const auto has = [&](const std::string& name) { return PositionOf(names, name) >= 0; };
  if (has("xl/workbook.xml")) return ZipKind::kWorkbook;
  if (has("xl/workbook.bin"))
    Refuse("the file is a binary Excel workbook; save it as .xlsx or CSV");
  if (has("content.xml") && has("mimetype"))
    Refuse("the file is an OpenDocument one; save it as .xlsx or CSV");
  if (has("version") && has("metadata")) return ZipKind::kSigrok;
  const auto npy = [](const std::string& name) { return name.ends_with(".npy"); };
  return !names.empty() && std::all_of(names.begin(), names.end(), npy) ? ZipKind::kNpz
                                                                        : ZipKind::kPlain;
}

void TakeFromZip(const ZipFile& zip, TableSource& source) {
  std::vector<std::string> names = zip.Names();
  std::erase_if(names, [](const std::string& name) {
    return name.ends_with('/') || name.starts_with("__MACOSX/");
  });
  std::vector<std::string>& asked = source.options.arrays;
  const bool chosen = !asked.empty() && PositionOf(names, asked[0]) >= 0;
  if (!chosen && names.size() != 1)
    Refuse("the zip archive holds {}; --array names the one to read: {}",
           Count(std::ssize(names), "file"), Printable(Listed(names, 300), 400));
  const std::string name = chosen ? asked[0] : names[0];
  if (chosen) asked.erase(asked.begin());
  source.scratch = NewScratch();
  source.path = *source.scratch / ("unpacked" + Path(name).extension().string().substr(0, 20));
  zip.Unpack({name}, source.path);
  source.notes.push_back(fmt::format("'{}' was taken out of the zip archive", Printable(name)));
}

Table OpenByContent(const TableSource& source, bool complex_parts) {
  const Path& path = source.path;
  const TableOptions& options = source.options;
  const std::string head = InputFile(path).ReadUpTo(0, kSniffedBytes);
  if (head.empty()) Refuse("the file is empty");
  // HDF5 may follow a block of the user's, as it follows MATLAB's header.
  for (const size_t at : {0, 512, 1024, 2048}) {
    if (Has(head, at, "\x89HDF\r\n")) return OpenWithWorker(path, "hdf5", options);
  }
  if (head.starts_with("MATLAB 5") || IsOldMatlab(head))
    return OpenWithWorker(path, "matlab", options);
  if (head.starts_with("PK\x03\x04")) {
    const ZipKind kind = KindOf(ZipFile(path));
    if (kind == ZipKind::kWorkbook) return OpenWorkbook(source);
    if (kind == ZipKind::kNpz) return OpenNpz(path, options);
    if (kind == ZipKind::kPlain)
      Refuse("the file is a zip archive within another; unpack it first");
  }
  if (!options.arrays.empty())
    Refuse("--array is for a file with several arrays, sheets or files in it");
  if (head.starts_with("PK\x03\x04")) return OpenSigrok(path);
  if (head.starts_with("\x93NUMPY")) return OpenNpy(path);
  for (const char* mark : {"RIFF", "RF64", "riff", "fLaC"}) {
    if (head.starts_with(mark) && head.find('\0') != std::string::npos) return OpenSound(path);
  }
  if (head.find("WAVEDESC\0"sv) < 64) return OpenLecroy(path, options.plot);
  for (const char* mark : {"AG10", "AG01", "AG03", "RG01", "RG03"}) {
    if (head.starts_with(mark) && head.find('\0') < 16) return OpenKeysight(path, options.plot);
  }
  for (const Foreign& foreign : kForeign) {
    if (Has(head, foreign.at, foreign.mark)) Refuse("the file is {}", foreign.what);
  }
  std::string text = Lower(head);
  std::erase_if(text, [](char byte) { return byte <= 0; });
  if (text.starts_with(":wfm")) return OpenTektronix(path);
  if (text.starts_with("labview measurement")) return OpenLabview(path);
  if (text.starts_with("title:") && text.find("plotname:") != std::string::npos)
    return OpenSpiceRaw(path, options.plot, complex_parts);
  return OpenTextTable(source);
}

}  // namespace

TableSource OpenSource(const Path& path, const TableOptions& options) {
  const std::string head = InputFile(path).ReadUpTo(0, 4);
  TableSource source{path, path, nullptr, {}, options};
  At(path.string(), [&] {
    if (head.starts_with("\x1F\x8B")) {
      source.scratch = NewScratch();
      // A Touchstone file's ending tells its number of ports.
      source.path = *source.scratch / ("unpacked" + path.stem().extension().string().substr(0, 20));
      Gunzip(path, source.path);
      source.notes.emplace_back("compressed with gzip");
    } else if (head.starts_with("PK\x03\x04")) {
      if (const ZipFile zip(path); KindOf(zip) == ZipKind::kPlain) TakeFromZip(zip, source);
    }
  });
  return source;
}

Table OpenTable(const TableSource& source, bool complex_parts) {
  Table table = At(source.named.string(), [&] { return OpenByContent(source, complex_parts); });
  Keep(source.scratch, table);
  table.notes.insert(table.notes.begin(), source.notes.begin(), source.notes.end());
  return table;
}

Table TableOfArrays(std::string format, std::vector<BinaryRows> arrays,
                    std::vector<TableColumn> columns) {
  for (const BinaryRows& array : arrays) {
    if (array.rows != arrays[0].rows)
      Refuse("its channels have {} and {} samples, where they must have equally many",
             arrays[0].rows, array.rows);
    if (!std::isfinite(array.scale * (1 + std::abs(array.zero)) * 0x1p64) || array.scale == 0)
      Refuse("the header is damaged: a step of the values is {:g}, from {:g}", array.scale,
             array.zero);
    array.RequireWhole();
  }
  Table table{std::move(format), std::move(columns)};
  table.rows = arrays[0].rows;
  table.stream = SideBySide(std::move(arrays));
  table.place = [](int64_t row) { return fmt::format("row {} (counted from 0)", row); };
  return table;
}

void Keep(std::shared_ptr<const void> held, Table& table) {
  if (!held) return;
  table.stream = [held = std::move(held), stream = table.stream](const SampleSink& sink) {
    stream(sink);
  };
}

int ChosenPart(int64_t count, int asked, const std::string& noun, Table& table) {
  if (asked >= count) Refuse("there is no {} {}: the file has 0 to {}", noun, asked, count - 1);
  if (count > 1 && asked < 0)
    table.cautions.push_back(fmt::format(
        "the file has {}, and the first is read; --plot chooses another", Count(count, noun)));
  if (count > 1 && asked >= 0)
    table.notes.push_back(fmt::format("{} {} of {} is read", noun, asked, count));
  return std::max(asked, 0);
}

}  // namespace spu
