// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "protocol/snoop/listeners.h"

static size_t bucket_of(unsigned vlan, const uint8_t mac[MAC_SIZE])
{
    uint64_t identity = vlan;

    for (size_t i = 0; i < MAC_SIZE; i++)
        identity = identity << 8 | mac[i];
    return (identity * UINT64_C(0x9e3779b97f4a7c15)) >> (64 - LISTENER_BUCKET_BITS);
}

bool listeners_place(struct listeners *listeners, unsigned vlan, unsigned port,
                     const uint8_t mac[MAC_SIZE], bool listens)
{
    struct listener *ways = listeners->buckets[bucket_of(vlan, mac)];
    size_t way = 0;

    while (way < LISTENER_WAYS &&
           (ways[way].vlan != vlan || memcmp(ways[way].mac, mac, MAC_SIZE) != 0))
        way++;
    if (way == LISTENER_WAYS && !listens)
        return false;

    bool moved = way < LISTENER_WAYS && ways[way].port != port;

    memmove(ways + 1, ways, (way < LISTENER_WAYS ? way : way - 1) * sizeof(*ways));
    ways[0] = (struct listener){.vlan = (uint16_t)vlan, .port = (uint16_t)port};
    memcpy(ways[0].mac, mac, MAC_SIZE);
    return moved;
}
