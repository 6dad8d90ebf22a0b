// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Files as people save them read like a clean one, and files past a limit are refused. */
#include <uchar.h>

#include "policy/bounds.h"
#include "policy_support.h"

#define REST "timers: {query-interval: 60s}\nports: [{match: [tap*], send: [{deny: any}]}]\n"
#define CLEAN "querier: {mode: on}\nproxy-reporting: true\n" REST

static void expect_clean_meaning(const void *bytes, size_t size)
{
    struct parsed parsed = parsed_bytes(bytes, size);
    const struct rule_list *send;

    assert_string_equal(parsed.remarks, "");
    assert_int_equal(parsed.policy->defaults.querier.mode, QUERIER_ON);
    assert_true(parsed.policy->defaults.proxy_reporting);
    assert_int_equal(parsed.policy->defaults.timers.query_interval, 60000);
    send = policy_for_port(parsed.policy, "tap1").send;
    assert_true(send && send->count == 1 && send->rules[0].deny && !send->rules[0].has_group);
    parsed_free(&parsed);
}

static void spellings_read_alike(UNUSED void **state)
{
    static const char *const files[] = {
        CLEAN,
        "\xef\xbb\xbf" CLEAN,
        "# caf\xe9 \x93quoted\x94 and so on\x85 unregistered: x\n" CLEAN,
        "# a line separator \xe2\x80\xa8 unregistered: x, a bell \a\n" CLEAN "\x1a",
        "querier:\r\n  mode: on\r\nproxy-reporting: true\r" REST,
        "querier:\n\xc2\xa0\xc2\xa0mode:\xc2\xa0on\nproxy-reporting: true\n" REST,
        "\t\nquerier:\t\n\t# a comment\n  mode:\ton\t# another\nproxy-reporting: true\n" REST,
        "%YAML 1.2\n---\n" CLEAN "...\n",
        "---\n---\n" CLEAN "---\n",
        CLEAN "ssm:\njoins:\nmetrics:\n  # listen: 127.0.0.1:9776\nvlans: ~\ndatapath: {}\n",
        "QUERIER: {Mode: TRUE}\nProxy_Reporting: Yes\nTimers: {QUERY_INTERVAL: 60 S}\n"
        "Ports: {Match: tap*, Send: {Deny: ANY}}",
        "querier: {mode: 'yes'}\nproxy-reporting: \"on\"\ntimers: {query-interval: \" 60 \"}\n"
        "ports:\n-\n- match: !!str tap*\n  send:\n  - deny: {group: any, source: any}\n",
        "{\n\t\"querier\": {\"mode\": true},\n\t\"proxy-reporting\": true,\n"
        "\t\"timers\": {\"query-interval\": 60.0},\n"
        "\t\"ports\": [{\"match\": \"tap*\", \"send\": [{\"deny\": \"any\"}]}]\n}\n",
        "x-a: &a {mode: &yes on}\nx-b: &b {mode: off, version: 3}\nx-c: &c {query-interval: 20}\n"
        "querier: {<<: [*a, *b]}\nproxy-reporting: *yes\n"
        "timers: {<<: *c, query-interval: 0.5m 30s}\nports: {match: tap*, send: {deny: any}}",
    };

    for (size_t i = 0; i < ARRAY_SIZE(files); i++)
        expect_clean_meaning(files[i], strlen(files[i]));
}

static void wide_encodings_read_alike(UNUSED void **state)
{
    static const char16_t utf16[] = u"\ufeff# \u00e9 \U0001f4fa\r\n" CLEAN;
    static const char32_t utf32[] = U"\ufeff# \u00e9 \U0001f4fa\r\n" CLEAN;
    char swapped[sizeof(utf16)];

    swab(utf16, swapped, sizeof(swapped));
    expect_clean_meaning(utf16, sizeof(utf16) - 2);
    expect_clean_meaning(utf16 + 1, sizeof(utf16) - 4);
    expect_clean_meaning(swapped, sizeof(utf16) - 2);
    expect_clean_meaning(swapped + 2, sizeof(utf16) - 4);
    expect_clean_meaning(utf32, sizeof(utf32) - 4);
}

static void an_empty_file_gives_the_defaults(UNUSED void **state)
{
    static const char *const files[] = {"", "\n", "# nothing\n", "---\n", "\xef\xbb\xbf", "{}"};

    for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
        struct policy *policy = clean_policy(files[i]);

        assert_int_equal(policy->defaults.timers.query_interval, 125000);
        policy_free(policy);
    }
}

static void expect_refused(const void *bytes, size_t size, const char *remark)
{
    struct parsed parsed = parsed_bytes(bytes, size);

    assert_null(parsed.policy);
    expect_substring(parsed.remarks, remark);
    parsed_free(&parsed);
}

/* Each # in `line` becomes its number, as the end of an IPv6 address. */
static char *repeated(const char *head, const char *line, unsigned count, const char *tail)
{
    char *text;
    size_t size;
    FILE *stream = open_memstream(&text, &size);

    fputs(head, stream);
    for (unsigned i = 0; i < count; i++) {
        const char *mark = strchrnul(line, '#');

        fwrite(line, 1, (size_t)(mark - line), stream);
        if (*mark)
            fprintf(stream, "%x:%x%s", i >> 16, i & 0xffff, mark + 1);
    }
    fputs(tail, stream);
    fclose(stream);
    return text;
}

static void expect_repeated_refused(const char *head, const char *line, unsigned count,
                                    const char *tail, const char *remark)
{
    AUTO_FREE char *text = repeated(head, line, count, tail);

    expect_refused(text, strlen(text), remark);
}

static void files_past_a_limit_are_refused(UNUSED void **state)
{
    char *huge = calloc(POLICY_MAX_BYTES + 1, 1);

    expect_refused(huge, POLICY_MAX_BYTES + 1, "limit of 16 MiB");
    free(huge);
    expect_refused("\177ELF\2\1\1\0\0", 9, "f:1:8: a zero byte");
    expect_repeated_refused("ports: ", "[", 100000, "", "limit of 64 levels");
    expect_repeated_refused("x-a: &a {}\n", "x-a: &a {<<: *a}\n", 100, "", "limit of 64 levels");
    expect_repeated_refused("x-a: &a [1]\n", "x-a: &a [*a, *a, *a, *a]\n", 20, "",
                            "aliases expand to more than the limit of 10000000 values");
    expect_repeated_refused("x-a: [&a 1", ",*a", POLICY_MAX_VALUES, "]", "limit of 2000000 values");
    expect_repeated_refused("", "%TAG !a! b#\n", 65, "---", "limit of 64 %TAG lines");
    expect_repeated_refused("unregistered: ", "a", 256, "", "limit of 255 bytes");
    expect_repeated_refused("joins: {group: ff15::1, sources: [", "2001:db8::#,", 4097, "]}",
                            "sources has 4097 entries, the limit is 4096");
    expect_repeated_refused("", "key#: 1\n", 5000, "", "more than 1000 errors");
}

static void the_rule_limit_counts_all_lists(UNUSED void **state)
{
    static const char head[] = "x-r: &r {deny: any}\nports:\n  match: a\n  send: [";
    AUTO_FREE char *full = repeated(head, "*r,", POLICY_MAX_RULES, "]");
    struct parsed parsed = parsed_text(full);

    assert_non_null(parsed.policy);
    assert_int_equal(policy_for_port(parsed.policy, "a").send->count, POLICY_MAX_RULES);
    parsed_free(&parsed);
    expect_repeated_refused(head, "*r,", POLICY_MAX_RULES, "]\n  receive: *r",
                            "limit of 100000 rules");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(spellings_read_alike),
        cmocka_unit_test(wide_encodings_read_alike),
        cmocka_unit_test(an_empty_file_gives_the_defaults),
        cmocka_unit_test(files_past_a_limit_are_refused),
        cmocka_unit_test(the_rule_limit_counts_all_lists),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
