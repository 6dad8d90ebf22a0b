// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "replay/capture.h"

#include <errno.h>
#include <pcap/pcap.h>

#include "replay/gunzip.h"
#include "replay/pcapng.h"

#define GZIP_FIRST_BYTE 0x1f

struct capture {
    FILE *file;
    FILE *stream; /* the file itself, or what it unpacks to */
    pcap_t *pcap; /* one of these two */
    struct pcapng *pcapng;
    const char *damage;
    struct timebase timebase;
};

static int peek(FILE *file)
{
    return ungetc(getc(file), file);
}

/* The command that unpacks the stream, or NULL. No capture begins with the first byte of one of
 * these, so reading on loses nothing. */
static const char *unpacker_for(FILE *stream)
{
    static const struct {
        char magic[4];
        const char *command;
    } formats[] = {{"\x28\xb5\x2f", "zstdcat"},
                   {"\xfd\x37\x7a", "xzcat"},
                   {"BZh", "bzcat"},
                   {"\x04\x22\x4d", "lz4cat"},
                   {"PK\x03", "unzip -p"}};
    int first = peek(stream);
    char start[4] = "";

    for (size_t i = 0; i < ARRAY_SIZE(formats); i++)
        if (first == (uint8_t)formats[i].magic[0])
            return fread(start, 1, 3, stream) == 3 && strcmp(start, formats[i].magic) == 0
                       ? formats[i].command
                       : NULL;
    return NULL;
}

static int open_reader(struct capture *capture, const char *path, struct failure *failure)
{
    int first = peek(capture->stream);
    const char *unpacker = unpacker_for(capture->stream);
    char error[PCAP_ERRBUF_SIZE] = "";

    if (unpacker)
        return failure_set(failure, EX_DATAERR,
                           "%s is compressed, but not with gzip; use: %s FILE | mcsnoop replay -",
                           path, unpacker);
    if (first == PCAPNG_FIRST_BYTE)
        capture->pcapng = pcapng_open(capture->stream, &capture->damage);
    else
        capture->pcap = pcap_fopen_offline_with_tstamp_precision(capture->stream,
                                                                 PCAP_TSTAMP_PRECISION_NANO, error);
    if (capture->pcap && !unwrap_knows(pcap_datalink(capture->pcap)))
        return capture_refuse_link(failure, path, pcap_datalink(capture->pcap));
    if (capture->pcap || capture->pcapng)
        return 0;
    if (ferror(capture->file))
        return failure_set(failure, EX_NOINPUT, "cannot read %s: %s", path, strerror(errno));
    if (!capture->damage && !*error)
        return failure_set(failure, EX_OSERR, "out of memory");
    return failure_set(failure, EX_DATAERR, "%s is not a pcap or pcapng file (%s)", path,
                       capture->damage ?: error);
}

static int open_file(struct capture *capture, const char *path, struct failure *failure)
{
    capture->file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rbe");
    if (!capture->file)
        return failure_set(failure, EX_NOINPUT, "cannot read %s: %s", path, strerror(errno));
    capture->stream = peek(capture->file) == GZIP_FIRST_BYTE
                          ? gunzip_open(capture->file, &capture->damage)
                          : capture->file;
    return capture->stream ? open_reader(capture, path, failure)
                           : failure_set(failure, EX_OSERR, "out of memory");
}

struct capture *capture_open(const char *path, struct failure *failure)
{
    struct capture *capture = calloc(1, sizeof(*capture));

    if (!capture)
        failure_set(failure, EX_OSERR, "out of memory");
    else if (open_file(capture, path, failure) == 0)
        return capture;
    capture_close(capture);
    return NULL;
}

void capture_close(struct capture *capture)
{
    if (!capture)
        return;

    bool is_packed = capture->stream != capture->file;

    pcapng_close(capture->pcapng);
    if (capture->pcap)
        pcap_close(capture->pcap); /* which closes the stream */
    else if (capture->stream)
        fclose(capture->stream);
    if (is_packed)
        fclose(capture->file);
    free(capture);
}

static bool pcap_next_frame(struct capture *capture, struct raw_frame *frame)
{
    struct pcap_pkthdr *header;
    const uint8_t *bytes;
    int result = pcap_next_ex(capture->pcap, &header, &bytes);

    if (result == PCAP_ERROR && !capture->damage)
        capture->damage = pcap_geterr(capture->pcap);
    if (result != 1)
        return false;
    *frame = (struct raw_frame){
        .link_type = pcap_datalink(capture->pcap),
        .interface = "",
        .stamp = stamp_from_seconds(header->ts.tv_sec) + header->ts.tv_usec / 1000000,
        .nanoseconds = (uint32_t)((uint64_t)header->ts.tv_usec % 1000000),
        .bytes = bytes,
        .size = header->caplen,
        .cut = header->caplen < header->len,
    };
    return true;
}

bool capture_next(struct capture *capture, struct captured *packet)
{
    struct raw_frame frame;

    if (capture->pcap ? !pcap_next_frame(capture, &frame) : !pcapng_next(capture->pcapng, &frame))
        return false;
    unwrap(&frame, packet);
    packet->time = timebase_advance(&capture->timebase, frame.stamp, &packet->jump);
    packet->nanoseconds = frame.nanoseconds;
    return true;
}

const char *capture_damage(const struct capture *capture)
{
    return capture->damage;
}

const char *capture_link_name(int link_type)
{
    return pcap_datalink_val_to_description_or_dlt(link_type);
}

int capture_refuse_link(struct failure *failure, const char *path, int link_type)
{
    return failure_set(failure, EX_DATAERR,
                       "%s has link type %d (%s); replay reads Ethernet, Linux cooked and raw IP",
                       path, link_type, capture_link_name(link_type));
}
