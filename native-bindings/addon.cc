// The addon's Node-API bindings. src/base/addon/addon.ts declares the same functions.
#include <node_api.h>
#include <sys/file.h>

#include <cerrno>
#if defined(__GLIBC__)
#include <malloc.h>
#endif

#include "sluice.h"
#include "socket.h"
#include "syslog.h"

namespace sluice {
namespace {

template <typename T>
struct Span {
  T* data = nullptr;
  size_t size = 0;
};

// Reads a call's arguments. A wrong argument throws a TypeError in JavaScript, and the Call then converts to false.
class Call {
 public:
  Call(napi_env env, napi_callback_info info) : env_(env) {
    size_t count = 5;
    napi_get_cb_info(env, info, &count, args_, nullptr, nullptr);
  }
  explicit operator bool() const { return ok_; }

  napi_value value(int index) const { return args_[index]; }
  Span<Byte> bytes(int index) { return array<Byte>(index, napi_uint8_array); }
  Span<uint16_t> words(int index) { return array<uint16_t>(index, napi_uint16_array); }
  Span<uint32_t> numbers(int index) { return array<uint32_t>(index, napi_uint32_array); }
  uint32_t number(int index) {
    uint32_t value = 0;
    require(napi_get_value_uint32(env_, args_[index], &value) == napi_ok, "expected a number");
    return value;
  }
  napi_value result(double value) {
    napi_value out;
    napi_create_double(env_, value, &out);
    return out;
  }
  bool require(bool condition, const char* message) {
    if (!condition && ok_) napi_throw_type_error(env_, nullptr, message);
    return ok_ = ok_ && condition;
  }

 private:
  template <typename T>
  Span<T> array(int index, napi_typedarray_type expected) {
    napi_typedarray_type type;
    void* data = nullptr;
    size_t size = 0;
    napi_status status = napi_get_typedarray_info(env_, args_[index], &type, &size, &data, nullptr, nullptr);
    if (!require(status == napi_ok && type == expected && size < INT32_MAX, "expected a typed array")) return {};
    return {static_cast<T*>(data), size};
  }

  napi_env env_;
  napi_value args_[5];
  bool ok_ = true;
};

napi_value Validate(napi_env env, napi_callback_info info) {
  Call call(env, info);
  auto rules = call.words(0);
  uint32_t root = call.number(1);
  auto data = call.bytes(2);
  if (!call.require(root < rules.size / 256, "no such message type")) return nullptr;
  return call.result(double(validate(rules.data, root, data.data, data.size)));
}

napi_value Split(napi_env env, napi_callback_info info) {
  Call call(env, info);
  auto data = call.bytes(0);
  bool metrics = call.number(1);
  auto partOfItem = call.words(2);
  uint32_t parts = call.number(3);
  if (!call.require(parts < 0xffff, "too many parts")) return nullptr;
  Splitter splitter;
  bool planned = splitter.plan(data.data, data.size, metrics, partOfItem.data, partOfItem.size, parts);
  if (!call.require(planned, "the parts do not match the request's items")) return nullptr;

  napi_value list;
  napi_create_array_with_length(env, parts, &list);
  for (uint32_t part = 0; part < parts; part++) {
    if (splitter.size(part) == 0) continue;
    void* out;
    napi_value buffer;
    if (!call.require(napi_create_buffer(env, splitter.size(part), &out, &buffer) == napi_ok, "out of memory")) {
      return nullptr;
    }
    splitter.write(part, static_cast<Byte*>(out));
    napi_set_element(env, list, part, buffer);
  }
  return list;
}

napi_value Crc32c(napi_env env, napi_callback_info info) {
  Call call(env, info);
  auto data = call.bytes(0);
  uint32_t seed = call.number(1);
  return call ? call.result(crc32c(data.data, data.size, seed)) : nullptr;
}

napi_value InflateToFragment(napi_env env, napi_callback_info info) {
  Call call(env, info);
  auto gzip = call.bytes(0);
  auto plain = call.bytes(1);
  if (!call) return nullptr;
  size_t to;
  return call.result(inflateToFragment(gzip.data, gzip.size, plain.data, plain.size, &to) ? double(to) : 0);
}

napi_value WriteSyslog(napi_env env, napi_callback_info info) {
  Call call(env, info);
  auto input = call.bytes(0), output = call.bytes(1), priorities = call.bytes(2), tail = call.bytes(3);
  auto numbers = call.numbers(4);
  auto run = reinterpret_cast<SyslogRun*>(numbers.data);
  bool fits = numbers.size * sizeof(uint32_t) == sizeof(SyslogRun) && run->at <= run->end && run->end <= input.size &&
              run->outAt <= run->outEnd && run->outEnd <= output.size && run->maxBytes < 1 << 24 &&
              priorities.size == kPriorityRows * kPriorityRowBytes && tail.size > 0 && tail.size < 1 << 24;
  if (!call.require(fits, "the run does not fit its buffers")) return nullptr;
  writeSyslog(input.data, output.data, {priorities.data, tail.data, uint32_t(tail.size)}, run);
  return nullptr;
}

napi_value TryLock(napi_env env, napi_callback_info info) {
  Call call(env, info);
  int fd = int(call.number(0));
  if (!call) return nullptr;
  return call.result(flock(fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK);
}

napi_value SharedSocket(napi_env env, napi_callback_info info) {
  Call call(env, info);
  char ip[64];
  call.require(napi_get_value_string_utf8(env, call.value(0), ip, sizeof ip, nullptr) == napi_ok, "expected a string");
  uint32_t port = call.number(1), udp = call.number(2), ipv6Only = call.number(3);
  return call ? call.result(sharedSocket(ip, port, udp, ipv6Only)) : nullptr;
}

napi_value Free(napi_env env, napi_callback_info info) {
  napi_detach_arraybuffer(env, Call(env, info).value(0));
  return nullptr;
}

// By default glibc gives every request-sized buffer back to the kernel, and each new one costs page faults.
napi_value TuneAllocator(napi_env, napi_callback_info) {
#if defined(__GLIBC__)
  mallopt(M_MMAP_THRESHOLD, 8 << 20);
  mallopt(M_TRIM_THRESHOLD, 32 << 20);
  mallopt(M_TOP_PAD, 1 << 20);
#endif
  return nullptr;
}

void Trim(napi_env, void*) {
#if defined(__GLIBC__)
  malloc_trim(0);
#endif
}

napi_value TrimAllocator(napi_env env, napi_callback_info) {
  Trim(env, nullptr);
  return nullptr;
}

void EndWork(napi_env env, napi_status, void* data) {
  auto* work = static_cast<napi_async_work*>(data);
  napi_delete_async_work(env, *work);
  delete work;
}

napi_value TrimAllocatorInBackground(napi_env env, napi_callback_info) {
  napi_value name;
  napi_create_string_utf8(env, "sluice.trim", NAPI_AUTO_LENGTH, &name);
  auto* work = new napi_async_work;
  if (napi_create_async_work(env, nullptr, name, Trim, EndWork, work, work) != napi_ok) delete work;
  else if (napi_queue_async_work(env, *work) != napi_ok) EndWork(env, napi_cancelled, work);
  return nullptr;
}

}  // namespace
}  // namespace sluice

NAPI_MODULE_INIT() {
  const struct {
    const char* name;
    napi_callback call;
  } calls[] = {
      {"validate", sluice::Validate},
      {"split", sluice::Split},
      {"crc32c", sluice::Crc32c},
      {"inflateToFragment", sluice::InflateToFragment},
      {"writeSyslog", sluice::WriteSyslog},
      {"tryLock", sluice::TryLock},
      {"sharedSocket", sluice::SharedSocket},
      {"free", sluice::Free},
      {"tuneAllocator", sluice::TuneAllocator},
      {"trimAllocator", sluice::TrimAllocator},
      {"trimAllocatorInBackground", sluice::TrimAllocatorInBackground},
  };
  for (const auto& entry : calls) {
    napi_value function;
    napi_create_function(env, entry.name, NAPI_AUTO_LENGTH, entry.call, nullptr, &function);
    napi_set_named_property(env, exports, entry.name, function);
  }
  return exports;
}
