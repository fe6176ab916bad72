// How calls from JavaScript reach C++: their arguments, and the object that they are made on.
#pragma once

#include <napi.h>

#include <initializer_list>
#include <memory>
#include <string>
#include <type_traits>

#include "socket/batch/datagram_records.h"

namespace ecn_rtp {

// Marks the JavaScript objects that own a T. The address sets apart the classes, and copies of this addon.
template <typename T>
const napi_type_tag* TagOf() {
  static const napi_type_tag tag{0x65636e2d727470, reinterpret_cast<uintptr_t>(&tag)};
  return &tag;
}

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

  // An object of NativeClass<T>.
  template <typename T>
  T* Object() {
    const Napi::Value value = Next();
    bool is_tagged = false;
    void* object = nullptr;
    Expect(value.IsObject() &&
           napi_check_object_type_tag(info_.Env(), value, TagOf<T>(), &is_tagged) == napi_ok && is_tagged &&
           napi_unwrap(info_.Env(), value, &object) == napi_ok);
    return static_cast<T*>(object);
  }

  napi_value ArrayBuffer() {
    const Napi::Value value = Next();
    Expect(value.IsArrayBuffer());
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
    const size_t element_bytes = type == napi_int32_array ? 4 : 1;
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

// A JavaScript class whose objects each own a T. Napi::ObjectWrap would leak every object that is made while
// a worker is being terminated, for Node-API then fails with no exception pending.
template <typename T>
class NativeClass {
 public:
  static Napi::Value Define(napi_env env, const char* name,
                            std::initializer_list<napi_property_descriptor> methods) {
    napi_value constructor;
    const napi_status status = napi_define_class(env, name, NAPI_AUTO_LENGTH, Construct, nullptr,
                                                 methods.size(), methods.begin(), &constructor);
    return status == napi_ok ? Napi::Value(env, constructor) : Napi::Env(env).Undefined();
  }

  template <auto method>
  static napi_property_descriptor Method(const char* name) {
    return {name, nullptr, Call<method>, nullptr, nullptr, nullptr, napi_default, nullptr};
  }

 private:
  static napi_value Construct(napi_env env, napi_callback_info call) {
    const Napi::CallbackInfo info(env, call);
    if (!info.IsConstructCall()) {
      napi_throw_type_error(env, "ERR_CONSTRUCT_CALL_REQUIRED", "Call this class with new");
      return nullptr;
    }
    auto object = std::make_unique<T>(env);
    if (napi_wrap(env, info.This(), object.get(), Destroy, nullptr, nullptr) == napi_ok) object.release();
    napi_type_tag_object(env, info.This(), TagOf<T>());
    return info.This();
  }

  static void Destroy(napi_env, void* object, void*) { delete static_cast<T*>(object); }

  // V8 has checked that the receiver is of this class.
  template <auto method>
  static napi_value Call(napi_env env, napi_callback_info call) {
    const Napi::CallbackInfo info(env, call);
    void* wrapped;
    if (napi_unwrap(env, info.This(), &wrapped) != napi_ok) return nullptr;
    T& object = *static_cast<T*>(wrapped);
    if constexpr (std::is_void_v<decltype((object.*method)(info))>) {
      (object.*method)(info);
      return nullptr;
    } else {
      return (object.*method)(info);
    }
  }
};

}  // namespace ecn_rtp
