// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Each mistake gets one line, with its position and the remedy. */
#include "policy_support.h"

#define RULES "ports:\n- match: a\n  send:\n"

struct mistake {
    const char *text;
    const char *position;
    const char *remark;
};

static void expect_each(const struct mistake *mistakes, size_t count, bool loads)
{
    for (size_t i = 0; i < count; i++) {
        struct parsed parsed = parsed_text(mistakes[i].text);
        char start[32];

        snprintf(start, sizeof(start), "f:%s: %s", mistakes[i].position, loads ? "warning: " : "");
        if (parsed.remark_count != 1 || (parsed.policy != NULL) != loads ||
            !strstr(parsed.remarks, start) || !strstr(parsed.remarks, mistakes[i].remark))
            fail_msg("for\n%s\nwanted %s... %s\nfound %s", mistakes[i].text, start,
                     mistakes[i].remark, parsed.remarks);
        parsed_free(&parsed);
    }
}

static void mistakes_in_keys(UNUSED void **state)
{
    static const struct mistake mistakes[] = {
        {"qureier: {}", "1:1", "did you mean 'querier'?"},
        {"timers:\n  Query_Intervall: 5", "2:3", "did you mean 'query-interval'?"},
        {"robustness: 3", "1:1", "it belongs under 'timers'"},
        {"timers:\n  unregistered: drop", "2:3", "it belongs at the top level"},
        {"querier: {colour: red}", "1:11", "the keys here are mode, address and version"},
        {"querier: {mode:on}", "1:11", "write 'key: value' with the space"},
        {"\"a\\nb\\e\\x9b\": 1", "1:1", "'a\\x0ab\\x1b"},
        {"unregistered: drop\nUnregistered: flood", "2:1",
         "repeated, merge it with the one on line 1"},
        {"ports:\n- mach: a", "2:3", "did you mean 'match'?"},
        {"ports:\n- router: never", "2:3", "has no 'match'"},
        {"vlans: [{id: 5}, {id: 5}]", "1:18", "VLAN 5 is repeated"},
        {"[a]: 1", "1:1", "this key is not a word"},
        {"querier: on", "1:10", "'key: value' pairs with the keys mode, address and version"},
        {"- a", "1:1", "the policy cannot be a list"},
        {"querier: {<<: 5}", "1:15", "an alias of a mapping"},
        {"x-a: &a {mod: on}\nquerier: *a\nvlans: {id: 1, querier: *a}", "1:10", "'mode'"},
    };

    expect_each(mistakes, ARRAY_SIZE(mistakes), false);
}

static void mistakes_in_syntax(UNUSED void **state)
{
    static const struct mistake mistakes[] = {
        {"querier:\n\tmode: on", "2:1", "a tab indents this line"},
        {"querier:\n  mode: on\n \tversion: 2", "3:2", "a tab indents this line"},
        {"ports:\n- match: *\n", "2:10", "unquoted *"},
        {"ports:\n- match: *.100\n", "2:10", "unquoted *"},
        {"ports:\n- match: *eth\n", "2:10", "in quotes: \"*eth\""},
        {"ports:\n- match: !eth0\n", "2:10", "leading !"},
        {"```yaml\nunregistered: drop\n```\n", "1:1", "a Markdown code fence"},
        {RULES "  - deny: {group: ff02::}", "4:24", "put an IPv6 address in quotes"},
        {RULES "  - deny: {source: ::/0}", "4:20", "put an IPv6 address in quotes"},
        {RULES "  - group: 239.1.1.1", "4:5", "it belongs under 'allow' or 'deny'"},
        {"ports: &p [*p]", "1:12", "no anchor 'p' is complete"},
        {"querier:\n  mode: on\n   version: 2", "3:11", "line the key up"},
        {"querier: {mode: on\nunregistered: drop", "1:10", "close the bracket"},
        {"unregistered: \"drop\n\n", "1:15", "close the quote"},
        {"unregistered: drop\n---\nunregistered: flood", "3:1", "a second document"},
        {"ports: {match: caf\xe9}", "1:16", "save the file as UTF-8"},
        {"ports: {match: \"a\\0b\"}", "1:16", "not UTF-8 text"},
        {"ports: {match: \u201ctap*\u201d}", "1:16", "straight quotes"},
        {"ports: {match: eth0 eth1}", "1:16", "a list such as"},
        {"ports: {match: []}", "1:16", "match is empty"},
    };

    expect_each(mistakes, ARRAY_SIZE(mistakes), false);
}

static void mistakes_in_values(UNUSED void **state)
{
    static const struct mistake mistakes[] = {
        {"unregistered: all", "1:15", "routers, flood or drop"},
        {"unregistered:", "1:14", "cannot be empty"},
        {"proxy-reporting: maybe", "1:18", "true or false"},
        {"querier: {version: 4}", "1:20", "1, 2 and 3"},
        {"accept-versions: []", "1:18", "is empty"},
        {"timers: {robustness: 8}", "1:22", "from 1 to 7"},
        {"timers: {robustness: 18446744073709551618}", "1:22", "from 1 to 7"},
        {"ports: {match: a, max-groups: 0}", "1:31", "or unlimited"},
        {"ports: {match: a, igmp-rate: 2.000}", "1:30", "a whole number"},
        {"vlans: {id: 20-10}", "1:13", "such as 10, 20-29"},
        {"vlans: {id: [1, 2-4095]}", "1:17", "from 0 to 4094"},
        {"vlans: {id: '1,'}", "1:13", "from 0 to 4094"},
        {"vlans: {id: []}", "1:13", "cannot be empty"},
        {"vlans: [{id: 1-50}, {id: 40-60}]", "1:21", "VLAN 40 is repeated"},
        {"vlans: {id: 4095}", "1:13", "from 0 to 4094"},
        {"timers: {query-interval: 31745}", "1:26", "from 1s to 31744s"},
        {"timers: {query-interval: 99999999999999999999h}", "1:26", "from 1s to 31744s"},
        {"timers: {query-interval: '1,5s'}", "1:26", "such as 500ms"},
        {"timers: {query-interval: -5}", "1:26", "such as 500ms"},
        {"timers: {query-interval: 1m 30}", "1:26", "such as 500ms"},
        {"timers: {query-response-interval: 99ms}", "1:35", "from 100ms to 3174.4s"},
        {"timers: {query-interval: 10s}", "1:26", "shorter than query-interval (10s)"},
        {"timers: {startup-query-interval: 3m}", "1:34", "no longer than query-interval (125s)"},
        {"querier: {version: 2}\ntimers: {query-response-interval: 26s}", "2:35", "at most 25.5s"},
        {"timers: {last-member-query-interval: 30}\nvlans: {id: 1, querier: {version: 2}}", "2:35",
         "at most 25.5s"},
        {"metrics: {listen: localhost:9776}", "1:19", "such as 127.0.0.1:9776"},
        {"metrics: {listen: '127.0.0.1:65536'}", "1:19", "such as 127.0.0.1:9776"},
        {"metrics: {listen: '::1:80'}", "1:19", "[::1]:9776"},
    };

    expect_each(mistakes, ARRAY_SIZE(mistakes), false);
}

static void mistakes_in_addresses(UNUSED void **state)
{
    static const struct mistake mistakes[] = {
        {"joins: {group: 192.0.2.1}", "1:16", "is not multicast"},
        {"joins: {group: 239.0.0.0/8}", "1:16", "one multicast address"},
        {"joins: {group: '::ffff:239.1.1.1'}", "1:16", "one multicast address"},
        {"joins: {group: 232.1.1.1}", "1:8", "add 'sources'"},
        {"joins: {group: 239.1.1.1, sources: 239.1.1.2}", "1:36", "is multicast"},
        {"joins: {group: 239.1.1.1, sources: []}", "1:36", "sources is empty"},
        {"joins:\n  group: 239.1.1.1\n  sources:\n", "3:11", "sources is empty"},
        {"joins: {group: ff15::1, sources: 192.0.2.1}", "1:8", "one family"},
        {"joins: {group: 239.1.1.1, sources: 192.0.2.1, exclude: []}", "1:8", "keep one"},
        {"querier: {address: 2001:db8::1}", "1:20", "link-local"},
        {"querier: {address: [192.0.2.1, 192.0.2.2]}", "1:20", "at most one of each"},
        {RULES "  - deny: {group: 239.1.2.3/16}", "4:19", "write 239.1.0.0/16"},
        {RULES "  - deny: {source: 2001:db8::1/32}", "4:20", "write 2001:db8::/32"},
        {RULES "  - deny: {group: 224.0.0.0/3}", "4:19", "is not multicast"},
        {RULES "  - deny: {group: 239.0.0.0/33}", "4:19", "one address or prefix"},
        {RULES "  - deny: {group: 239.0.0.0/}", "4:19", "one address or prefix"},
        {RULES "  - allow:\n      group:\n", "5:13", "cannot be empty"},
        {RULES "  - allow:\n", "4:11", "cannot be empty"},
        {RULES "  - deny: {group: ff15::1, source: 192.0.2.1}", "4:11", "one rule for each family"},
        {RULES "  - allow: any\n    deny: any", "4:5", "a dash of its own"},
        {RULES "  - deny: {group: []}", "4:19", "cannot be empty"},
        {RULES "  - deny: {group: [239.1.1.1, 10.0.0.1]}", "4:31", "is not multicast"},
        {RULES "  - deny: {source: [[192.0.2.1]]}", "4:21", "cannot be a list"},
        {RULES "  - deny: {group: [239.1.1.1, 'ff15::1'], source: 192.0.2.1}", "4:11",
         "to ff15::1"},
        {RULES "  - deny: {group: 239.1.1.1, source: ['2001:db8::1', 192.0.2.1]}", "4:11",
         "from 2001:db8::1"},
        {RULES "  - deny any", "4:5", "'- deny: any'"},
    };

    expect_each(mistakes, ARRAY_SIZE(mistakes), false);
}

static void what_can_have_no_effect_gets_a_warning(UNUSED void **state)
{
    static const struct mistake mistakes[] = {
        {RULES "  - deny: any\n  - allow: {group: 239.1.1.1}", "5:5", "the one on line 4"},
        {RULES "  - allow: {source: 192.0.2.0/24}\n  - deny: {group: 239.1.1.1, source: 192.0.2.1}",
         "5:5", "can never match"},
        {RULES "  - deny: {group: 224.0.0.0/4}\n  - deny: {group: 'ff00::/8'}\n  - allow: any",
         "6:5", "can never match"},
        {"ports:\n- {match: '*', send: []}\n- {match: a, send: {deny: any}}", "3:3",
         "'send' can never apply since the entry on line 2"},
        {"ports:\n- {match: [a, b], leave: query}\n- {match: b, leave: tracked}", "3:3", "'leave'"},
        {"ports: {match: sixteen-bytes-16}", "1:16", "at most 15 bytes"},
        {"ports: {match: a, static: 224.0.0.251}", "1:27", "floods anyway"},
        {"ssm: {map: {group: 239.1.1.1, sources: 192.0.2.1}}", "1:12", "outside the SSM ranges"},
        {"ssm:\n map:\n - &m {group: 232.0.0.0/8, sources: 192.0.2.1}\n - {<<: *m, group: "
         "232.1.1.1}",
         "4:4", "can never match"},
        {"querier: {version: 2}\naccept-versions: 3", "1:20", "accept-versions refuses"},
        {"accept-versions: [1, 2]", "1:18", "in version 3, which accept-versions refuses"},
        {"timers: {query-interval: 12500}", "1:26", "is 3.5 hours, write 125s"},
        {"timers: {last-member-query-interval: 100}", "1:38", "write 1s"},
        {"timers: {query-interval: 1h, startup-query-interval: 3125}", "1:54", "write 31250ms"},
        {"timers: {query-interval: 1h, query-response-interval: 1000}", "1:55", "write 10s"},
        {"querier: {address: 'fe80:1::1'}", "1:20", "outside fe80::/64"},
        {RULES "  - deny: {group: 239.1.0.0/16}\n  - allow: {group: [239.1.1.1, 239.2.1.1]}", "5:5",
         "never match 239.1.1.1/32 from any source since line 4"},
    };

    expect_each(mistakes, ARRAY_SIZE(mistakes), true);
}

static void a_pattern_that_is_no_glob_gets_a_warning(UNUSED void **state)
{
    static const char *const cases[][2] = {
        {"^p[0-9]+$", "regular expression"},
        {"tap+", "regular expression"},
        {"eth0|eth1", "regular expression"},
        {"eth{0,1}", "regular expression"},
        {"p\\d", "regular expression"},
        {".*", "regular expression"},
        {"tap.*", "remove the dot"},
        {"!eth0", "does not exclude"},
        {"veth0@if5", "the @"},
        {"p[1-16]", "one character"},
        {"eth0:1", "no colon"},
        {"all", "for every one"},
        {"02:00:00:AA:00:01", "only replay"},
        {"*:5c:56:28", "only replay"},
        {"192.0.2.1", "only replay"},
    };
    char text[64];

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        snprintf(text, sizeof(text), "ports: {match: '%s'}", cases[i][0]);
        expect_each(&(struct mistake){text, "1:16", cases[i][1]}, 1, true);
    }
    expect_each(&(struct mistake){"bridges: {match: 'vmbr.*'}", "1:18", "the dot"}, 1, true);
    policy_free(clean_policy("ports: {match: ['eth0.*', 'eth*.*', '*.100', 'lan.[0-9]*', 'p[!0]', "
                             "'p[0-9][0-9]', 'p[[:digit:]]', 'br-*']}"));
}

static void settings_that_defeat_each_other_get_a_warning(UNUSED void **state)
{
    static const struct mistake mistakes[] = {
        {RULES "  - allow: {group: 239.1.1.1}", "4:3", "stops nothing"},
        {"ports:\n- {match: a, static: 239.1.1.1}\n- {match: '*', receive: {deny: any}}", "2:22",
         "the receive rule on line 3"},
        {"ports:\n- match: a\n  static: {group: 232.1.1.1, sources: 192.0.2.1}\n"
         "  receive: {deny: {source: 192.0.2.0/24}}",
         "3:11", "never delivered"},
        {"querier: {mode: on, version: 2}\nports: {match: a, leave: tracked}", "2:26",
         "querier.version rules out"},
        {"bridges:\n- match: b\n  querier: {mode: off}\n  accept-versions: 2\n"
         "  ports: {match: a, leave: tracked}",
         "5:28", "accept-versions rules out"},
        {"unregistered: flood\nports: {match: a, flood-unregistered: no}", "2:39", "not exempt"},
        {"ssm: {map: {group: 232.1.1.1, sources: [192.0.2.1, 192.0.2.2]}}\n"
         "ports: {match: a, max-sources: 1}",
         "2:32", "raise it to 2"},
        {"querier: {mode: off}\nports: {match: '*', router: never}", "2:29", "always floods"},
        {"joins: 239.1.1.1\nports: {match: '*', router: never}", "2:29", "joins reaches nobody"},
    };
    static const char *const sound[] = {
        "timers: {query-interval: 12500s}",
        "querier: {address: 'fe80::ffff:0:0:1'}",
        RULES "  - allow: any",
        "querier: {mode: off}\nports: [{match: a, router: auto}, {match: '*', router: never}]",
        "querier: {mode: off}\nvlans: {id: 1, querier: {mode: on}}\nports: {match: '*', router: "
        "never}",
        "ports: [{match: a, receive: {deny: any}}, {match: '*', static: 239.1.1.1}]",
        "ports:\n- match: a\n  static: {group: 232.1.1.1, sources: [192.0.2.1, 192.0.2.2]}\n"
        "  receive: {deny: {source: 192.0.2.2}}",
    };

    expect_each(mistakes, ARRAY_SIZE(mistakes), true);
    for (size_t i = 0; i < ARRAY_SIZE(sound); i++)
        policy_free(clean_policy(sound[i]));
}

static void one_run_reports_everything_in_file_order(UNUSED void **state)
{
    struct parsed parsed = parsed_text("ports:\n"
                                       "  - match: *\n"
                                       "    routr: never\n"
                                       "    send: {deny: {group: 10.0.0.1}}\n"
                                       "  - match: *.5\n"
                                       "timers:\n"
                                       "\trobustness: 2\n"
                                       "querier:\n"
                                       "\tmode: on\n"
                                       "unregistered: never\n"
                                       "unregistered: drop\n");
    const char *line = parsed.remarks;
    static const char *const positions[] = {
        "f:2:12:", "f:3:5:", "f:4:26:", "f:5:12:", "f:7:1:", "f:9:1:", "f:10:15:", "f:11:1:"};

    assert_null(parsed.policy);
    assert_int_equal(parsed.remark_count, ARRAY_SIZE(positions));
    for (size_t i = 0; i < ARRAY_SIZE(positions); i++, line = strchr(line, '\n') + 1)
        assert_memory_equal(line, positions[i], strlen(positions[i]));
    parsed_free(&parsed);
}

static void errors_before_a_syntax_error_are_reported_too(UNUSED void **state)
{
    struct parsed parsed = parsed_text("unregistered: never\nports:\n- router: never\n  match: 'a");

    assert_int_equal(parsed.remark_count, 2);
    expect_substring(parsed.remarks, "f:1:15: unregistered cannot be 'never'");
    expect_substring(parsed.remarks, "f:4:10: this is not valid YAML");
    parsed_free(&parsed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(mistakes_in_keys),
        cmocka_unit_test(mistakes_in_syntax),
        cmocka_unit_test(mistakes_in_values),
        cmocka_unit_test(mistakes_in_addresses),
        cmocka_unit_test(what_can_have_no_effect_gets_a_warning),
        cmocka_unit_test(a_pattern_that_is_no_glob_gets_a_warning),
        cmocka_unit_test(settings_that_defeat_each_other_get_a_warning),
        cmocka_unit_test(one_run_reports_everything_in_file_order),
        cmocka_unit_test(errors_before_a_syntax_error_are_reported_too),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
