#include "socket_binding.h"

#include <uv.h>

#include "../arguments.h"
#include "../loop/loop_watcher.h"
#include "batch/socket_turn.h"
#include "batch/thread_memory.h"
#include "socket_options.h"
#include "udp_socket.h"

namespace ecn_rtp {
namespace {

using Info = const Napi::CallbackInfo&;

// An object, not the addon's own data: JavaScript that is loaded twice in one thread has two.
class Memory {
 public:
  explicit Memory(napi_env env)
      : shared(std::make_shared<ThreadMemory>(env)), turn(std::make_shared<SharedTurn>(env, shared)) {}

  static Napi::Value Define(Napi::Env env) {
    using Class = NativeClass<Memory>;
    return Class::Define(
        env, "Memory",
        {Class::Method<&Memory::Share>("share"), Class::Method<&Memory::SendOutbox>("sendOutbox"),
         Class::Method<&Memory::MonotonicMs>("monotonicMs")});
  }

  const std::shared_ptr<ThreadMemory> shared;
  const std::shared_ptr<SharedTurn> turn;

 private:
  void Share(Info info) {
    Arguments args(info);
    const napi_value exchange = args.ArrayBuffer();
    const napi_value slots = args.ArrayBuffer();
    if (args.Check()) shared->Share(exchange, slots);
  }

  Napi::Value MonotonicMs(Info info) { return ToNumber(info, static_cast<double>(uv_hrtime()) / 1e6); }

  void SendOutbox(Info) {
    if (Exchange* exchange = shared->FindExchange()) shared->Send(exchange->outbox);
  }
};

class Socket {
 public:
  explicit Socket(napi_env) {}
  ~Socket() { Release(); }

  static Napi::Value Define(Napi::Env env) {
    using Class = NativeClass<Socket>;
    return Class::Define(env, "Socket",
                         {
                             Class::Method<&Socket::Open>("open"),
                             Class::Method<&Socket::Adopt>("adopt"),
                             Class::Method<&Socket::IsIpv6>("isIpv6"),
                             Class::Method<&Socket::SetsTos>("setsTos"),
                             Class::Method<&Socket::ReadsTos>("readsTos"),
                             Class::Method<&Socket::SendsTrains>("sendsTrains"),
                             Class::Method<&Socket::ReceiveDrops>("receiveDrops"),
                             Class::Method<&Socket::Bind>("bind"),
                             Class::Method<&Socket::Connect>("connect"),
                             Class::Method<&Socket::Disconnect>("disconnect"),
                             Class::Method<&Socket::LocalEndpoint>("localEndpoint"),
                             Class::Method<&Socket::RemoteEndpoint>("remoteEndpoint"),
                             Class::Method<&Socket::SetOption>("setOption"),
                             Class::Method<&Socket::GetOption>("getOption"),
                             Class::Method<&Socket::Membership>("setMembership"),
                             Class::Method<&Socket::MulticastInterface>("setMulticastInterface"),
                             Class::Method<&Socket::Send>("send"),
                             Class::Method<&Socket::Watch>("watch"),
                             Class::Method<&Socket::ShareTurn>("shareTurn"),
                             Class::Method<&Socket::KeepAlive>("keepAlive"),
                             Class::Method<&Socket::Close>("close"),
                         });
  }

 private:
  Napi::Value Open(Info info) {
    Arguments args(info);
    const Memory* memory = args.Object<Memory>();
    const bool ipv6 = args.Boolean();
    const bool offload = args.Boolean();
    const napi_value callback = args.Function();
    if (!args.Check()) return {};
    if (socket_.fd() >= 0) return ToNumber(info, -EALREADY);
    int result = socket_.Open(ipv6, offload);
    if (result == 0) result = turn_.watcher().Open(info.Env(), socket_.fd(), callback, "EcnSocket");
    if (result < 0) {
      socket_.Close();
      return ToNumber(info, result);
    }
    return Join(info, *memory);
  }

  // A descriptor that is refused stays open, and as it was.
  Napi::Value Adopt(Info info) {
    Arguments args(info);
    const Memory* memory = args.Object<Memory>();
    const int32_t fd = args.Integer();
    const napi_value callback = args.Function();
    if (!args.Check()) return {};
    if (socket_.fd() >= 0) return ToNumber(info, -EALREADY);
    const int family = UdpSocket::FamilyOf(fd);
    const int result = family < 0 ? family : turn_.watcher().Open(info.Env(), fd, callback, "EcnSocket");
    if (result < 0) return ToNumber(info, result);
    socket_.Adopt(fd, family == AF_INET6);
    return Join(info, *memory);
  }

  Napi::Value Join(Info info, const Memory& memory) {
    memory_ = memory.shared;
    memory_->Add(socket_);
    return ToNumber(info, socket_.fd());
  }

  Napi::Value IsIpv6(Info info) { return Napi::Boolean::New(info.Env(), socket_.ipv6()); }
  Napi::Value SetsTos(Info info) { return Napi::Boolean::New(info.Env(), socket_.sets_tos()); }
  Napi::Value ReadsTos(Info info) { return Napi::Boolean::New(info.Env(), socket_.reads_tos()); }
  Napi::Value SendsTrains(Info info) { return Napi::Boolean::New(info.Env(), socket_.sends_trains()); }

  Napi::Value ReceiveDrops(Info info) {
    const auto drops = platform::ReceiveDrops(socket_.fd());
    return drops ? ToNumber(info, *drops) : info.Env().Undefined();
  }

  template <typename Method>
  Napi::Value WithEndpoint(Info info, Method method) {
    Arguments args(info);
    Endpoint* endpoint = args.EndpointWords();
    if (!args.Check()) return {};
    return ToNumber(info, (socket_.*method)(*endpoint));
  }

  Napi::Value Bind(Info info) { return WithEndpoint(info, &UdpSocket::Bind); }
  Napi::Value Connect(Info info) { return WithEndpoint(info, &UdpSocket::Connect); }
  Napi::Value LocalEndpoint(Info info) { return WithEndpoint(info, &UdpSocket::LocalEndpoint); }
  Napi::Value RemoteEndpoint(Info info) { return WithEndpoint(info, &UdpSocket::RemoteEndpoint); }
  Napi::Value Disconnect(Info info) { return ToNumber(info, socket_.Disconnect()); }

  Napi::Value SetOption(Info info) {
    Arguments args(info);
    const std::string name = args.String();
    const int32_t value = args.Integer();
    if (!args.Check()) return {};
    return ToNumber(info, SetNamedOption(socket_, name, value));
  }

  Napi::Value GetOption(Info info) {
    Arguments args(info);
    const std::string name = args.String();
    if (!args.Check()) return {};
    return ToNumber(info, GetNamedOption(socket_, name));
  }

  Napi::Value Membership(Info info) {
    Arguments args(info);
    const bool join = args.Boolean();
    const std::string group = args.String();
    const std::string interface = args.String();
    const std::string source = args.String();
    if (!args.Check()) return {};
    return ToNumber(info, SetMembership(socket_, join, group, interface, source));
  }

  Napi::Value MulticastInterface(Info info) {
    Arguments args(info);
    const std::string interface = args.String();
    if (!args.Check()) return {};
    return ToNumber(info, SetMulticastInterface(socket_, interface));
  }

  Napi::Value Send(Info info) {
    Arguments args(info);
    const auto bytes = args.Array<uint8_t>(napi_uint8_array, 0);
    const auto records = args.Array<Outgoing>(napi_int32_array, 1);
    const int32_t first = args.Integer();
    if (!args.Check()) return {};
    return ToNumber(info, socket_.Send(bytes, records, first));
  }

  void Watch(Info info) {
    Arguments args(info);
    const int32_t events = args.Integer();
    if (args.Check()) turn_.watcher().Watch(events);
  }

  void ShareTurn(Info info) {
    Arguments args(info);
    const Memory* memory = args.Object<Memory>();
    if (args.Check() && memory->shared == memory_) turn_.Share(memory->turn);
  }

  void KeepAlive(Info info) {
    Arguments args(info);
    const bool keep = args.Boolean();
    if (args.Check()) turn_.watcher().KeepAlive(keep);
  }

  void Close(Info) { Release(); }

  void Release() {
    turn_.Share(nullptr);
    turn_.watcher().Close();
    if (memory_) memory_->Remove(socket_);
    memory_.reset();
    socket_.Close();
  }

  std::shared_ptr<ThreadMemory> memory_;
  UdpSocket socket_;
  SocketTurn turn_{socket_, memory_};
};

Napi::Value ParseAddress(Info info) {
  Arguments args(info);
  const std::string text = args.String();
  Endpoint* out = args.EndpointWords();
  if (!args.Check()) return {};
  const auto endpoint = Endpoint::Parse(text);
  if (endpoint) *out = *endpoint;
  return Napi::Boolean::New(info.Env(), endpoint.has_value());
}

Napi::Value FormatAddress(Info info) {
  Arguments args(info);
  const Endpoint* endpoint = args.EndpointWords();
  const bool as_ipv6 = args.Boolean();
  if (!args.Check()) return {};
  return Napi::String::New(info.Env(), endpoint->FormatAddress(as_ipv6));
}

}  // namespace

void ExportSocket(Napi::Env env, Napi::Object exports) {
  exports.Set("Socket", Socket::Define(env));
  exports.Set("Memory", Memory::Define(env));
  exports.Set("parseAddress", Napi::Function::New<ParseAddress>(env));
  exports.Set("formatAddress", Napi::Function::New<FormatAddress>(env));
}

}  // namespace ecn_rtp
