// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Checks a message that lies in the scratch buffer, in the same order as the agent's decoder. */
#pragma once

#include "parse/classify.h"

/* Sums bytes from..to of the packet. The bytes up to the next multiple of four must be zero. */
__noinline int checksum_range(__u32 from, __u32 to)
{
    struct scratch *buffer = entry_at(&scratch, 0);
    __u32 sum = 0;

    if (!buffer)
        return 0;
    for (__u32 i = 0; i < MESSAGE_MAX_BYTES / CHECKSUM_PIECE && from < to; i++) {
        __u64 size = (to - from + 3) & ~3U;
        __u64 offset = from % MESSAGE_MAX_BYTES;

        barrier_var(size);
        if (size > CHECKSUM_PIECE)
            size = CHECKSUM_PIECE;
        sum = bpf_csum_diff(NULL, 0, (__be32 *)(buffer->packet + offset), size, sum);
        from += CHECKSUM_PIECE;
    }
    return checksum_fold(sum);
}

static __always_inline const __u8 *bytes_at(const struct scratch *buffer, __u32 offset)
{
    return buffer->packet + offset % MESSAGE_MAX_BYTES;
}

static __always_inline __u32 number_at(const struct scratch *buffer, __u32 offset)
{
    const __u8 *bytes = bytes_at(buffer, offset);

    return bytes[0] << 8 | bytes[1];
}

static long skip_record(__u32 index __attribute__((unused)), struct scratch **context)
{
    struct scratch *buffer = *context;
    struct record_walk *walk = &buffer->walk;
    __u32 aux_words = bytes_at(buffer, walk->offset)[1];
    __u32 sources = number_at(buffer, walk->offset + 2);

    walk->offset += 4 + (1 + sources) * walk->address_size + aux_words * 4;
    return walk->offset > walk->end;
}

static __always_inline enum discard verify_lengths(struct scratch *buffer,
                                                   const struct packet *packet)
{
    bool ipv4 = packet->family == FAMILY_IPV4;
    __u32 address_size = ipv4 ? 4 : 16;
    __u32 old_size = ipv4 ? 8 : 24; /* of any message before IGMPv3 and MLDv2 */
    __u32 start = packet->message_offset;
    __u32 size = packet->ip_length - start;
    __u32 needed = 0;

    if (packet->kind == PACKET_QUERY && size != old_size) {
        if (size < old_size + 4)
            return DISCARD_BAD_LENGTH;
        needed = old_size + 4 + number_at(buffer, start + old_size + 2) * address_size;
    } else if (packet->kind == PACKET_REPORT) {
        needed = old_size;
        if (packet->message.type == (ipv4 ? IGMP_TYPE_V3_REPORT : MLD_TYPE_V2_REPORT)) {
            struct scratch *context = buffer;

            buffer->walk = (struct record_walk){start + 8, packet->ip_length, address_size};
            bpf_loop(number_at(buffer, start + 6), skip_record, &context, 0);
            needed = buffer->walk.offset - start;
        }
    } else if (packet->message.type == (ipv4 ? IGMP_TYPE_ADVERTISEMENT : MLD_TYPE_ADVERTISEMENT)) {
        needed = 8;
    }
    return size < needed ? DISCARD_TRUNCATED : DISCARD_NONE;
}

/* RFC 9777 sections 5.1.14 and 5.2.13: a host without an address yet reports from "::". */
static __always_inline enum discard verify_mld_origin(const struct scratch *buffer,
                                                      const struct packet *packet)
{
    const union packet_address *source = &packet->source;

    if (((const struct ipv6hdr *)buffer->packet)->hop_limit != 1)
        return DISCARD_BAD_HOP_LIMIT;
    if (source->bytes[0] == 0xfe && (source->bytes[1] & 0xc0) == 0x80)
        return DISCARD_NONE;
    if (packet->kind == PACKET_REPORT && !source->halves[0] && !source->halves[1])
        return DISCARD_NONE;
    return DISCARD_BAD_SOURCE;
}

/* Returns an enum discard. */
__noinline int verify_message(const struct packet *packet)
{
    struct scratch *buffer = entry_at(&scratch, 0);
    __u64 sum = 0, end;

    if (!buffer || !packet)
        return DISCARD_TRUNCATED;
    end = packet->ip_length;
    if (end > MESSAGE_MAX_BYTES)
        return DISCARD_TOO_LONG;
    __builtin_memset(buffer->packet + end, 0, 3);

    if (packet->family == FAMILY_IPV4 && checksum_range(0, packet->message_offset) != 0xffff)
        return DISCARD_BAD_IP_CHECKSUM;
    if (packet->fragment)
        return DISCARD_FRAGMENT;
    if (packet->message_offset + 4U > packet->ip_length)
        return DISCARD_TRUNCATED;

    if (packet->family == FAMILY_IPV6) {
#pragma unroll
        for (int i = 0; i < 4; i++)
            sum += (__u64)packet->source.words[i] + packet->group.words[i];
        sum += bpf_htonl(packet->ip_length - packet->message_offset + packet->protocol);
    }
    sum += checksum_range(packet->message_offset, packet->ip_length);
    if (checksum_fold(sum) != 0xffff)
        return DISCARD_BAD_CHECKSUM;

    if (packet->protocol == IPPROTO_ICMPV6) {
        enum discard reason = verify_mld_origin(buffer, packet);

        if (reason != DISCARD_NONE)
            return reason;
    }
    return verify_lengths(buffer, packet);
}
