#include "rtcp_binding.h"

#include <algorithm>
#include <string>

#include "rtcp_parser.h"

namespace ecn_rtp {
namespace {

constexpr size_t kEntryWords = 7;
static_assert(sizeof(rtcp::Entry) == kEntryWords * sizeof(uint32_t), "src/addon/rtcp.ts states this layout");

template <typename T>
struct Span {
  T* data = nullptr;
  size_t size = 0;
};

// Always false, so that a check can return it.
bool Refuse(napi_env env, const std::string& name, const std::string& expected) {
  napi_throw_type_error(env, "ERR_INVALID_ARG_VALUE", (name + " must be " + expected).c_str());
  return false;
}

bool IsDetached(napi_env env, napi_value array) {
  napi_value buffer;
  bool detached = false;
  return napi_get_typedarray_info(env, array, nullptr, nullptr, nullptr, &buffer, nullptr) == napi_ok &&
         napi_is_detached_arraybuffer(env, buffer, &detached) == napi_ok && detached;
}

template <typename T>
bool ReadArray(napi_env env, napi_value value, const char* name, Span<T>& span) {
  constexpr bool kIsBytes = sizeof(T) == 1;
  napi_typedarray_type type;
  void* data;
  if (napi_get_typedarray_info(env, value, &type, &span.size, &data, nullptr, nullptr) != napi_ok ||
      type != (kIsBytes ? napi_uint8_array : napi_uint32_array)) {
    return Refuse(env, name, kIsBytes ? "a Buffer or Uint8Array" : "a Uint32Array");
  }
  if (span.size == 0 && IsDetached(env, value)) return Refuse(env, name, "an array that is not detached");
  span.data = static_cast<T*>(data);
  return true;
}

bool ReadInteger(napi_env env, napi_value value, const char* name, size_t max, uint32_t& integer) {
  const double limit = static_cast<double>(std::min<size_t>(max, UINT32_MAX));
  double number;
  if (napi_get_value_double(env, value, &number) == napi_ok && number >= 0 && number <= limit) {
    integer = static_cast<uint32_t>(number);
    if (integer == number) return true;
  }
  return Refuse(env, name, "an integer from 0 to " + std::to_string(max));
}

Napi::Value IndexRtcp(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  Span<const uint8_t> bytes;
  Span<const uint32_t> offsets, lengths;
  Span<uint32_t> words;
  uint32_t count = 0, num_reports = 0;
  if (!ReadArray(env, info[0], "bytes", bytes) || !ReadArray(env, info[1], "offsets", offsets) ||
      !ReadArray(env, info[2], "lengths", lengths) ||
      !ReadInteger(env, info[3], "count", std::min(offsets.size, lengths.size), count) ||
      !ReadInteger(env, info[4], "numReports", static_cast<size_t>(rtcp::NumReports::kCountMinusOne),
                   num_reports) ||
      !ReadArray(env, info[5], "index", words)) {
    return {};
  }

  const uint64_t slab_size = std::min<uint64_t>(bytes.size, UINT32_MAX);
  rtcp::Index index(reinterpret_cast<rtcp::Entry*>(words.data), words.size / kEntryWords);
  for (uint32_t i = 0; i < count; ++i) {
    // Read once and checked just before use: the arrays may overlap the index, or belong to two threads.
    const rtcp::Datagram datagram{i, offsets.data[i], lengths.data[i]};
    if (uint64_t{datagram.start} + datagram.size > slab_size) {
      const std::string at = "[" + std::to_string(i) + "]";
      Refuse(env, "offsets" + at + " + lengths" + at,
             "at most " + std::to_string(slab_size) + ", where bytes ends");
      return {};
    }
    rtcp::IndexDatagram(bytes.data, datagram, static_cast<rtcp::NumReports>(num_reports), index);
  }
  return Napi::Number::New(env, static_cast<double>(index.count()));
}

}  // namespace

void ExportRtcp(Napi::Env env, Napi::Object exports) {
  exports.Set("indexRtcp", Napi::Function::New<IndexRtcp>(env, "indexRtcp"));
}

}  // namespace ecn_rtp
