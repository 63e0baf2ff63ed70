#include "spu/tables/row_writer.h"

#include "spu/base/error.h"
#include "spu/base/text.h"

namespace spu {

RowWriter::RowWriter(const Path& path, int64_t rows) {
  if (Lower(path.extension().string()) == ".npy") {
    npy_ = std::make_unique<NpyWriter>(path, rows);
  } else if (Lower(path.extension().string()) == ".csv") {
    csv_ = std::make_unique<CsvWriter>(path, std::vector<std::string>());
  } else {
    Refuse("{}: the name must end in .csv or .npy, which picks the format", path.string());
  }
}

void RowWriter::Add(const Matrix& rows) {
  if (npy_)
    npy_->Add({std::span<const double>(rows.data(), rows.size()), static_cast<int>(rows.rows())});
  for (Index i = 0; csv_ && i < rows.cols(); ++i)
    csv_->Add(std::span(rows.col(i).data(), rows.rows()));
}

void RowWriter::Commit() {
  if (npy_) npy_->Commit();
  if (csv_) csv_->Commit();
}

}  // namespace spu
