#pragma once

#include <stdexcept>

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

}  // namespace spu
