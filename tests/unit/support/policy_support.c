// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy_support.h"

struct parsed parsed_bytes(const void *bytes, size_t size)
{
    struct parsed parsed = {0};
    size_t length;
    FILE *stream = open_memstream(&parsed.remarks, &length);

    assert_non_null(stream);
    parsed.policy = policy_parse("f", bytes, size, policy_print_diagnostic, stream);
    fclose(stream);
    for (size_t i = 0; i < length; i++)
        parsed.remark_count += parsed.remarks[i] == '\n';
    return parsed;
}

struct parsed parsed_text(const char *text)
{
    return parsed_bytes(text, strlen(text));
}

void parsed_free(struct parsed *parsed)
{
    policy_free(parsed->policy);
    free(parsed->remarks);
}

struct policy *clean_policy(const char *text)
{
    struct parsed parsed = parsed_text(text);

    assert_string_equal(parsed.remarks, "");
    assert_non_null(parsed.policy);
    free(parsed.remarks);
    return parsed.policy;
}

struct addr address_of(const char *text)
{
    struct addr addr;

    assert_int_equal(addr_parse(text, &addr), 0);
    return addr;
}

void expect_substring(const char *text, const char *part)
{
    if (!strstr(text, part))
        fail_msg("wanted: %s\nfound: %.2000s", part, text);
}
