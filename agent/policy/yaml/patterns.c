// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Warns of a `match` that is written in another language than globs, or names no device. Some of
 * these are legal names, so none is an error. */
#include <ctype.h>
#include <fnmatch.h>
#include <net/if.h>

#include "policy/yaml/reader.h"

bool is_mac(const char *text)
{
    for (unsigned i = 0; i < 17; i++)
        if (i % 3 == 2 ? text[i] != ':' && text[i] != '-' : !isxdigit((unsigned char)text[i]))
            return false;
    return text[17] == '\0';
}

static bool is_like(const char *text, const char *shape)
{
    return fnmatch(shape, text, 0) == 0;
}

/* A MAC or IP address, or a glob of them. */
static bool names_a_sender(const char *text)
{
    struct addr address;

    return is_mac(text) || addr_parse(text, &address) == 0 ||
           (strchr(text, ':') && policy_pattern_is_glob(text) &&
            !text[strspn(text, "0123456789abcdef:*?[]-")]);
}

/* What is wrong and what would be right, or NULL. */
static const char *fault_of(const char *text)
{
    if (text[0] == '!')
        return "does not exclude a name, put an entry for that name above one for \"*\"";
    if (strchr(text, '@'))
        return "has the @ that ip link adds, which is no part of the name, remove it and what "
               "follows";
    if (text[0] == '^' || strpbrk(text, "$+|(){}") || is_like(text, "*\\\\[dwS]*") ||
        is_like(text, ".[*]*"))
        return "is read as a glob, not as a regular expression, write one such as \"tap*\" or "
               "\"p[0-9]*\", or a list such as [eth0, eth1]";
    /* After a digit or a wildcard, the dot is likely that of a VLAN device. */
    if (is_like(text, "*[-_a-zA-Z].[*]*"))
        return "is a glob, and matches only names that have that dot, remove the dot or, for VLAN "
               "devices, write .[0-9]*";
    if (is_like(text, "*[[]*[0-9]-[0-9][0-9]*]*"))
        return "has a range in [ ], which stands for one character, write a list such as "
               "[\"p[1-9]\", \"p1[0-6]\"]";
    if (strchr(text, ','))
        return "is one name with a comma in it, a list goes in [ ]";
    if (strchr(text, ':') && !strstr(text, "[:"))
        return "can never match, a device's name has no colon";
    if (word_equal(text, "all") || word_equal(text, "any"))
        return "matches only a device of that name, write \"*\" for every one";
    return NULL;
}

void warn_of_pattern(struct reader *reader, const struct node *node)
{
    const char *fault = fault_of(node->text);

    if (names_a_sender(node->text)) {
        char text[256];

        snprintf(text, sizeof(text),
                 "%s is an address, which only replay matches, an agent needs the device's name",
                 quote(node->text).text);
        diagnose_unless_replay(reader->diagnostics, node->at, text);
    } else if (fault) {
        reader_warning(reader, node, "%s %s", quote(node->text).text, fault);
    } else if (!policy_pattern_is_glob(node->text) && strlen(node->text) >= IFNAMSIZ) {
        reader_warning(reader, node,
                       "%s can never match, a device's name has at most %d bytes and its "
                       "alternative names do not count",
                       quote(node->text).text, IFNAMSIZ - 1);
    }
}
