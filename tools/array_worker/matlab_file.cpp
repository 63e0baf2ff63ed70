#include <matio.h>

#include <algorithm>
#include <map>
#include <stdexcept>

#include "tools/array_worker/container.h"

namespace spu::worker {
namespace {

using Variable = std::shared_ptr<matvar_t>;

constexpr size_t kLongestName = 4096;
constexpr int kDeepestStruct = 8;

Variable Owned(matvar_t* variable) { return {variable, Mat_VarFree}; }

/// matio goes on after most errors, and leaves zeros for what it could not read.
std::string& FirstComplaint() {
  static std::string complaint;
  return complaint;
}

void RequireSound(bool sound) {
  if (sound && FirstComplaint().empty()) return;
  throw std::runtime_error("the MATLAB file is damaged or cut short" +
                           (FirstComplaint().empty() ? "" : ": " + FirstComplaint()));
}

std::string TypeOf(const matvar_t& variable) {
  static const std::map<int, std::string> types = {
      {MAT_C_DOUBLE, "<f8"}, {MAT_C_SINGLE, "<f4"}, {MAT_C_INT8, "<i1"},  {MAT_C_UINT8, "<u1"},
      {MAT_C_INT16, "<i2"},  {MAT_C_UINT16, "<u2"}, {MAT_C_INT32, "<i4"}, {MAT_C_UINT32, "<u4"},
      {MAT_C_INT64, "<i8"},  {MAT_C_UINT64, "<u8"}};
  const auto found = types.find(variable.class_type);
  return found == types.end() ? "" : found->second;
}

double CountOf(const matvar_t& variable) {
  double count = variable.dims != nullptr ? 1 : 0;
  for (int i = 0; count > 0 && i < variable.rank; ++i)
    count *= static_cast<double>(variable.dims[i]);
  return count;
}

/// Calls visit(path, leaf) for a variable, or for each field of one that is a single struct.
void ForEachLeaf(matvar_t& variable, const std::string& path, int depth,
                 const std::function<void(const std::string&, matvar_t&)>& visit) {
  if (variable.class_type != MAT_C_STRUCT || CountOf(variable) != 1 || depth == kDeepestStruct)
    return visit(path, variable);
  char* const* names = Mat_VarGetStructFieldnames(&variable);
  for (unsigned i = 0; names != nullptr && i < Mat_VarGetNumberOfFields(&variable); ++i) {
    matvar_t* field = Mat_VarGetStructFieldByIndex(&variable, i, 0);
    if (field != nullptr && names[i] != nullptr)
      ForEachLeaf(*field, path + "/" + names[i], depth + 1, visit);
  }
}

template <typename Value>
double FirstAs(const void* data) {
  return static_cast<double>(*static_cast<const Value*>(data));
}

std::string SettingText(const matvar_t& leaf) {
  static const std::map<std::string, double (*)(const void*)> readers = {
      {"<f8", FirstAs<double>},  {"<f4", FirstAs<float>},    {"<i1", FirstAs<int8_t>},
      {"<u1", FirstAs<uint8_t>}, {"<i2", FirstAs<int16_t>},  {"<u2", FirstAs<uint16_t>},
      {"<i4", FirstAs<int32_t>}, {"<u4", FirstAs<uint32_t>}, {"<i8", FirstAs<int64_t>},
      {"<u8", FirstAs<uint64_t>}};
  RequireSound(leaf.data != nullptr);
  if (leaf.class_type != MAT_C_CHAR) return NumberText(readers.at(TypeOf(leaf))(leaf.data));
  std::string text(static_cast<const char*>(leaf.data), leaf.nbytes);
  std::erase(text, '\0');
  return text;
}

class MatlabFile : public Container {
 public:
  explicit MatlabFile(const std::string& path)
      : file_(Mat_Open(path.c_str(), MAT_ACC_RDONLY), Mat_Close) {
    RequireSound(file_ != nullptr);
  }

  Listing List(int64_t most_bytes) override {
    std::vector<Variable> variables;
    while (matvar_t* next = Mat_VarReadNextInfo(file_.get())) variables.push_back(Owned(next));
    RequireSound(true);
    for (const Variable& outline : variables) {
      // MATLAB keeps the insides of its objects in an array with no name.
      if (outline->name == nullptr || *outline->name == 0) continue;
      double bytes = 0;
      bool has_settings = false;
      ForEachLeaf(*outline, "", 0, [&](const std::string&, matvar_t& leaf) {
        bytes += CountOf(leaf) *
                 static_cast<double>(TypeOf(leaf).empty() ? 1 : Mat_SizeOfClass(leaf.class_type));
        has_settings |= IsSetting(leaf);
      });
      // A struct can only be read whole.
      if (outline->class_type == MAT_C_STRUCT && bytes > static_cast<double>(most_bytes))
        throw std::runtime_error("it unpacks to more than the limit of " +
                                 std::to_string(most_bytes) + " bytes for a file of its size");
      ForEachLeaf(has_settings ? Whole(outline->name) : *outline, outline->name, 0,
                  [&](const std::string& path, matvar_t& leaf) { Add(outline, path, leaf); });
    }
    return listing_;
  }

  void Unpack(const Array& array, const ByteSink& sink) override {
    const Source& source = sources_.at(array.name);
    const int64_t count = array.rows * array.columns;
    const size_t size = array.type[2] - '0';
    matvar_t& outline = *source.outline;
    if (source.path == outline.name && outline.isComplex == 0 &&
        outline.compression == MAT_COMPRESSION_NONE && count < INT32_MAX) {
      constexpr int64_t kAtOnce = 1 << 18;
      std::vector<char> bytes(kAtOnce * size);
      for (int64_t first = 0; first < count; first += kAtOnce) {
        const auto some = static_cast<int>(std::min(kAtOnce, count - first));
        RequireSound(Mat_VarReadDataLinear(file_.get(), &outline, bytes.data(),
                                           static_cast<int>(first), 1, some) == 0);
        sink(bytes.data(), some * size);
      }
      return;
    }
    ForEachLeaf(Whole(outline.name), outline.name, 0, [&](const std::string& path, matvar_t& leaf) {
      if (path != source.path) return;
      RequireSound(leaf.data != nullptr && leaf.nbytes == count * size);
      const auto* parts = static_cast<const mat_complex_split_t*>(leaf.data);
      sink(leaf.isComplex == 0 ? leaf.data : source.imaginary ? parts->Im : parts->Re, leaf.nbytes);
    });
  }

 private:
  struct Source {
    Variable outline;
    std::string path;
    bool imaginary = false;
  };

  static bool IsSetting(const matvar_t& leaf) {
    if (leaf.class_type == MAT_C_CHAR) return CountOf(leaf) > 0 && CountOf(leaf) <= kLongestName;
    return !TypeOf(leaf).empty() && leaf.isComplex == 0 && CountOf(leaf) == 1;
  }

  /// With its values. Only the last one is kept.
  matvar_t& Whole(const char* name) {
    if (!whole_ || std::string(whole_->name) != name) {
      whole_.reset();
      whole_ = Owned(Mat_VarRead(file_.get(), name));
    }
    RequireSound(whole_ != nullptr);
    return *whole_;
  }

  void Add(const Variable& outline, const std::string& path, const matvar_t& leaf) {
    if (IsSetting(leaf)) {
      listing_.settings.emplace_back(path, SettingText(leaf));
    } else if (TypeOf(leaf).empty()) {
      listing_.others.emplace_back(
          path, leaf.class_type == MAT_C_SPARSE ? "a sparse matrix" : "not of numbers");
    } else if (CountOf(leaf) > 1) {
      for (const bool imaginary : {false, true}) {
        if (imaginary && leaf.isComplex == 0) break;
        const std::string name =
            leaf.isComplex == 0 ? path : (imaginary ? "im(" : "re(") + path + ")";
        sources_[name] = {outline, path, imaginary};
        listing_.Add({.name = name, .by_columns = true, .type = TypeOf(leaf)},
                     {leaf.dims, leaf.dims + leaf.rank});
      }
    }
  }

  std::unique_ptr<mat_t, int (*)(mat_t*)> file_;
  Listing listing_;
  std::map<std::string, Source> sources_;
  Variable whole_;
};

}  // namespace

std::unique_ptr<Container> OpenMatlab(const std::string& path) {
  Mat_LogInitFunc("", [](int, char* message) {
    if (FirstComplaint().empty()) FirstComplaint() = message;
  });
  return std::make_unique<MatlabFile>(path);
}

}  // namespace spu::worker
