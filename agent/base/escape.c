// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "base/escape.h"

#include <ctype.h>
#include <stdbool.h>
#include <string.h>

#include "base/util.h"

/* The length of the UTF-8 sequence at `bytes` (RFC 3629 section 4), or 0 if it is broken. */
static size_t decode(const uint8_t *bytes, uint32_t *character)
{
    static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;

    *character = bytes[0];
    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xc0 || bytes[0] > 0xf4)
        return 0;
    *character &= 0x7fU >> length;
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        *character = *character << 6 | (bytes[i] & 0x3fU);
    }
    if (*character < smallest[length] || *character > 0x10ffff ||
        (*character >= 0xd800 && *character <= 0xdfff))
        return 0;
    return length;
}

static bool steers_display(uint32_t character)
{
    return character < 0x20 || (character >= 0x7f && character <= 0x9f) ||
           (character >= 0x2028 && character <= 0x202e) ||
           (character >= 0x2066 && character <= 0x2069);
}

static bool looks_escaped(const uint8_t *bytes)
{
    return bytes[0] == '\\' && bytes[1] == 'x' && isxdigit(bytes[2]) && isxdigit(bytes[3]);
}

size_t escape_text(enum escape_mode mode, const char *text, char *escaped, size_t size)
{
    const uint8_t *bytes = (const uint8_t *)text;
    size_t used = 0;

    while (*bytes) {
        uint32_t character;
        size_t length = decode(bytes, &character);
        bool plain = length > 0 && !(mode == ESCAPE_FOR_DISPLAY && steers_display(character)) &&
                     !(mode == ESCAPE_NAME && looks_escaped(bytes));

        if (used + (plain ? length : 4) >= size)
            break;
        if (plain) {
            for (size_t i = 0; i < length; i++)
                escaped[used++] = (char)*bytes++;
        } else {
            used += (size_t)snprintf(escaped + used, size - used, "\\x%02x", *bytes++);
        }
    }
    escaped[used] = '\0';
    return used;
}

char *escape_copy(enum escape_mode mode, const char *text)
{
    size_t size = ESCAPED_SIZE(strlen(text));
    char *escaped = malloc(size);

    if (escaped)
        escape_text(mode, text, escaped, size);
    return escaped;
}
