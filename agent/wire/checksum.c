// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "wire/checksum.h"

#include <arpa/inet.h>
#include <string.h>

/* The sum does not depend on byte order or word size, so it takes native 32-bit words. */
static uint64_t add_words(uint64_t sum, const uint8_t *data, size_t size)
{
    uint32_t word;

    for (; size >= sizeof(word); data += sizeof(word), size -= sizeof(word)) {
        memcpy(&word, data, sizeof(word));
        sum += word;
    }
    if (size > 0) {
        word = 0;
        memcpy(&word, data, size);
        sum += word;
    }
    return sum;
}

static uint16_t fold(uint64_t sum)
{
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return (uint16_t)~sum;
}

uint16_t checksum_plain(const uint8_t *data, size_t size)
{
    return fold(add_words(0, data, size));
}

uint16_t checksum_ipv6(const uint8_t *header, uint8_t protocol, const uint8_t *data, size_t size)
{
    uint64_t sum = (uint64_t)htonl((uint32_t)size) + htonl(protocol);

    return fold(add_words(add_words(sum, header + 8, 32), data, size));
}
