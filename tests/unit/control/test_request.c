// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "control/request.h"

/* Single quotes stand for double ones. The copy has no terminator, so ASan sees an over-read. */
static int parse(const char *text, struct request *request, struct failure *failure)
{
    size_t length = strlen(text);
    AUTO_FREE char *line = malloc(length ? length : 1);

    assert_non_null(line);
    for (size_t i = 0; i < length; i++)
        line[i] = (char)(text[i] == '\'' ? '"' : text[i]);
    return request_parse(line, length, request, failure);
}

static void filters_are_optional(void **state UNUSED)
{
    struct request request;
    struct failure failure;

    assert_int_equal(parse("{'command':'flows'}", &request, &failure), 0);
    assert_int_equal(request.kind, REQUEST_FLOWS);
    assert_true(request_has_vlan(&request, 7) && request_has_group(&request, NULL));
    assert_int_equal(
        parse("{'command':'groups','port':'-p','vlan':'0','group':'FF15::1'}", &request, &failure),
        0);
    assert_string_equal(request.port, "-p");
    assert_string_equal(addr_text(&request.group).text, "ff15::1");
    assert_true(request_has_vlan(&request, 0));
    assert_false(request_has_vlan(&request, 7) || request_has_group(&request, NULL));
}

static void a_join_is_a_sorted_filter(void **state UNUSED)
{
    struct request request;
    struct failure failure;

    assert_int_equal(parse("{'command':'join','group':'239.1.1.1'}", &request, &failure), 0);
    assert_true(request.mode == FILTER_EXCLUDE && request.source_count == 0);
    assert_int_equal(parse("{'command':'leave','group':'239.1.1.1'}", &request, &failure), 0);
    assert_true(request.mode == FILTER_INCLUDE && request.source_count == 0);
    assert_int_equal(parse("{'command':'join','group':'239.1.1.1',"
                           "'include':'192.0.2.10,192.0.2.9,192.0.2.10'}",
                           &request, &failure),
                     0);
    assert_true(request.mode == FILTER_INCLUDE && request.source_count == 2);
    assert_string_equal(addr_text(&request.sources[0]).text, "192.0.2.9");
    request_release(&request);
}

static void mistakes_are_named(void **state UNUSED)
{
    static const struct {
        const char *line;
        int exit_code;
        const char *words;
    } cases[] = {
        {"", EX_DATAERR, "malformed"},
        {"[]", EX_DATAERR, "malformed"},
        {"{}", EX_DATAERR, "command"},
        {"{'command':'ports'} x", EX_DATAERR, "malformed"},
        {"{'command':'ports','command':'reload'}", EX_DATAERR, "duplicate"},
        {"{'command':'ports','colour':'red'}", EX_DATAERR, "colour"},
        {"{'command':'ports','vlan':1}", EX_DATAERR, "malformed"},
        {"{'command':'ports','port':'a\\u0000'}", EX_DATAERR, "malformed"},
        {"{'command':'dance'}", EX_USAGE, "dance"},
        {"{'command':'ports','port':''}", EX_USAGE, "name of a port"},
        {"{'command':'ports','interface':''}", EX_USAGE, "name of an interface"},
        {"{'command':'ports','vlan':'4095'}", EX_USAGE, "not a VLAN"},
        {"{'command':'ports','vlan':'-1'}", EX_USAGE, "not a VLAN"},
        {"{'command':'ports','vlan':'4294967297'}", EX_USAGE, "not a VLAN"},
        {"{'command':'ports','group':'192.0.2.1'}", EX_USAGE, "not a multicast group"},
        {"{'command':'join'}", EX_USAGE, "needs a group"},
        {"{'command':'join','group':'239.1.1.1','include':''}", EX_USAGE, "not an IP address"},
        {"{'command':'join','group':'239.1.1.1','include':'0.0.0.0'}", EX_USAGE, "no list"},
        {"{'command':'join','group':'ff15::1','exclude':'192.0.2.1'}", EX_USAGE, "families"},
        {"{'command':'join','group':'ff15::1','include':'::1','exclude':'::1'}", EX_USAGE, "both"},
        {"{'command':'explain','group':'239.1.1.1','source':'192.0.2.1'}", EX_USAGE, "a port"},
        {"{'command':'explain','group':'ff15::1','source':'ff15::2','port':'p'}", EX_USAGE,
         "is a multicast address"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct request request;
        struct failure failure = {0};

        if (parse(cases[i].line, &request, &failure) != -1 ||
            failure.exit_code != cases[i].exit_code || !strstr(failure.text, cases[i].words))
            fail_msg("%s gave %d: %s", cases[i].line, failure.exit_code, failure.text);
    }
}

static int parse_join_of(unsigned count, struct request *request, struct failure *failure)
{
    AUTO_FREE char *line = NULL;
    size_t size;
    FILE *stream = open_memstream(&line, &size);

    fputs("{'command':'join','group':'ff35::1','include':'", stream);
    for (unsigned i = 0; i < count; i++)
        fprintf(stream, "%s2001:0db8:ffff:ffff:ffff:%04x:255.255.255.255", i ? "," : "", i);
    fputs("'}", stream);
    fclose(stream);
    return parse(line, request, failure);
}

static void the_largest_join_fits_and_no_larger(void **state UNUSED)
{
    struct request request;
    struct failure failure;

    assert_int_equal(parse_join_of(CORE_JOIN_MAX_SOURCES, &request, &failure), 0);
    assert_int_equal(request.source_count, CORE_JOIN_MAX_SOURCES);
    request_release(&request);
    assert_int_equal(parse_join_of(CORE_JOIN_MAX_SOURCES + 1, &request, &failure), -1);
    assert_non_null(strstr(failure.text, "at most 4096"));
    assert_int_equal(parse_join_of(2 * CORE_JOIN_MAX_SOURCES, &request, &failure), -1);
    assert_non_null(strstr(failure.text, "longer than"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(filters_are_optional),
        cmocka_unit_test(a_join_is_a_sorted_filter),
        cmocka_unit_test(mistakes_are_named),
        cmocka_unit_test(the_largest_join_fits_and_no_larger),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
