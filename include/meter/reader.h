// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The meter counts a stream's packets. The BPF programs and `replay` both compile it, and each
 * defines `struct frame` and meter_peek().
 *
 *   udp.h       finds the datagram in an IP packet     rtp.h   sequence numbers and jitter
 *   datagram.h  counts one datagram                    ts.h    MPEG transport streams
 *
 * A step is a function that the verifier checks once and on its own. It takes the pointer
 * arguments to be possibly NULL, hence the tests that no caller can fail. */
#pragma once

#include <stdbool.h>

#include "streams.h"

#define METER_INLINE static inline __attribute__((always_inline))
#ifdef __bpf__
#define METER_STEP __attribute__((noinline))
#else
#define METER_STEP static inline
#endif

struct frame;

/* `size` bytes of the frame, in place or copied to `spare`. NULL if the frame ends first. */
METER_INLINE const __u8 *meter_peek(const struct frame *frame, __u32 offset, __u32 size,
                                    __u8 *spare);

/* The remainder for a power of two, in a form whose bound the verifier sees. */
METER_INLINE __u64 meter_index(__u64 number, __u64 count)
{
    __asm__ volatile("" : "+r"(number));
    return number & (count - 1);
}

/* For BPF, clang would read a number of unknown alignment byte by byte. */
#ifdef __bpf__
#define METER_ALIGNED(bytes, size) __builtin_assume_aligned(bytes, size)
#else
#define METER_ALIGNED(bytes, size) (bytes)
#endif
#define METER_IS_SWAPPED (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__)
/* The verifier does insist on alignment on the stack. */
#define METER_SPARE(name, size) __u8 name[size] __attribute__((aligned(4)))

METER_INLINE __u16 meter_be16(const __u8 *bytes)
{
    __u16 number;

    __builtin_memcpy(&number, METER_ALIGNED(bytes, 2), sizeof(number));
    return METER_IS_SWAPPED ? __builtin_bswap16(number) : number;
}

METER_INLINE __u32 meter_be32(const __u8 *bytes)
{
    __u32 number;

    __builtin_memcpy(&number, METER_ALIGNED(bytes, 4), sizeof(number));
    return METER_IS_SWAPPED ? __builtin_bswap32(number) : number;
}
