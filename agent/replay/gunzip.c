// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* zlib's own gzdopen cannot take over a pipe whose first byte has been looked at. */
#include "replay/gunzip.h"

#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/param.h>
#include <zlib.h>

#define GZIP_WINDOW_BITS (16 + MAX_WBITS)

struct gunzip {
    FILE *file;
    z_stream stream;
    bool in_member; /* a file may hold several, one after the other */
    const char *fault;
    const char **damage;
    unsigned char input[16384];
};

/* False at the end of the file. */
static bool inflate_more(struct gunzip *gunzip)
{
    z_stream *stream = &gunzip->stream;

    if (stream->avail_in == 0) {
        stream->next_in = gunzip->input;
        stream->avail_in = (uInt)fread(gunzip->input, 1, sizeof(gunzip->input), gunzip->file);
    }
    if (stream->avail_in == 0 && !gunzip->in_member)
        return false;

    int result = inflate(stream, Z_NO_FLUSH);

    gunzip->in_member = result != Z_STREAM_END;
    if (result == Z_STREAM_END)
        inflateReset(stream);
    else if (result == Z_BUF_ERROR)
        gunzip->fault = "the gzip data ends too early";
    else if (result != Z_OK)
        gunzip->fault = result == Z_MEM_ERROR ? "out of memory" : "the gzip data is corrupt";
    return true;
}

static ssize_t gunzip_read(void *cookie, char *bytes, size_t size)
{
    struct gunzip *gunzip = cookie;
    uInt room = (uInt)MIN(size, INT_MAX);

    gunzip->stream.next_out = (Bytef *)bytes;
    gunzip->stream.avail_out = room;
    while (!gunzip->fault && gunzip->stream.avail_out == room)
        if (!inflate_more(gunzip))
            break;
    if (!gunzip->fault || gunzip->stream.avail_out < room)
        return room - gunzip->stream.avail_out;
    *gunzip->damage = gunzip->fault;
    errno = EBADMSG;
    return -1;
}

static int gunzip_close(void *cookie)
{
    struct gunzip *gunzip = cookie;

    inflateEnd(&gunzip->stream);
    free(gunzip);
    return 0;
}

FILE *gunzip_open(FILE *file, const char **damage)
{
    cookie_io_functions_t functions = {.read = gunzip_read, .close = gunzip_close};
    struct gunzip *gunzip = calloc(1, sizeof(*gunzip));
    FILE *stream = NULL;

    if (!gunzip)
        return NULL;
    gunzip->file = file;
    gunzip->damage = damage;
    if (inflateInit2(&gunzip->stream, GZIP_WINDOW_BITS) == Z_OK)
        stream = fopencookie(gunzip, "r", functions);
    if (!stream)
        gunzip_close(gunzip);
    return stream; /* NOLINT(clang-analyzer-unix.Malloc): the stream owns its cookie */
}
