// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Writes the packets of the unit tests, and a request of each kind, as seeds into the folders of
 * the current directory that are named after the targets. */
#include <pcap/pcap.h>

#include "control/request.h"
#include "frame.h"
#include "fuzz.h"

struct seeds {
    unsigned count;
    /* The valid packets so far of each family, as one input for the core. */
    uint8_t series[FAMILY_COUNT][8192];
    size_t series_size[FAMILY_COUNT];
    pcap_dumper_t *captures[FAMILY_COUNT];
};

static void write_seed(struct seeds *seeds, const char *target, const void *bytes, size_t size)
{
    char path[64];

    snprintf(path, sizeof(path), "%s/%u", target, seeds->count++);

    FILE *file = fopen(path, "wbe");

    CHECK(file && fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
}

static void add_packet(void *context, UNUSED const char *name, const struct crafted *packet,
                       enum discard expected)
{
    struct seeds *seeds = context;
    uint8_t *series = seeds->series[packet->family];
    size_t *size = &seeds->series_size[packet->family];
    struct fuzz_step step = {(uint8_t)(seeds->count % 4), 30, (uint8_t)packet->size};
    struct frame frame;

    write_seed(seeds, "decode", packet->bytes, packet->size);
    write_seed(seeds, "bpf", packet->bytes, packet->size);
    if (packet->size > UINT8_MAX)
        return;
    frame_wrap(&frame, packet->bytes, packet->size);

    struct pcap_pkthdr header = {
        {.tv_sec = 5L * seeds->count}, (unsigned)frame.size, (unsigned)frame.size};

    pcap_dump((u_char *)seeds->captures[packet->family], &header, frame.bytes);
    if (expected != DISCARD_NONE)
        return;
    CHECK(*size + sizeof(step) + step.size <= sizeof(seeds->series[0]));
    memcpy(series + *size, &step, sizeof(step));
    memcpy(series + *size + sizeof(step), packet->bytes, step.size);
    *size += sizeof(step) + step.size;
    series[0]++; /* the policy */
    write_seed(seeds, "core", series, *size);
}

static void write_requests(struct seeds *seeds)
{
    static const char *const words[] = {
        "\"port\":\"tap0\",\"vlan\":\"10\"",
        "\"group\":\"239.1.1.1\",\"include\":\"198.51.100.7,198.51.100.8\"",
        "\"group\":\"ff15::1\",\"exclude\":\"2001:db8::1\"",
        "\"group\":\"239.1.1.1\",\"source\":\"198.51.100.7\",\"port\":\"a\",\"from\":\"b\"",
    };
    char line[256];

    for (enum request_kind kind = 0; kind < REQUEST_KIND_COUNT; kind++) {
        for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
            snprintf(line, sizeof(line), "{\"command\":\"%s\",%s}", request_kind_name(kind),
                     words[i]);
            write_seed(seeds, "request", line, strlen(line));
        }
    }
}

int main(void)
{
    static const char *const captures[FAMILY_COUNT] = {"replay/ipv4", "replay/ipv6"};
    static struct seeds seeds = {.series_size = {1, 1}};
    pcap_t *ethernet = pcap_open_dead(DLT_EN10MB, UINT16_MAX);

    for (size_t i = 0; i < FAMILY_COUNT; i++) {
        seeds.captures[i] = pcap_dump_open(ethernet, captures[i]);
        CHECK(seeds.captures[i] != NULL);
    }
    craft_each_case(add_packet, &seeds);
    write_requests(&seeds);
    for (size_t i = 0; i < FAMILY_COUNT; i++)
        pcap_dump_close(seeds.captures[i]);
    pcap_close(ethernet);
    return 0;
}
