// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "replay/capture.h"

#include <errno.h>
#include <net/ethernet.h>
#include <pcap/pcap.h>
#include <pcap/sll.h>
#include <stddef.h>
#include <sys/param.h>

#include "wire/envelope.h"
#include "wire/layout.h"

/* Smaller steps back are packets out of order, and smaller steps forward are a quiet network. */
#define JUMP_BACK_MSEC 1000
#define JUMP_FORWARD_MSEC (3600 * 1000)
/* Far beyond any date, and far from overflow. */
#define CLOCK_MAX_SECONDS (INT64_C(1) << 42)
#define VLAN_TAG_SIZE 4U

struct link_type {
    int number;
    size_t header_size; /* 0: raw IP */
    size_t protocol_offset;
    size_t mac_offset;
    size_t mac_length_offset; /* 0: the address is always a MAC */
};

static const struct link_type link_types[] = {
    {DLT_EN10MB, ETHER_HDR_LEN, offsetof(struct ether_header, ether_type),
     offsetof(struct ether_header, ether_shost), 0},
    {DLT_LINUX_SLL, SLL_HDR_LEN, offsetof(struct sll_header, sll_protocol),
     offsetof(struct sll_header, sll_addr), offsetof(struct sll_header, sll_halen) + 1},
    {DLT_LINUX_SLL2, SLL2_HDR_LEN, offsetof(struct sll2_header, sll2_protocol),
     offsetof(struct sll2_header, sll2_addr), offsetof(struct sll2_header, sll2_halen)},
    {.number = DLT_RAW},
    {.number = DLT_IPV4},
    {.number = DLT_IPV6},
};

struct capture {
    pcap_t *pcap;
    const struct link_type *link;
    const char *damage;
    msec_t now;        /* 0 before the first packet */
    int64_t file_time; /* what the file's clock read at `now` */
};

static const struct link_type *find_link_type(int number)
{
    for (size_t i = 0; i < ARRAY_SIZE(link_types); i++)
        if (link_types[i].number == number)
            return &link_types[i];
    return NULL;
}

static pcap_t *open_file(const char *path, struct failure *failure)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rbe");
    char error[PCAP_ERRBUF_SIZE];

    if (!file) {
        failure_set(failure, EX_NOINPUT, "cannot read %s: %s", path, strerror(errno));
        return NULL;
    }

    pcap_t *pcap = pcap_fopen_offline(file, error);

    if (pcap)
        return pcap; /* which now owns the file */
    if (ferror(file))
        failure_set(failure, EX_NOINPUT, "cannot read %s: %s", path, error);
    else
        failure_set(failure, EX_DATAERR, "%s is not a pcap or pcapng file (%s)", path, error);
    fclose(file);
    return NULL;
}

struct capture *capture_open(const char *path, struct failure *failure)
{
    pcap_t *pcap = open_file(path, failure);

    if (!pcap)
        return NULL;

    const struct link_type *link = find_link_type(pcap_datalink(pcap));
    struct capture *capture = link ? malloc(sizeof(*capture)) : NULL;

    if (capture) {
        *capture = (struct capture){.pcap = pcap, .link = link};
        return capture;
    }
    if (link)
        failure_set(failure, EX_OSERR, "out of memory");
    else
        failure_set(failure, EX_DATAERR,
                    "%s has link type %d (%s); replay reads Ethernet, Linux cooked and raw IP",
                    path, pcap_datalink(pcap),
                    pcap_datalink_val_to_description_or_dlt(pcap_datalink(pcap)));
    pcap_close(pcap);
    return NULL;
}

void capture_close(struct capture *capture)
{
    if (capture)
        pcap_close(capture->pcap);
    free(capture);
}

/* After a jump back the clock goes on from where it was. */
static void read_clock(struct capture *capture, const struct timeval *stamp,
                       struct captured *packet)
{
    int64_t seconds = MAX(-CLOCK_MAX_SECONDS, MIN(stamp->tv_sec, CLOCK_MAX_SECONDS));
    int64_t file_time = seconds * MSEC_PER_SECOND + stamp->tv_usec / 1000;
    int64_t step = capture->now ? file_time - capture->file_time : 0;

    if (step < -JUMP_BACK_MSEC || step > JUMP_FORWARD_MSEC)
        packet->jump = step;
    if (step >= 0 || packet->jump)
        capture->file_time = file_time;
    capture->now = MAX(capture->now, CAPTURE_EPOCH) + (msec_t)MAX(step, 0);
    capture->now = MIN(capture->now, (msec_t)CLOCK_MAX_SECONDS * MSEC_PER_SECOND);
    packet->time = capture->now;
}

/* Returns the IP version that the link layer announces, 0 for another protocol, or -1 if the frame
 * ends first. Stacked tags count by the outer one, as on a bridge. */
static int read_link_header(const struct link_type *link, const uint8_t *frame, size_t size,
                            struct captured *packet)
{
    size_t offset = link->header_size;

    if (size <= offset)
        return -1;
    packet->ip = frame;
    if (offset == 0)
        return frame[0] >> 4;
    if (link->mac_length_offset == 0 || frame[link->mac_length_offset] == MAC_SIZE)
        memcpy(packet->mac, frame + link->mac_offset, MAC_SIZE);

    unsigned protocol = load_be16(frame + link->protocol_offset);

    for (; protocol == ETH_P_8021Q || protocol == ETH_P_8021AD; offset += VLAN_TAG_SIZE) {
        if (size <= offset + VLAN_TAG_SIZE)
            return -1;
        if (offset == link->header_size)
            packet->vlan = load_be16(frame + offset) % VLAN_COUNT;
        protocol = load_be16(frame + offset + 2);
    }
    packet->ip = frame + offset;
    return protocol == ETH_P_IP ? 4 : protocol == ETH_P_IPV6 ? 6 : 0;
}

bool capture_next(struct capture *capture, struct captured *packet)
{
    struct pcap_pkthdr *header;
    const uint8_t *frame;
    int result = pcap_next_ex(capture->pcap, &header, &frame);

    if (result == PCAP_ERROR)
        capture->damage = pcap_geterr(capture->pcap);
    if (result != 1)
        return false;
    *packet = (struct captured){.cut = header->caplen < header->len};
    read_clock(capture, &header->ts, packet);

    int version = read_link_header(capture->link, frame, header->caplen, packet);

    if ((version == 4 || version == 6) && packet->ip[0] >> 4 == version) {
        packet->ip_size = header->caplen - (size_t)(packet->ip - frame);
        packet->unreadable =
            packet->cut &&
            packet->ip_size <= (version == 4 ? IPV4_HEADER_SIZE : envelope_size(FAMILY_IPV6));
    } else {
        packet->unreadable = packet->cut && version < 0;
    }
    return true;
}

const char *capture_damage(const struct capture *capture)
{
    return capture->damage;
}
