#include "fitting/diagnosis/distorted.h"

#include "fitting/core/findings.h"

namespace spu::diagnosis {

void NoteDistortion(const Nonlinearity& found, const Device& nominal, Diagnosis& result) {
  if (!found.Shows()) return;
  result.bench.push_back(found.AsFinding());
  if (!AnyFails({result.bench.back()})) return;
  result = {.marked = nominal, .bench = result.bench};
  result.explained = false;
}

}  // namespace spu::diagnosis
