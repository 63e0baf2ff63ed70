#include <hdf5.h>

#include <algorithm>
#include <map>
#include <optional>
#include <set>
#include <stdexcept>

#include "tools/array_worker/container.h"

namespace spu::worker {
namespace {

constexpr hssize_t kLongestText = 4096;
constexpr hsize_t kSlabBytes = 8 << 20;

/// Owns any of HDF5's identifiers.
class Handle {
 public:
  explicit Handle(hid_t id) : id_(id) {
    if (id < 0)
      throw std::runtime_error(
          "the HDF5 file is damaged or cut short, or another program is writing it");
  }
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() { H5Idec_ref(id_); }
  operator hid_t() const { return id_; }

 private:
  hid_t id_;
};

bool IsNumber(hid_t type) {
  return H5Tget_class(type) == H5T_INTEGER || H5Tget_class(type) == H5T_FLOAT;
}

std::vector<hsize_t> SizesOf(hid_t space) {
  std::vector<hsize_t> sizes(std::max(0, H5Sget_simple_extent_ndims(space)));
  H5Sget_simple_extent_dims(space, sizes.data(), nullptr);
  return sizes;
}

/// The standard types, which spukit can read as they are.
const std::map<std::string, hid_t>& PlainTypes() {
  static const std::map<std::string, hid_t> types = {
      {"<i1", H5T_STD_I8LE},   {"<u1", H5T_STD_U8LE},   {"<i2", H5T_STD_I16LE},
      {">i2", H5T_STD_I16BE},  {"<u2", H5T_STD_U16LE},  {"<i4", H5T_STD_I32LE},
      {"<i8", H5T_STD_I64LE},  {"<u8", H5T_STD_U64LE},  {"<f4", H5T_IEEE_F32LE},
      {">f4", H5T_IEEE_F32BE}, {"<f8", H5T_IEEE_F64LE}, {">f8", H5T_IEEE_F64BE}};
  return types;
}

using Reader = std::function<herr_t(hid_t type, void* into)>;

/// The value of an attribute or a dataset that has just one.
std::optional<std::string> SingleValue(hid_t type, hid_t space, const Reader& read) {
  if (H5Sget_simple_extent_npoints(space) != 1) return std::nullopt;
  if (double number = 0; IsNumber(type) && read(H5T_NATIVE_DOUBLE, &number) >= 0)
    return NumberText(number);
  if (H5Tget_class(type) != H5T_STRING || H5Tget_size(type) > kLongestText) return std::nullopt;
  const Handle own(H5Tcopy(type));
  if (H5Tis_variable_str(type) <= 0) {
    std::string text(H5Tget_size(type), '\0');
    if (read(own, text.data()) < 0) return std::nullopt;
    return text.substr(0, text.find('\0'));
  }
  char* held = nullptr;
  if (read(own, static_cast<void*>(&held)) < 0 || held == nullptr) return std::nullopt;
  std::string text = held;
  H5free_memory(held);
  return text;
}

class Hdf5File : public Container {
 public:
  explicit Hdf5File(const std::string& path)
      : file_(H5Fopen(path.c_str(), H5F_ACC_RDONLY, H5P_DEFAULT)) {}

  Listing List(int64_t /*most_bytes*/) override {
    std::vector<std::string> paths;
    // Links to other files are never followed.
    const auto collect = [](hid_t, const char* name, const H5L_info_t* link, void* all) -> herr_t {
      // MATLAB keeps the contents of cell arrays under such names.
      if (link->type == H5L_TYPE_HARD && name[0] != '#')
        static_cast<std::vector<std::string>*>(all)->emplace_back(name);
      return 0;
    };
    if (H5Lvisit(file_, H5_INDEX_NAME, H5_ITER_INC, collect, &paths) < 0)
      throw std::runtime_error("the HDF5 file is damaged");
    AddAttributes(Handle(H5Oopen(file_, "/", H5P_DEFAULT)), "");
    for (const std::string& path : paths) {
      const Handle object(H5Oopen(file_, path.c_str(), H5P_DEFAULT));
      const std::string matlab_class = AddAttributes(object, path + "/");
      // Octave keeps each variable in a group, as its "type" and its "value".
      const bool octave = of_octave_.contains(path.substr(0, path.rfind('/') + 1));
      if (H5Iget_type(object) == H5I_DATASET && (!octave || path.ends_with("/value")))
        AddDataset(object, path, octave ? "octave" : matlab_class);
    }
    return listing_;
  }

  void Unpack(const Array& array, const ByteSink& sink) override {
    const auto& [path, member] = sources_.at(array.name);
    const Handle access(H5Pcreate(H5P_DATASET_ACCESS));
    // Each slab is whole chunks, so none needs to be kept.
    H5Pset_chunk_cache(access, 0, 0, 0);
    const Handle dataset(H5Dopen2(file_, path.c_str(), access)), space(H5Dget_space(dataset));
    const hid_t plain = PlainTypes().at(array.type);
    const size_t size = H5Tget_size(plain);
    const Handle type(member.empty() ? H5Tcopy(plain) : H5Tcreate(H5T_COMPOUND, size));
    if (!member.empty()) H5Tinsert(type, member.c_str(), 0, plain);

    const std::vector<hsize_t> sizes = SizesOf(space);
    std::vector<hsize_t> chunk(sizes.size(), 1), start(sizes.size()), count(sizes.size(), 1);
    H5Pget_chunk(Handle(H5Dget_create_plist(dataset)), static_cast<int>(chunk.size()),
                 chunk.data());
    // Slabs run along the first dimension at which one step is small enough.
    size_t along = sizes.size() - 1;
    hsize_t inner = 1;
    while (along > 0 && inner * sizes[along] * size <= kSlabBytes) {
      count[along] = sizes[along];
      inner *= sizes[along--];
    }
    const hsize_t unit = std::max<hsize_t>(1, chunk[along]);
    const hsize_t step = std::max<hsize_t>(1, kSlabBytes / (inner * size * unit)) * unit;
    std::vector<char> bytes;
    while (start[0] < sizes[0]) {
      count[along] = std::min(step, sizes[along] - start[along]);
      bytes.resize(count[along] * inner * size);
      H5Sselect_hyperslab(space, H5S_SELECT_SET, start.data(), nullptr, count.data(), nullptr);
      const Handle memory(H5Screate_simple(static_cast<int>(count.size()), count.data(), nullptr));
      if (H5Dread(dataset, type, memory, space, H5P_DEFAULT, bytes.data()) < 0)
        throw std::runtime_error("'" + path +
                                 "' is damaged, or has a compression that HDF5 does not know here, "
                                 "such as LZF; save it with gzip or with none");
      sink(bytes.data(), bytes.size());
      start[along] += count[along];
      for (size_t i = along; i > 0 && start[i] == sizes[i]; ++start[--i]) start[i] = 0;
    }
  }

 private:
  /// Returns the object's class if MATLAB wrote it.
  std::string AddAttributes(hid_t object, const std::string& prefix) {
    std::vector<std::string> names;
    const auto collect = [](hid_t, const char* name, const H5A_info_t*, void* all) -> herr_t {
      static_cast<std::vector<std::string>*>(all)->emplace_back(name);
      return 0;
    };
    H5Aiterate2(object, H5_INDEX_NAME, H5_ITER_INC, nullptr, collect, &names);
    std::string matlab_class;
    for (const std::string& name : names) {
      const Handle attribute(H5Aopen(object, name.c_str(), H5P_DEFAULT));
      const auto value =
          SingleValue(Handle(H5Aget_type(attribute)), Handle(H5Aget_space(attribute)),
                      [&](hid_t type, void* into) { return H5Aread(attribute, type, into); });
      if (value) listing_.settings.emplace_back(prefix + name, *value);
      if (name == "MATLAB_class") matlab_class = value.value_or("");
      if (name == "OCTAVE_NEW_FORMAT") of_octave_.insert(prefix);
      if (name == "MATLAB_sparse") sparse_.push_back(prefix);
    }
    return matlab_class;
  }

  /// A path without the steps "value" that Octave puts in it.
  std::string NameOf(std::string path) const {
    const std::string step = "/value";
    for (size_t at = path.rfind(step); at != std::string::npos && at > 0;
         at = path.rfind(step, at - 1)) {
      if (of_octave_.contains(path.substr(0, at + 1))) path.erase(at, step.size());
    }
    return path;
  }

  void AddDataset(hid_t dataset, const std::string& path, const std::string& matlab_class) {
    const Handle type(H5Dget_type(dataset)), space(H5Dget_space(dataset)),
        layout(H5Dget_create_plist(dataset));
    const Reader read = [&](hid_t as, void* into) {
      return H5Dread(dataset, as, H5S_ALL, H5S_ALL, H5P_DEFAULT, into);
    };
    const hssize_t count = H5Sget_simple_extent_npoints(space);
    if (H5Pget_external_count(layout) > 0 || H5Pget_layout(layout) == H5D_VIRTUAL) {
      listing_.others.emplace_back(path, "kept in other files");
    } else if (!sparse_.empty() && path.starts_with(sparse_.back())) {
      listing_.others.emplace_back(path, "part of a sparse matrix");
    } else if (matlab_class == "char") {
      std::string text(std::clamp<hssize_t>(count, 0, kLongestText), ' ');
      if (std::ssize(text) == count && read(H5T_NATIVE_UCHAR, text.data()) >= 0)
        listing_.settings.emplace_back(path, text);
    } else if (const auto value = SingleValue(type, space, read)) {
      listing_.settings.emplace_back(NameOf(path), *value);
    } else if (count < 2) {
      return;
    } else if (H5Tget_class(type) == H5T_COMPOUND) {
      for (int i = 0; i < H5Tget_nmembers(type); ++i) {
        char* held = H5Tget_member_name(type, i);
        const std::string member = held != nullptr ? held : "";
        H5free_memory(held);
        AddArray(dataset, Handle(H5Tget_member_type(type, i)), path, member, !matlab_class.empty());
      }
    } else {
      AddArray(dataset, type, path, "", !matlab_class.empty());
    }
  }

  void AddArray(hid_t dataset, hid_t type, const std::string& path, const std::string& member,
                bool of_matlab) {
    const std::string own = NameOf(path);
    Array array{member.empty() ? own : own + "/" + member};
    if (member == "r" || member == "real") array.name = "re(" + own + ")";
    if (member == "i" || member == "imag") array.name = "im(" + own + ")";
    if (!IsNumber(type)) {
      listing_.others.emplace_back(array.name, "not of numbers");
      return;
    }
    // Integers of any other type are unpacked as integers, since a scope's scale is for those
    // alone.
    if (H5Tget_class(type) == H5T_INTEGER)
      array.type = H5Tget_sign(type) == H5T_SGN_NONE ? "<u8" : "<i8";
    for (const auto& [name, plain] : PlainTypes()) {
      if (H5Tequal(type, plain) <= 0) continue;
      array.type = name;
      const haddr_t offset = H5Dget_offset(dataset);
      if (member.empty() && offset != HADDR_UNDEF && H5Dget_storage_size(dataset) > 0)
        array.offset = static_cast<int64_t>(offset);
    }
    const std::vector<hsize_t> stored = SizesOf(Handle(H5Dget_space(dataset)));
    std::vector<int64_t> sizes(stored.begin(), stored.end());
    // MATLAB and Octave go column by column, and list the dimensions backwards to make up for it.
    if (of_matlab) std::reverse(sizes.begin(), sizes.end());
    array.by_columns = of_matlab;
    sources_[array.name] = {path, member};
    listing_.Add(array, sizes);
  }

  Handle file_;
  Listing listing_;
  std::vector<std::string> sparse_;
  /// The groups that are variables of Octave's, each with a slash after it.
  std::set<std::string> of_octave_;
  /// The dataset of each array, and its member if that is a compound.
  std::map<std::string, std::pair<std::string, std::string>> sources_;
};

}  // namespace

std::unique_ptr<Container> OpenHdf5(const std::string& path) {
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  return std::make_unique<Hdf5File>(path);
}

}  // namespace spu::worker
