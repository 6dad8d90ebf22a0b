// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The BPF parser, under both hooks, and the agent's decoder agree on every packet: on whether it
 * is a message, on why it is discarded, and on its bytes. The kernel gives no coverage, so the
 * decoder's steers the search. */
#include "fuzz.h"
#include "programs.h"

static struct programs programs;

static void compare(const uint8_t *packet, size_t size, enum program parser)
{
    static struct message_storage storage;
    static struct frame frame;
    struct message message;

    frame_wrap(&frame, packet, size);
    programs.ports[TEST_PORT].parse_in_tc = parser == PROGRAM_INGRESS;
    programs_run(&programs, parser, &frame);

    enum discard in_bpf = programs_take_discard(&programs, TEST_PORT);
    unsigned events = programs_read_events(&programs);

    if (!wire_is_control(packet, size)) {
        CHECK(events == 0);
        /* Such a frame has the ethertype of IPv4 and another version, or a header too short. */
        CHECK(in_bpf == DISCARD_NONE || in_bpf == DISCARD_BAD_IP_HEADER);
        return;
    }

    enum discard in_agent = wire_decode(packet, size, &storage, &message);

    /* Unknown types are left for the agent to count. */
    CHECK(in_bpf == (in_agent == DISCARD_UNKNOWN_TYPE ? DISCARD_NONE : in_agent));
    CHECK(events == (in_bpf == DISCARD_NONE));
    if (events == 0)
        return;
    CHECK(programs.event_packet_size <= size);
    CHECK(memcmp(programs.event_packet, packet, programs.event_packet_size) == 0);
    CHECK(wire_decode(programs.event_packet, programs.event_packet_size, &storage, &message) ==
          in_agent);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size > sizeof(((struct crafted *)NULL)->bytes))
        return 0;
    if (!programs.skeleton)
        programs_load(&programs);

    AUTO_FREE uint8_t *packet = fuzz_copy(data, size);
    /* Newer kernels refuse to test-run TC programs on less than an IP header. */
    bool suits_tc =
        size >= 20 && size >= (packet[0] >> 4 == 6 ? 40 : 20) && size <= TC_RUN_MAX_BYTES;

    for (int round = 0; round < 2; round++) {
        compare(packet, size, PROGRAM_XDP);
        if (suits_tc)
            compare(packet, size, PROGRAM_INGRESS);
        craft_fix_checksums(packet, size);
    }
    return 0;
}
