// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <locale.h>
#include <string.h>

#include "base/util.h"
#include "output/table.h"

static const struct column columns[] = {
    {"name", "NAME", CELL_TEXT},
    {"count", "N", CELL_NUMBER},
    {"list", "LIST", CELL_TEXT},
    {0},
};

/* `rows` is the inside of a JSON array. */
static void assert_written(const char *rows, bool json, void (*end)(struct table *),
                           const char *expected)
{
    json_auto_t *source = json_sprintf("[%s]", rows);
    json_auto_t *list = json_loads(json_string_value(source), 0, NULL);
    AUTO_FREE char *text = NULL;
    size_t size;
    FILE *stream = open_memstream(&text, &size);
    struct table *table = table_open(stream, columns, json);

    assert_non_null(list);
    for (size_t i = 0; i < json_array_size(list); i++)
        assert_true(table_add(table, json_array_get(list, i)));
    end(table);
    fclose(stream);
    assert_string_equal(text, expected);
}

static void text_is_sorted_and_aligned(void **state UNUSED)
{
    assert_written("{\"name\":\"tap10\",\"count\":5,\"list\":[\"a\",\"b\"]},"
                   "{\"name\":\"tap9\",\"count\":1234,\"list\":[]},"
                   "{\"name\":\"a\\u001b\",\"count\":null,\"list\":true}",
                   false, table_close,
                   "NAME      N  LIST\n"
                   "a\\x1b     -  yes\n"
                   "tap9   1234  -\n"
                   "tap10     5  a,b\n");
}

static void wide_characters_count_by_their_width(void **state UNUSED)
{
    assert_non_null(setlocale(LC_CTYPE, "C.UTF-8"));
    assert_written("{\"name\":\"網網網\",\"count\":1},{\"name\":\"é\",\"count\":2}", false,
                   table_close,
                   "NAME    N  LIST\n"
                   "é       2  -\n"
                   "網網網  1  -\n");
}

static void a_long_list_goes_on_below(void **state UNUSED)
{
    assert_written("{\"name\":\"p\",\"count\":1,\"list\":[\"2001:db8:1111:2222::1\","
                   "\"2001:db8:1111:2222::2\",\"2001:db8:1111:2222::3\"]}",
                   false, table_close,
                   "NAME  N  LIST\n"
                   "p     1  2001:db8:1111:2222::1,2001:db8:1111:2222::2,\n"
                   "         2001:db8:1111:2222::3\n");
}

static void json_is_an_array_of_any_length(void **state UNUSED)
{
    assert_written("", true, table_close, "[]\n");
    assert_written("{\"a\":0.1}", true, table_close, "[\n{\"a\":0.1}\n]\n");
    assert_written("{},{}", true, table_close, "[\n{},\n{}\n]\n");
    assert_written("", false, table_close, "NAME  N  LIST\n");
}

static void an_abandoned_table_does_not_look_whole(void **state UNUSED)
{
    assert_written("", true, table_abandon, "");
    assert_written("{}", true, table_abandon, "[\n{}");
    assert_written("{}", false, table_abandon, "");
}

static void a_long_table_is_written_as_it_comes(void **state UNUSED)
{
    const char *tail = "p     1  -\nNAME    N  LIST\nlonger  2  -\n";
    AUTO_FREE char *text = NULL;
    size_t size, lines = 0;
    FILE *stream = open_memstream(&text, &size);
    struct table *table = table_open(stream, columns, false);

    for (size_t i = 0; i < TABLE_HELD_ROWS; i++)
        assert_true(table_add_encoded(table, "{\"name\":\"p\",\"count\":1}"));
    assert_true(table_add_encoded(table, "{\"name\":\"longer\",\"count\":2}"));
    assert_true(ftell(stream) > TABLE_HELD_ROWS);
    table_close(table);
    fclose(stream);
    for (size_t i = 0; i < size; i++)
        lines += text[i] == '\n';
    assert_int_equal(lines, TABLE_HELD_ROWS + 3);
    assert_string_equal(text + size - strlen(tail), tail);
}

static void times_and_rates_read_well(void **state UNUSED)
{
    static const struct {
        enum cell_format format;
        const char *value, *text;
    } cases[] = {{CELL_SECONDS, "null", "never"},    {CELL_SECONDS, "0", "0s"},
                 {CELL_SECONDS, "0.3", "0.3s"},      {CELL_SECONDS, "269.9", "269s"},
                 {CELL_SECONDS, "605", "10m05s"},    {CELL_SECONDS, "3900", "1h05m"},
                 {CELL_SECONDS, "90000", "1d01h"},   {CELL_BIT_RATE, "0", "0"},
                 {CELL_BIT_RATE, "124", "992"},      {CELL_BIT_RATE, "124999", "1.0M"},
                 {CELL_BIT_RATE, "1562500", "12.5M"}};

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        json_auto_t *value = json_loads(cases[i].value, JSON_DECODE_ANY, NULL);
        AUTO_FREE char *text = cell_text(value, cases[i].format);

        assert_string_equal(text, cases[i].text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(text_is_sorted_and_aligned),
        cmocka_unit_test(wide_characters_count_by_their_width),
        cmocka_unit_test(a_long_list_goes_on_below),
        cmocka_unit_test(json_is_an_array_of_any_length),
        cmocka_unit_test(an_abandoned_table_does_not_look_whole),
        cmocka_unit_test(a_long_table_is_written_as_it_comes),
        cmocka_unit_test(times_and_rates_read_well),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
