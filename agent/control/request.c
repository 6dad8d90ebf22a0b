// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/request.h"

#include <jansson.h>

#define VLAN_ID_MAX 4094

struct words {
    const char *command, *interface, *port, *from, *vlan, *group, *source, *include, *exclude;
};

const char *request_kind_name(enum request_kind kind)
{
    static const char *const names[REQUEST_KIND_COUNT] = {
        [REQUEST_STATUS] = "status",     [REQUEST_PORTS] = "ports",
        [REQUEST_GROUPS] = "groups",     [REQUEST_FLOWS] = "flows",
        [REQUEST_ROUTERS] = "routers",   [REQUEST_QUERIER] = "querier",
        [REQUEST_COUNTERS] = "counters", [REQUEST_UPSTREAM] = "upstream",
        [REQUEST_TOP] = "top",           [REQUEST_EXPLAIN] = "explain",
        [REQUEST_MONITOR] = "monitor",   [REQUEST_RELOAD] = "reload",
        [REQUEST_JOIN] = "join",         [REQUEST_LEAVE] = "leave",
        [REQUEST_BRIDGES] = "bridges",   [REQUEST_PROXY] = "proxy",
        [REQUEST_STREAMS] = "streams",   [REQUEST_POLICY] = "policy",
    };

    return names[kind];
}

/* `show flows` writes it as a star. */
bool request_means_any(const char *source)
{
    return strcmp(source, "any") == 0 || strcmp(source, "*") == 0;
}

static int parse_kind(const char *text, enum request_kind *kind, struct failure *failure)
{
    for (*kind = 0; *kind < REQUEST_KIND_COUNT; (*kind)++)
        if (strcmp(text, request_kind_name(*kind)) == 0)
            return 0;
    return failure_set(failure, EX_USAGE, "the agent has no command '%.64s'", text);
}

static int parse_name(const char *text, const char *of, char *name, size_t size,
                      struct failure *failure)
{
    if (!text)
        return 0;
    if (!*text || strlen(text) >= size)
        return failure_set(failure, EX_USAGE, "'%.64s' cannot be the name of %s", text, of);
    snprintf(name, size, "%s", text);
    return 0;
}

static int parse_vlan(const char *text, unsigned *vlan, struct failure *failure)
{
    unsigned long id;

    if (!text)
        return 0;
    id = strtoul(text, NULL, 10);
    if (!*text || text[strspn(text, "0123456789")] || id > VLAN_ID_MAX)
        return failure_set(failure, EX_USAGE,
                           "'%.64s' is not a VLAN; give 1 to %d, or 0 for untagged", text,
                           VLAN_ID_MAX);
    *vlan = (unsigned)id;
    return 0;
}

static int parse_group(const char *text, struct request *request, struct failure *failure)
{
    if (!text)
        return 0;
    if (addr_parse(text, &request->group) < 0 || !addr_is_multicast(&request->group))
        return failure_set(failure, EX_USAGE,
                           "'%.64s' is not a multicast group; give an address in 224.0.0.0/4 or "
                           "ff00::/8",
                           text);
    request->has_group = true;
    return 0;
}

static int parse_source(const char *text, const struct addr *group, struct addr *source,
                        struct failure *failure)
{
    if (addr_parse(text, source) < 0)
        return failure_set(failure, EX_USAGE, "the source '%.64s' is not an IP address", text);
    if (addr_is_multicast(source))
        return failure_set(failure, EX_USAGE,
                           "the source %s is a multicast address; give the sender's own", text);
    if (addr_family(source) != addr_family(group))
        return failure_set(failure, EX_USAGE,
                           "the source %s and the group %s are of different families", text,
                           addr_text(group).text);
    return 0;
}

static int parse_sources(const char *text, struct request *request, struct failure *failure)
{
    size_t count = 1;

    for (const char *comma = text; (comma = strchr(comma, ',')); comma++)
        count++;
    if (count > CORE_JOIN_MAX_SOURCES)
        return failure_set(failure, EX_DATAERR, "%zu sources are too many; a join takes at most %d",
                           count, CORE_JOIN_MAX_SOURCES);
    request->sources = calloc(count, sizeof(*request->sources));
    if (!request->sources)
        return failure_set(failure, EX_OSERR, "out of memory");
    for (size_t i = 0; i < count; i++) {
        size_t length = strcspn(text, ",");
        char item[64]; /* what this cuts short is still too long for an address */

        snprintf(item, sizeof(item), "%.*s", (int)length, text);
        text += length + 1;
        if (parse_source(item, &request->group, &request->sources[i], failure) < 0)
            return -1;
        if (addr_is_unspecified(&request->sources[i]))
            return failure_set(failure, EX_USAGE,
                               "%s is no sender's address; for any source, give no list", item);
    }
    request->source_count = addr_sort_unique(request->sources, count);
    return 0;
}

static int parse_arguments(const struct words *words, struct request *request,
                           struct failure *failure)
{
    bool joins = request->kind == REQUEST_JOIN;

    if ((joins || request->kind == REQUEST_LEAVE) && !request->has_group)
        return failure_set(failure, EX_USAGE, "%s needs a group", words->command);
    if (request->kind == REQUEST_EXPLAIN) {
        if (!words->source || !request->has_group || !words->port)
            return failure_set(failure, EX_USAGE, "explain needs a source, a group and a port");
        request->any_source = request_means_any(words->source);
        if (request->any_source)
            return 0;
        return parse_source(words->source, &request->group, &request->source, failure);
    }
    if (!joins)
        return 0;
    if (words->include && words->exclude)
        return failure_set(failure, EX_USAGE, "give --include or --exclude, not both");
    request->mode = words->include ? FILTER_INCLUDE : FILTER_EXCLUDE;
    if (!words->include && !words->exclude)
        return 0;
    return parse_sources(words->include ? words->include : words->exclude, request, failure);
}

int request_parse(const char *line, size_t length, struct request *request, struct failure *failure)
{
    json_auto_t *object = NULL;
    struct words words = {0};
    json_error_t error;

    *request = (struct request){.vlan = REQUEST_NO_VLAN};
    if (length > REQUEST_MAX_BYTES)
        return failure_set(failure, EX_DATAERR, "the request is longer than %u bytes",
                           REQUEST_MAX_BYTES);
    object = json_loadb(line, length, JSON_REJECT_DUPLICATES, &error);
    if (!object ||
        json_unpack_ex(object, &error, JSON_STRICT, "{s:s s?s s?s s?s s?s s?s s?s s?s s?s}",
                       "command", &words.command, "interface", &words.interface, "port",
                       &words.port, "from", &words.from, "vlan", &words.vlan, "group", &words.group,
                       "source", &words.source, "include", &words.include, "exclude",
                       &words.exclude) < 0)
        return failure_set(failure, EX_DATAERR, "the request is malformed: %s", error.text);
    if (parse_kind(words.command, &request->kind, failure) < 0 ||
        parse_name(words.interface, "an interface", request->interface, sizeof(request->interface),
                   failure) < 0 ||
        parse_name(words.port, "a port", request->port, sizeof(request->port), failure) < 0 ||
        parse_name(words.from, "a port", request->from, sizeof(request->from), failure) < 0 ||
        parse_vlan(words.vlan, &request->vlan, failure) < 0 ||
        parse_group(words.group, request, failure) < 0)
        return -1;
    if (parse_arguments(&words, request, failure) == 0)
        return 0;
    request_release(request);
    return -1;
}

void request_release(struct request *request)
{
    free(request->sources);
    request->sources = NULL;
    request->source_count = 0;
}
