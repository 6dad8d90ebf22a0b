// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <string.h>

#include "base/escape.h"
#include "base/util.h"
#include "control/facts.h"
#include "output/rows.h"

static void awkward_bytes_become_escapes(void **state UNUSED)
{
    static const struct {
        const char *text, *display, *utf8;
    } cases[] = {
        {"", "", ""},
        {"a\"b\\c-'", "a\"b\\c-'", "a\"b\\c-'"},
        {"é網😀", "é網😀", "é網😀"},
        {"a\n\033[2J\177", "a\\x0a\\x1b[2J\\x7f", "a\n\033[2J\177"},
        {"\302\233", "\\xc2\\x9b", "\302\233"},
        {"\342\200\250", "\\xe2\\x80\\xa8", "\342\200\250"},
        {"\377a\200", "\\xffa\\x80", "\\xffa\\x80"},
        {"\300\257", "\\xc0\\xaf", "\\xc0\\xaf"},
        {"\355\240\200", "\\xed\\xa0\\x80", "\\xed\\xa0\\x80"},
        {"\364\220\200\200", "\\xf4\\x90\\x80\\x80", "\\xf4\\x90\\x80\\x80"},
        {"a\347\266", "a\\xe7\\xb6", "a\\xe7\\xb6"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        AUTO_FREE char *display = escape_copy(ESCAPE_FOR_DISPLAY, cases[i].text);
        AUTO_FREE char *utf8 = escape_copy(ESCAPE_TO_UTF8, cases[i].text);

        assert_string_equal(display, cases[i].display);
        assert_string_equal(utf8, cases[i].utf8);
    }
}

static void a_name_that_looks_escaped_stays_distinct(void **state UNUSED)
{
    json_auto_t *byte = value_name("a\377");
    json_auto_t *spelled = value_name("a\\xff");

    assert_string_equal(json_string_value(byte), "a\\xff");
    assert_string_equal(json_string_value(spelled), "a\\x5cxff");
    assert_true(name_matches("a\377", "a\\xff"));
    assert_true(name_matches("a\\xff", "a\\x5cxff"));
    assert_true(name_matches("a\033", "a\\x1b"));
    assert_false(name_matches("a\033", "a"));
}

static void a_short_buffer_cuts_between_characters(void **state UNUSED)
{
    char text[6];

    assert_int_equal(escape_text(ESCAPE_FOR_DISPLAY, "ab\n", text, sizeof(text)), 2);
    assert_string_equal(text, "ab");
    assert_int_equal(escape_text(ESCAPE_FOR_DISPLAY, "ééé", text, sizeof(text)), 4);
    assert_int_equal(escape_text(ESCAPE_FOR_DISPLAY, "a", text, 1), 0);
}

/* Jansson has a UTF-8 checker of its own. */
static void only_what_is_not_utf8_is_changed(void **state UNUSED)
{
    unsigned short seed[3] = {1, 2, 3};

    for (unsigned round = 0; round < 100000; round++) {
        char text[5] = {(char)(0xc0 + nrand48(seed) % 64)}, escaped[ESCAPED_SIZE(4)];

        for (unsigned i = 1; i <= round % 4; i++)
            text[i] = (char)(0x78 + nrand48(seed) % 0x50);
        escape_text(ESCAPE_TO_UTF8, text, escaped, sizeof(escaped));

        json_auto_t *before = json_string(text);
        json_auto_t *after = json_string(escaped);

        assert_non_null(after);
        assert_int_equal(before != NULL, strcmp(text, escaped) == 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(awkward_bytes_become_escapes),
        cmocka_unit_test(a_name_that_looks_escaped_stays_distinct),
        cmocka_unit_test(a_short_buffer_cuts_between_characters),
        cmocka_unit_test(only_what_is_not_utf8_is_changed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
