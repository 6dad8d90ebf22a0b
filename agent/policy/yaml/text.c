// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* libyaml reads UTF-16 itself, but refuses a whole file for one stray byte in a comment. */
#include "policy/yaml/text.h"

#define REPLACEMENT 0xfffdU
#define BYTE_ORDER_MARK 0xfeffU
#define ZERO_WIDTH_SPACE 0x200bU
#define DOS_END_OF_FILE 0x1aU

struct decoder {
    const uint8_t *next, *end;
    size_t unit; /* 1, 2 or 4 bytes */
    bool big_endian;
};

/* By the byte order mark, or else by the zero bytes of a first ASCII character (YAML 1.2, 5.2). */
static struct decoder decoder_for(const uint8_t *bytes, size_t size)
{
    struct decoder decoder = {bytes, bytes + size, 1, false};

    if (size < 2)
        return decoder;
    decoder.big_endian = bytes[0] == 0 || (bytes[0] == 0xfe && bytes[1] == 0xff);
    if (decoder.big_endian || bytes[1] == 0 || (bytes[0] == 0xff && bytes[1] == 0xfe))
        decoder.unit = 2;
    if (decoder.unit == 2 && size >= 4 &&
        (decoder.big_endian ? bytes[0] | bytes[1] : bytes[2] | bytes[3]) == 0)
        decoder.unit = 4;
    return decoder;
}

static uint32_t take_unit(struct decoder *decoder)
{
    uint32_t value = 0;

    if ((size_t)(decoder->end - decoder->next) < decoder->unit) {
        decoder->next = decoder->end;
        return REPLACEMENT;
    }
    for (size_t i = 0; i < decoder->unit; i++)
        value = value << 8 | decoder->next[decoder->big_endian ? i : decoder->unit - 1 - i];
    decoder->next += decoder->unit;
    return value;
}

static uint32_t finish_utf8(struct decoder *decoder, uint32_t first)
{
    static const uint32_t smallest[] = {0, 0x80, 0x800, 0x10000};
    size_t more = first >= 0xf0 ? 3 : first >= 0xe0 ? 2 : 1;
    uint32_t value = first & (0x3fU >> more);

    if (first < 0xc2 || first > 0xf4 || (size_t)(decoder->end - decoder->next) < more)
        return REPLACEMENT;
    for (size_t i = 0; i < more; i++) {
        if ((decoder->next[i] & 0xc0) != 0x80)
            return REPLACEMENT;
        value = value << 6 | (decoder->next[i] & 0x3fU);
    }
    decoder->next += more;
    return value < smallest[more] ? REPLACEMENT : value;
}

static uint32_t take_character(struct decoder *decoder)
{
    uint32_t first = take_unit(decoder);

    if (decoder->unit == 1 && first >= 0x80)
        return finish_utf8(decoder, first);
    if (decoder->unit == 2 && first >> 10 == 0x36) {
        struct decoder ahead = *decoder;
        uint32_t second = take_unit(&ahead);

        if (second >> 10 == 0x37) {
            *decoder = ahead;
            return 0x10000 + ((first & 0x3ff) << 10 | (second & 0x3ff));
        }
    }
    return first;
}

static uint32_t plain_form(uint32_t character)
{
    if (character == '\r')
        return '\n';
    if (character == 0xa0 || character == 0x202f) /* no-break spaces, pasted from a web page */
        return ' ';
    if (character == '\n' || character == '\t' || (character >= ' ' && character < 0x7f))
        return character;
    /* libyaml would end a line, and with it a comment, at U+0085, U+2028 and U+2029. */
    if (character < 0xa0 || character == 0x2028 || character == 0x2029 ||
        (character >= 0xd800 && character < 0xe000) || character == 0xfffe || character == 0xffff ||
        character > 0x10ffff)
        return REPLACEMENT;
    return character;
}

static char *put_utf8(char *out, uint32_t character)
{
    static const uint8_t lead[] = {0, 0xc0, 0xe0, 0xf0};
    unsigned more = character < 0x80 ? 0 : character < 0x800 ? 1 : character < 0x10000 ? 2 : 3;

    *out++ = (char)(lead[more] | character >> (6 * more));
    while (more--)
        *out++ = (char)(0x80 | (character >> (6 * more) & 0x3f));
    return out;
}

/* Only a tab that indents something means anything, but libyaml refuses some of the others too. */
static void blank_harmless_tabs(char *text)
{
    while (*text) {
        size_t indent = strspn(text, " \t");

        if (!strchr("#\n", text[indent]))
            text += indent;
        for (; *text && *text != '\n'; text++)
            if (*text == '\t')
                *text = ' ';
        text += *text == '\n';
    }
}

char *text_decode(struct diagnostics *diagnostics, const void *bytes, size_t size)
{
    struct decoder decoder = decoder_for(bytes, size);
    char *text = arena_alloc(diagnostics->arena, size + 1, sizeof(TEXT_REPLACEMENT) - 1);
    struct position at = {1, 1};
    uint32_t previous = 0;
    char *out = text;

    if (!text)
        return NULL;
    while (decoder.next < decoder.end) {
        uint32_t character = take_character(&decoder);
        bool ends_crlf = character == '\n' && previous == '\r';

        previous = character;
        if (character == 0) {
            diagnose_error(diagnostics, at,
                           "a zero byte makes this a binary file, a policy is YAML text");
            return NULL;
        }
        if (ends_crlf || character == BYTE_ORDER_MARK || character == ZERO_WIDTH_SPACE ||
            (character == DOS_END_OF_FILE && decoder.next == decoder.end))
            continue;
        character = plain_form(character);
        out = put_utf8(out, character);
        at.line += character == '\n';
        at.column = character == '\n' ? 1 : at.column + 1;
    }
    blank_harmless_tabs(text);
    return text;
}

char *text_at(char *text, struct position at)
{
    for (unsigned line = 1; line < at.line && *text; text++)
        line += *text == '\n';
    for (unsigned column = 1; column < at.column && *text; column++)
        do
            text++;
        while ((*text & 0xc0) == 0x80);
    return text;
}

char *text_expand_tabs(struct diagnostics *diagnostics, const char *text, unsigned line)
{
    char *copy = arena_alloc(diagnostics->arena, strlen(text) + 1, 2);
    struct position at = {1, 1};
    unsigned reported = 0;

    if (!copy)
        return NULL;
    for (char *out = copy; *text; text++) {
        if (*text == '\t' && at.line >= line && at.line != reported) {
            diagnose_line(diagnostics, at, "a tab indents this line, YAML takes spaces only");
            reported = at.line;
        }
        if (*text == '\t')
            out = mempcpy(out, "  ", 2);
        else
            *out++ = *text;
        at.line += *text == '\n';
        at.column = *text == '\n' ? 1 : at.column + 1;
    }
    return copy;
}
