#pragma once

#include "spu/base/error.h"

namespace spu::test {

template <typename Read>
void Attempt(const Read& read) {
  try {
    read();
  } catch (const Error&) {
    // A refusal is the right answer to most of what a fuzzer makes.
  }
}

}  // namespace spu::test
