#pragma once

#include <fmt/core.h>

#include <optional>
#include <utility>

#include "spu/base/exceptions.h"

namespace spu {

/// Throws InputError.
template <typename... Args>
[[noreturn]] void Refuse(fmt::format_string<Args...> text, Args&&... args) {
  throw InputError(fmt::format(text, std::forward<Args>(args)...));
}

/// Throws Error.
template <typename... Args>
[[noreturn]] void Fail(fmt::format_string<Args...> text, Args&&... args) {
  throw Error(fmt::format(text, std::forward<Args>(args)...));
}

/// Runs `work`, and puts "place: " ahead of the message of any InputError that it throws.
template <typename Work>
auto At(const std::string& place, Work&& work) {
  try {
    return work();
  } catch (const InputError& error) {
    Refuse("{}: {}", place, error.what());
  }
}

/// The result of `work`, or nothing if it throws an Error. It is for trials whose failure is an
/// answer too, such as a start from which no model can be worked out. An interruption passes.
template <typename Work>
auto UnlessFails(Work&& work) -> std::optional<decltype(work())> {
  try {
    return work();
  } catch (const Interrupted&) {
    throw;
  } catch (const Error&) {
    return std::nullopt;
  }
}

}  // namespace spu
