#pragma once

#include <napi.h>

#include <string>

#include "datagram_records.h"

namespace ecn_rtp {

// Reads a call's arguments in order. Use none of them before Check() has passed.
class Arguments {
 public:
  explicit Arguments(const Napi::CallbackInfo& info) : info_(info) {}

  bool Boolean() { return Read<bool>(napi_get_value_bool); }
  int32_t Integer() { return Read<int32_t>(napi_get_value_int32); }
  double Number() { return Read<double>(napi_get_value_double); }

  std::string String() {
    const Napi::Value value = Next();
    return Expect(value.IsString()) ? value.As<Napi::String>().Utf8Value() : std::string();
  }

  napi_value Function() {
    const Napi::Value value = Next();
    Expect(value.IsFunction());
    return value;
  }

  // A typed array as at least `min_size` values of T. The memory is looked up on every call and never
  // kept, so a buffer that was detached or shrunk is only a wrong argument.
  template <typename T>
  Span<T> Array(napi_typedarray_type expected, size_t min_size) {
    napi_typedarray_type type;
    size_t length;
    void* data;
    const napi_status status = napi_get_typedarray_info(info_.Env(), Next(), &type, &length, &data, {}, {});
    if (!Expect(status == napi_ok && type == expected)) return {};
    const size_t element_bytes = type == napi_float64_array ? 8 : type == napi_int32_array ? 4 : 1;
    const size_t size = length * element_bytes / sizeof(T);
    Expect(size >= min_size);
    return {static_cast<T*>(data), size};
  }

  Endpoint* EndpointWords() { return Array<Endpoint>(napi_int32_array, 1).data; }

  // Throws a TypeError in JavaScript if any argument was wrong.
  bool Check() const {
    if (!valid_) {
      napi_throw_type_error(info_.Env(), "ERR_INVALID_ARG_TYPE",
                            "The ecn-rtp addon was given an argument of the wrong type or size");
    }
    return valid_;
  }

 private:
  Napi::Value Next() { return info_[next_++]; }

  bool Expect(bool condition) {
    valid_ = valid_ && condition;
    return condition;
  }

  template <typename T>
  T Read(napi_status (*get)(napi_env, napi_value, T*)) {
    T value{};
    Expect(get(info_.Env(), Next(), &value) == napi_ok);
    return value;
  }

  const Napi::CallbackInfo& info_;
  size_t next_ = 0;
  bool valid_ = true;
};

inline Napi::Value ToNumber(const Napi::CallbackInfo& info, double value) {
  return Napi::Number::New(info.Env(), value);
}

}  // namespace ecn_rtp
