// Reads a call from XLA. Every array's type and shape is checked here, so the kernels can trust
// them. An empty array stands for an argument or a result that is left out.
#pragma once

#include <initializer_list>
#include <stdexcept>
#include <string>

#include "tasks.h"

namespace ecgjax {

namespace ffi = xla::ffi;
using Shape = std::initializer_list<Index>;
using Array = ffi::AnyBuffer;

inline void require(bool condition, const char* complaint) {
  if (!condition) throw std::invalid_argument(complaint);
}

// One call's attributes, and its arrays in turn.
struct Call {
  ffi::RemainingArgs arguments;
  ffi::RemainingRets results;
  ffi::Dictionary attributes;
  size_t next_argument = 0, next_result = 0;

  Array in() {
    auto array = arguments.get<Array>(next_argument++);
    require(array.has_value(), "an argument is missing");
    return *array;
  }
  Array out() {
    auto array = results.get<Array>(next_result++);
    require(array.has_value(), "a result is missing");
    return **array;
  }
  Index number(const char* name, Index least, Index limit = 1 << 30) const {
    auto value = attributes.get<int64_t>(name);
    require(value.has_value() && *value >= least && *value < limit, "an attribute is out of range");
    return *value;
  }
};

inline Index size(Array array, size_t axis, size_t rank) {
  require(array.dimensions().size() == rank && array.element_count(),
          "an array has the wrong shape");
  return array.dimensions()[axis];
}

template <class T = float>
T* data(Array array, Shape shape) {
  const auto actual = array.dimensions();
  require(array.element_type() == (std::is_same_v<T, float> ? ffi::F32 : ffi::U32),
          "an array has the wrong type");
  require(std::equal(shape.begin(), shape.end(), actual.begin(), actual.end()),
          "an array has the wrong shape");
  return static_cast<T*>(array.untyped_data());
}

template <class T = float>
T* optional(Array array, Shape shape) {
  return array.element_count() ? data<T>(array, shape) : nullptr;
}

template <void (*run)(Pool&, Call&)>
ffi::Error guarded(Pool pool, ffi::RemainingArgs arguments, ffi::RemainingRets results,
                   ffi::Dictionary attributes) {
  try {
    Call call = {arguments, results, attributes};
    run(pool, call);
    return ffi::Error::Success();
  } catch (const std::invalid_argument& error) {
    return ffi::Error::InvalidArgument(std::string("In an ecgjax kernel, ") + error.what());
  } catch (const std::exception&) {
    return {ffi::ErrorCode::kResourceExhausted, "Out of memory in an ecgjax kernel"};
  }
}

}  // namespace ecgjax
