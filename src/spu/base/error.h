#pragma once

#include <fmt/core.h>

#include <stdexcept>
#include <utility>

namespace spu {

/// Anything that spukit could not do. The message is written for the user.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The caller's input is wrong. The message names the file, the place and the cause.
class InputError : public Error {
 public:
  using Error::Error;
};

/// The work was stopped by RequestInterrupt.
class Interrupted : public Error {
 public:
  Interrupted() : Error("interrupted") {}
};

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

}  // namespace spu
