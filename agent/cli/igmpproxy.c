// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "cli/igmpproxy.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdarg.h>

#define WORD_SIZE 128
#define ERRORS_MAX 20
#define FILE_MAX_BYTES (1U << 20)

struct parser {
    struct igmpproxy *config;
    FILE *file;
    size_t bytes;
    unsigned line, word_line;
    char word[WORD_SIZE];
    enum proxy_role default_role;
    struct phyint *open;   /* the one that options belong to, or NULL */
    struct phyint ignored; /* takes the options of one that does not count */
};

void igmpproxy_remark(struct igmpproxy *config, bool is_error, unsigned line, const char *format,
                      ...)
{
    char text[512];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    config->errors += is_error;
    policy_print_diagnostic(stderr, config->path,
                            &(struct policy_diagnostic){is_error, line, 1, .text = text});
}

#define fail(parser, ...) igmpproxy_remark((parser)->config, true, (parser)->word_line, __VA_ARGS__)
#define warn(parser, ...) \
    igmpproxy_remark((parser)->config, false, (parser)->word_line, __VA_ARGS__)

static int next_byte(struct parser *parser)
{
    int byte = parser->bytes++ < FILE_MAX_BYTES ? getc(parser->file) : EOF;

    if (byte == '#')
        while (byte != '\n' && byte != EOF)
            byte = parser->bytes++ < FILE_MAX_BYTES ? getc(parser->file) : EOF;
    parser->line += byte == '\n';
    return byte;
}

/* A word that this cuts short is still too long to be right. */
static bool next_word(struct parser *parser)
{
    size_t length = 0;
    int byte;

    while ((byte = next_byte(parser)) != EOF && isspace(byte))
        ;
    if (byte != EOF)
        parser->word_line = parser->line;
    for (; byte != EOF && !isspace(byte); byte = next_byte(parser))
        if (length + 1 < WORD_SIZE)
            parser->word[length++] = (char)(byte ?: '?');
    parser->word[length] = '\0';
    return length > 0;
}

static bool is(const struct parser *parser, const char *word)
{
    return strcmp(parser->word, word) == 0;
}

static bool next_value(struct parser *parser, const char *keyword)
{
    if (next_word(parser))
        return true;
    fail(parser, "the file ends before the value of '%s'", keyword);
    return false;
}

/* igmpproxy ignores what follows the digits, so a semicolon or a comma there works. */
static bool parse_number(const char *text, unsigned long most, unsigned long *number)
{
    const char *end = text + strspn(text, "0123456789");

    *number = strtoul(text, NULL, 10);
    return end > text && !end[strspn(end, ";,")] && *number <= most;
}

static void read_number(struct parser *parser, const char *keyword, unsigned long neutral,
                        unsigned long most, const char *instead)
{
    unsigned long number;

    if (!next_value(parser, keyword))
        return;
    if (!parse_number(parser->word, most, &number) || number < neutral)
        fail(parser, "%s cannot be '%s', it takes a number from %lu to %lu", keyword, parser->word,
             neutral, most);
    else if (number != neutral)
        warn(parser, "%s %lu has no equivalent and is left out; %s", keyword, number, instead);
}

static void read_net(struct parser *parser, const char *keyword, struct net_list *list, bool allows)
{
    char address[WORD_SIZE], *slash;
    unsigned long length = 32;
    struct in_addr parsed;
    uint32_t network;

    if (!next_value(parser, keyword))
        return;
    slash = strchr(memcpy(address, parser->word, sizeof(address)), '/');
    if (slash)
        *slash = '\0';
    if (inet_pton(AF_INET, address, &parsed) != 1 ||
        (slash && !parse_number(slash + 1, 32, &length))) {
        fail(parser, "%s cannot be '%s', it takes an IPv4 address or prefix such as %s", keyword,
             parser->word, list == &parser->open->groups ? "239.0.0.0/8" : "198.51.100.0/24");
        return;
    }
    network = ntohl(parsed.s_addr) & (uint32_t)(UINT64_MAX << (32 - length));
    if (network != ntohl(parsed.s_addr) && list == &parser->open->groups)
        warn(parser,
             "%s has bits beyond its length, so igmpproxy matches nothing with it; it is "
             "taken as the whole prefix",
             parser->word);
    if (list->count == PHYINT_NETS_MAX)
        fail(parser, "a phyint can have at most %d of '%s'", PHYINT_NETS_MAX, keyword);
    else
        list->items[list->count++] = (struct listed_net){network, (unsigned)length, allows};
}

static void read_phyint(struct parser *parser)
{
    struct igmpproxy *config = parser->config;
    size_t length;

    parser->open = memset(&parser->ignored, 0, sizeof(parser->ignored));
    if (!next_value(parser, "phyint"))
        return;
    /* An alias such as eth0:1 is an address of its interface. */
    length = strcspn(parser->word, ":");
    if (length == 0 || length >= IF_NAMESIZE || strpbrk(parser->word, "/*?")) {
        fail(parser, "'%s' cannot be the name of an interface", parser->word);
        return;
    }
    if (parser->word[length])
        warn(parser, "%s is an alias, which is taken for its interface", parser->word);
    parser->word[length] = '\0';
    for (size_t i = 0; i < config->count; i++) {
        if (is(parser, config->phyints[i].name) && config->phyints[i].role != PROXY_NONE) {
            warn(parser, "%s is already on line %u, and only the first counts", parser->word,
                 config->phyints[i].line);
            return;
        }
    }
    if (config->count == PHYINT_MAX) {
        fail(parser, "the file has more than %d interfaces", PHYINT_MAX);
        return;
    }
    parser->open = &config->phyints[config->count++];
    memcpy(parser->open->name, parser->word, length);
    parser->open->line = parser->word_line;
    parser->open->role = parser->default_role;
}

static bool read_option(struct parser *parser)
{
    struct phyint *phyint = parser->open;

    if (is(parser, "upstream"))
        phyint->role = PROXY_UPSTREAM;
    else if (is(parser, "downstream"))
        phyint->role = PROXY_DOWNSTREAM;
    else if (is(parser, "disabled"))
        phyint->role = PROXY_NONE;
    else if (is(parser, "threshold"))
        read_number(parser, "threshold", 1, 255, "every packet with a TTL above 1 is forwarded");
    else if (is(parser, "ratelimit"))
        read_number(parser, "ratelimit", 0, INT_MAX, "shape the interface with tc");
    else if (is(parser, "altnet"))
        read_net(parser, "altnet", &phyint->altnets, true);
    else if (is(parser, "whitelist"))
        read_net(parser, "whitelist", &phyint->groups, true);
    else if (is(parser, "blacklist"))
        read_net(parser, "blacklist", &phyint->groups, false);
    else
        return false;
    return true;
}

static void skip_setting(struct parser *parser, const char *keyword, const char *why)
{
    warn(parser, "%s has no equivalent and is left out; %s", keyword, why);
    next_value(parser, keyword);
}

static bool read_setting(struct parser *parser)
{
    if (is(parser, "quickleave")) {
        parser->config->quickleave = true;
    } else if (is(parser, "defaultdown")) {
        parser->default_role = PROXY_DOWNSTREAM;
        warn(parser, "defaultdown has no equivalent; add the other interfaces to 'downstream'");
    } else if (is(parser, "rescanvif")) {
        warn(parser, "rescanvif is left out; interfaces are always followed as they come and go");
    } else if (is(parser, "hashtablesize")) {
        skip_setting(parser, "hashtablesize", "hosts are tracked exactly");
    } else if (is(parser, "user")) {
        skip_setting(parser, "user", "the agent drops its privileges by itself");
    } else if (is(parser, "chroot")) {
        skip_setting(parser, "chroot", "the systemd unit confines the agent");
    } else {
        return false;
    }
    parser->open = NULL;
    return true;
}

void igmpproxy_read(struct igmpproxy *config, FILE *file)
{
    struct parser parser = {.config = config, .file = file, .line = 1};
    unsigned blamed = 0; /* one unknown word a line is enough */

    while (config->errors < ERRORS_MAX && next_word(&parser)) {
        if (is(&parser, "phyint")) {
            read_phyint(&parser);
        } else if (!(parser.open && read_option(&parser)) && !read_setting(&parser) &&
                   blamed != parser.word_line) {
            blamed = parser.word_line;
            fail(&parser, "'%s' is not known here; expected %s", parser.word,
                 parser.open ? "upstream, downstream, disabled, threshold, ratelimit, altnet, "
                               "whitelist, blacklist or phyint"
                             : "quickleave or phyint");
        }
    }
    if (parser.bytes > FILE_MAX_BYTES)
        fail(&parser, "the file is longer than %u bytes", FILE_MAX_BYTES);
}
