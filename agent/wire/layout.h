// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Field sizes and number formats that the decoder and the encoder share. */
#pragma once

#include "base/addr.h"

#define IPV4_HEADER_SIZE 20U
#define IPV6_HEADER_SIZE 40U
#define IPV4_OPTION_ROUTER_ALERT 0x94
#define IPV6_OPTION_ROUTER_ALERT 5

#define MESSAGE_MIN_SIZE 4U     /* type, code and checksum */
#define REPORT_HEADER_SIZE 8U   /* of version 3 */
#define RECORD_HEADER_SIZE 4U   /* before the group */
#define QUERY_EXTENSION_SIZE 4U /* what version 3 adds before its sources */
#define QUERY_FLAG_SUPPRESS 0x08
#define QUERY_MAX_ROBUSTNESS 7U

#define IGMP_TIME_UNIT_MSEC 100U
/* Bits of mantissa in the 8-bit and the 16-bit floating-point codes. */
#define SHORT_CODE_MANTISSA 4U
#define LONG_CODE_MANTISSA 12U

/* Where the group stands in a query, and in a report or leave of version 1 or 2. */
static inline size_t layout_group_offset(enum family family)
{
    return family == FAMILY_IPV4 ? 4 : 8;
}

/* The size of every message of version 1 or 2. */
static inline size_t layout_older_size(enum family family)
{
    return layout_group_offset(family) + family_addr_size(family);
}

static inline unsigned load_be16(const uint8_t *bytes)
{
    return (unsigned)bytes[0] << 8 | bytes[1];
}

static inline void store_be16(uint8_t *bytes, size_t value)
{
    bytes[0] = (uint8_t)(value >> 8);
    bytes[1] = (uint8_t)value;
}

/* Max Resp Code and QQIC (RFC 9776 4.1.1 and 4.1.7, RFC 9777 5.1.3). */
static inline unsigned code_to_value(unsigned code, unsigned mantissa_bits)
{
    unsigned hidden_bit = 1U << mantissa_bits;

    if (code < hidden_bit << 3)
        return code;
    return ((code & (hidden_bit - 1)) | hidden_bit) << (((code >> mantissa_bits) & 7) + 3);
}

/* Rounds down. */
static inline unsigned value_to_code(uint64_t value, unsigned mantissa_bits)
{
    unsigned hidden_bit = 1U << mantissa_bits;

    if (value < hidden_bit << 3)
        return (unsigned)value;
    for (unsigned exponent = 0; exponent < 8; exponent++) {
        uint64_t mantissa = value >> (exponent + 3);

        if (mantissa < hidden_bit << 1)
            return (8 + exponent) << mantissa_bits | ((unsigned)mantissa - hidden_bit);
    }
    return (hidden_bit << 4) - 1;
}
