#pragma once
#include <cstdint>

namespace sluice {

// Binds a socket with SO_REUSEPORT, so that the kernel spreads peers over all sockets on that address. Returns its
// descriptor, or minus errno.
int sharedSocket(const char* ip, uint32_t port, bool udp, bool ipv6Only);

}  // namespace sluice
