// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "wire.h"

#include <arpa/inet.h>
#include <err.h>
#include <net/if.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sysexits.h>
#include <time.h>

#include <linux/if_packet.h>

struct frames frames_new(size_t count, size_t stride)
{
    struct frames frames = {calloc(count, stride), calloc(count, sizeof(uint16_t)), stride, count};

    if (!frames.bytes || !frames.lengths)
        err(EX_OSERR, "cannot hold %zu frames", count);
    return frames;
}

void frames_free(struct frames *frames)
{
    free(frames->bytes);
    free(frames->lengths);
}

uint8_t *frames_at(const struct frames *frames, size_t index)
{
    return frames->bytes + index * frames->stride;
}

int wire_open(const char *interface, uint16_t ethertype)
{
    struct sockaddr_ll address = {.sll_family = AF_PACKET,
                                  .sll_protocol = htons(ethertype),
                                  .sll_ifindex = (int)if_nametoindex(interface)};
    int wire = socket(AF_PACKET, SOCK_RAW, 0);

    if (wire < 0 || !address.sll_ifindex ||
        bind(wire, (struct sockaddr *)&address, sizeof(address)) < 0)
        err(EX_OSERR, "cannot open a packet socket on %s", interface);
    return wire;
}

void wire_send(int wire, const struct frames *frames, size_t first, size_t count)
{
    struct mmsghdr messages[WIRE_BATCH];
    struct iovec vectors[WIRE_BATCH];

    while (count) {
        unsigned batch = count < WIRE_BATCH ? (unsigned)count : WIRE_BATCH;
        int sent;

        for (unsigned i = 0; i < batch; i++) {
            size_t index = (first + i) % frames->count;

            vectors[i] = (struct iovec){frames_at(frames, index), frames->lengths[index]};
            messages[i].msg_hdr = (struct msghdr){.msg_iov = &vectors[i], .msg_iovlen = 1};
        }
        sent = sendmmsg(wire, messages, batch, 0);
        if (sent < 0)
            err(EX_OSERR, "cannot send");
        first += (size_t)sent;
        count -= (size_t)sent;
    }
}

bool wire_receive(int wire, uint8_t *frame, uint64_t timeout_ns)
{
    struct timespec timeout = {(time_t)(timeout_ns / NSEC_PER_SECOND),
                               (long)(timeout_ns % NSEC_PER_SECOND)};
    struct pollfd waiting = {.fd = wire, .events = POLLIN};

    if (timeout_ns && ppoll(&waiting, 1, &timeout, NULL) <= 0)
        return false;
    return recv(wire, frame, FRAME_MAX_BYTES, MSG_DONTWAIT) > 0;
}

uint64_t wire_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NSEC_PER_SECOND + (uint64_t)now.tv_nsec;
}
