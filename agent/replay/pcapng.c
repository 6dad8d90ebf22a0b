// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "replay/pcapng.h"

#include <sys/param.h>

#include "base/clock.h"

#define BYTE_ORDER_MAGIC 0x1a2b3c4dU
#define BLOCK_FRAMING 12U /* the type, and the length before and after the body */
#define BLOCK_MAX_BYTES (16U << 20)
#define INTERFACES_MAX 4096U
#define NAME_MAX_BYTES 64U
#define PACKET_HEADER_SIZE 20U

enum block_type {
    BLOCK_INTERFACE = 1,
    BLOCK_OLD_PACKET = 2,
    BLOCK_SIMPLE_PACKET = 3,
    BLOCK_PACKET = 6,
    BLOCK_SECTION = 0x0a0d0d0a,
};

enum interface_option {
    INTERFACE_END = 0,
    INTERFACE_NAME = 2,
    INTERFACE_RESOLUTION = 9,
    INTERFACE_TIME_OFFSET = 14,
};

struct capture_interface {
    int link_type;
    size_t snap_length; /* 0: none */
    uint64_t ticks_per_second;
    int64_t offset_seconds;
    char name[NAME_MAX_BYTES + sizeof(" #4294967295")];
};

struct pcapng {
    FILE *file;
    const char **damage;
    bool in_section;
    bool big_endian;
    uint32_t type; /* these three: the latest block */
    uint8_t *body;
    size_t size;
    unsigned interface_count;
    struct capture_interface *interfaces;
};

static bool fail(const struct pcapng *reader, const char *why)
{
    *reader->damage = *reader->damage ?: why;
    return false;
}

static uint64_t load(const struct pcapng *reader, const uint8_t *bytes, size_t size)
{
    uint64_t value = 0;

    for (size_t i = 0; i < size; i++)
        value = value << 8 | bytes[reader->big_endian ? i : size - 1 - i];
    return value;
}

static bool read_block(struct pcapng *reader)
{
    uint8_t head[BLOCK_FRAMING];
    size_t got = fread(head, 1, sizeof(head), reader->file);

    if (got == 0 && !ferror(reader->file))
        return false;
    if (got < sizeof(head))
        return fail(reader, "a block is incomplete");
    reader->type = (uint32_t)load(reader, head, 4);
    if (reader->type == BLOCK_SECTION) {
        reader->big_endian = head[8] == BYTE_ORDER_MAGIC >> 24;
        reader->in_section = load(reader, head + 8, 4) == BYTE_ORDER_MAGIC;
    }
    if (!reader->in_section)
        return fail(reader, "unknown file format");

    size_t length = load(reader, head + 4, 4);

    if (length < BLOCK_FRAMING || length % 4 != 0 || length > BLOCK_MAX_BYTES)
        return fail(reader, "a block's length is invalid, or above 16 MiB");
    reader->size = length - BLOCK_FRAMING;
    free(reader->body);
    reader->body = malloc(reader->size + 4);
    if (!reader->body)
        return fail(reader, "out of memory");
    memcpy(reader->body, head + 8, 4);
    if (fread(reader->body + 4, 1, reader->size, reader->file) < reader->size)
        return fail(reader, "a block is incomplete");
    return load(reader, reader->body + reader->size, 4) == length ||
           fail(reader, "a block's two lengths differ");
}

static bool begin_section(struct pcapng *reader)
{
    reader->interface_count = 0;
    return (reader->size >= 16 && load(reader, reader->body + 4, 2) == 1) ||
           fail(reader, "a section is not of pcapng version 1");
}

/* The top bit chooses powers of two over powers of ten. 0 if the result does not fit. */
static uint64_t ticks_per_second(uint8_t resolution)
{
    uint64_t ticks = 1;

    for (unsigned i = 0; i < (resolution & 0x7fU); i++)
        if (__builtin_mul_overflow(ticks, resolution & 0x80 ? 2 : 10, &ticks))
            return 0;
    return ticks;
}

static bool read_options(const struct pcapng *reader, struct capture_interface *interface)
{
    for (size_t at = 8, size; at + 4 <= reader->size; at += 4 + (size + 3) / 4 * 4) {
        uint64_t code = load(reader, reader->body + at, 2);
        const uint8_t *value = reader->body + at + 4;

        size = load(reader, reader->body + at + 2, 2);
        if (code == INTERFACE_END)
            break;
        if (size > reader->size - at - 4)
            return false;
        if (code == INTERFACE_NAME)
            memcpy(interface->name, value, MIN(size, NAME_MAX_BYTES));
        else if (code == INTERFACE_RESOLUTION && size == 1)
            interface->ticks_per_second = ticks_per_second(*value);
        else if (code == INTERFACE_TIME_OFFSET && size == 8)
            interface->offset_seconds = (int64_t)load(reader, value, 8);
    }
    return interface->ticks_per_second != 0;
}

/* A name that is missing or taken gets the interface's number. */
static void make_name_unique(const struct pcapng *reader, struct capture_interface *interface)
{
    size_t length = strlen(interface->name);
    bool needs_number = length == 0;

    for (unsigned i = 0; i < reader->interface_count && !needs_number; i++)
        needs_number = strcmp(reader->interfaces[i].name, interface->name) == 0;
    if (needs_number)
        snprintf(interface->name + length, sizeof(interface->name) - length, "%s#%u",
                 length ? " " : "", reader->interface_count);
}

static bool add_interface(struct pcapng *reader)
{
    struct capture_interface interface = {.ticks_per_second = 1000000}, *grown;

    if (reader->size < 8 || !read_options(reader, &interface))
        return fail(reader, "an interface's description is invalid");
    if (reader->interface_count == INTERFACES_MAX)
        return fail(reader, "a section has more than 4096 interfaces");
    interface.link_type = (int)load(reader, reader->body, 2);
    interface.snap_length = load(reader, reader->body + 4, 4);
    make_name_unique(reader, &interface);
    grown = reallocarray(reader->interfaces, reader->interface_count + 1, sizeof(*grown));
    if (!grown)
        return fail(reader, "out of memory");
    reader->interfaces = grown;
    grown[reader->interface_count++] = interface;
    return true;
}

static void set_time(struct raw_frame *frame, const struct capture_interface *interface,
                     uint64_t ticks)
{
    const uint64_t second = MSEC_PER_SECOND * NSEC_PER_MSEC;
    uint64_t unit = interface->ticks_per_second, rest = ticks % unit;
    uint64_t fraction = unit > UINT64_MAX / second ? rest / (unit / second) : rest * second / unit;

    frame->stamp = stamp_from_seconds((int64_t)MIN(ticks / unit, INT64_MAX)) +
                   stamp_from_seconds(interface->offset_seconds) +
                   (int64_t)(fraction / NSEC_PER_MSEC);
    frame->nanoseconds = (uint32_t)(fraction % NSEC_PER_MSEC);
}

static bool read_packet(const struct pcapng *reader, struct raw_frame *frame)
{
    bool is_simple = reader->type == BLOCK_SIMPLE_PACKET;
    size_t header_size = is_simple ? 4 : PACKET_HEADER_SIZE;
    const uint8_t *body = reader->body;

    if (reader->size < header_size)
        return fail(reader, "a packet's block is too short");

    size_t index = is_simple ? 0 : load(reader, body, reader->type == BLOCK_PACKET ? 4 : 2);

    if (index >= reader->interface_count)
        return fail(reader, "a packet names an interface that the file does not describe");

    const struct capture_interface *interface = &reader->interfaces[index];
    size_t whole = load(reader, body + header_size - 4, 4);
    size_t size =
        is_simple ? MIN(whole, interface->snap_length ?: whole) : load(reader, body + 12, 4);

    if (size > reader->size - header_size)
        return fail(reader, "a packet is longer than its block");
    *frame = (struct raw_frame){
        .link_type = interface->link_type,
        .interface = interface->name,
        .stamp = STAMP_NONE,
        .bytes = body + header_size,
        .size = size,
        .cut = size < whole,
    };
    if (!is_simple)
        set_time(frame, interface, load(reader, body + 4, 4) << 32 | load(reader, body + 8, 4));
    return true;
}

bool pcapng_next(struct pcapng *reader, struct raw_frame *frame)
{
    while (read_block(reader)) {
        if (reader->type == BLOCK_PACKET || reader->type == BLOCK_OLD_PACKET ||
            reader->type == BLOCK_SIMPLE_PACKET)
            return read_packet(reader, frame);
        if ((reader->type == BLOCK_SECTION && !begin_section(reader)) ||
            (reader->type == BLOCK_INTERFACE && !add_interface(reader)))
            break;
    }
    return false;
}

struct pcapng *pcapng_open(FILE *file, const char **damage)
{
    struct pcapng *reader = calloc(1, sizeof(*reader));

    if (!reader)
        return NULL;
    reader->file = file;
    reader->damage = damage;
    if (read_block(reader) && begin_section(reader))
        return reader;
    pcapng_close(reader);
    return NULL;
}

void pcapng_close(struct pcapng *reader)
{
    if (!reader)
        return;
    free(reader->body);
    free(reader->interfaces);
    free(reader);
}
