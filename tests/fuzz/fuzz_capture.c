// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The file readers and the unwrapping, without the cores that make fuzz_replay slow. */
#include <sys/mman.h>

#include "fuzz.h"
#include "replay/capture.h"

static void check_packet(const struct captured *packet, msec_t earliest)
{
    CHECK(packet->time >= earliest && packet->vlan < VLAN_COUNT);
    CHECK(memchr(packet->network, '\0', sizeof(packet->network)) != NULL);
    if (wire_is_control(packet->ip, packet->ip_size))
        unwrap_is_query(packet);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_CLOSE int file = memfd_create("capture", MFD_CLOEXEC);
    struct captured packet;
    struct failure failure;
    char path[32];

    /* As one Ethernet frame, whose end the sanitizer knows exactly. */
    unwrap(&(struct raw_frame){.link_type = 1, .interface = "", .bytes = data, .size = size},
           &packet);
    check_packet(&packet, 0);

    CHECK(write(file, data, size) == (ssize_t)size);
    snprintf(path, sizeof(path), "/proc/self/fd/%d", file);

    struct capture *capture = capture_open(path, &failure);

    CHECK(capture || failure.exit_code == EX_DATAERR);
    for (msec_t time = CAPTURE_EPOCH; capture && capture_next(capture, &packet); time = packet.time)
        check_packet(&packet, time);
    capture_close(capture);
    return 0;
}
