// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "output/table.h"

#include <assert.h>
#include <string.h>
#include <wchar.h>

#include "base/escape.h"
#include "base/util.h"

#define MAX_COLUMNS 18
#define COLUMN_GAP 2
/* Longer lists go on in the lines below. */
#define LIST_WIDTH 48

/* A row's cells follow each other, each ended by a zero byte. A newline continues a cell below. */
struct held_row {
    char *cells;
    size_t size;
};

struct table {
    FILE *stream;
    struct column columns[MAX_COLUMNS + 1];
    size_t column_count;
    bool json;
    bool keeps_order;
    bool started;
    size_t widths[MAX_COLUMNS];
    bool heading_due;
    size_t held_count, held_bytes;
    struct held_row held[TABLE_HELD_ROWS];
};

#define HELD_BYTES_MAX (8U << 20)

static void put_seconds(FILE *out, double seconds)
{
    unsigned long whole = (unsigned long)seconds;

    if (seconds < 10)
        fprintf(out, "%.2gs", seconds);
    else if (whole < 600)
        fprintf(out, "%lus", whole);
    else if (whole < 3600)
        fprintf(out, "%lum%02lus", whole / 60, whole % 60);
    else if (whole < 86400)
        fprintf(out, "%luh%02lum", whole / 3600, whole / 60 % 60);
    else
        fprintf(out, "%lud%02luh", whole / 86400, whole / 3600 % 24);
}

static void put_bit_rate(FILE *out, double bytes)
{
    const char *unit = " kMGTPE";
    double bits = bytes * 8;

    for (; bits >= 999.95 && unit[1]; unit++)
        bits /= 1000;
    if (*unit == ' ')
        fprintf(out, "%.0f", bits);
    else
        fprintf(out, "%.1f%c", bits, *unit);
}

static void put_string(FILE *out, const char *text)
{
    AUTO_FREE char *escaped = escape_copy(ESCAPE_FOR_DISPLAY, text ? text : "");

    fputs(escaped && *escaped ? escaped : "-", out);
}

static void put_list(FILE *out, const json_t *list, bool wrap)
{
    size_t line = 0;

    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);

        if (i > 0)
            fputc(',', out);
        if (wrap && line > 0 && line + json_string_length(item) >= LIST_WIDTH) {
            fputc('\n', out);
            line = 0;
        }
        if (json_is_integer(item))
            fprintf(out, "%" JSON_INTEGER_FORMAT, json_integer_value(item));
        else
            put_string(out, json_string_value(item));
        line += json_string_length(item) + 1;
    }
}

static void put_value(FILE *out, const json_t *value, enum cell_format format, bool wrap)
{
    if (json_array_size(value) > 0)
        put_list(out, value, wrap);
    else if (json_is_boolean(value))
        fputs(json_is_true(value) ? "yes" : "no", out);
    else if (format == CELL_SECONDS && json_is_null(value))
        fputs("never", out);
    else if (json_is_object(value))
        json_dumpf(value, out, JSON_LINE_FLAGS | JSON_ENSURE_ASCII);
    else if (format == CELL_TEXT && json_is_real(value))
        fprintf(out, "%.10gs", json_real_value(value));
    else if (!json_is_number(value))
        put_string(out, json_string_value(value));
    else if (format == CELL_SECONDS)
        put_seconds(out, json_number_value(value));
    else if (format == CELL_BIT_RATE)
        put_bit_rate(out, json_number_value(value));
    else
        fprintf(out, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
}

char *cell_text(const json_t *value, enum cell_format format)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    if (!out)
        return NULL;
    put_value(out, value, format, false);
    fclose(out);
    return text;
}

void append_name(char *list, size_t size, const char *name)
{
    static const char more[] = ", ...";
    size_t used = strlen(list);

    if (used >= strlen(more) && strcmp(list + used - strlen(more), more) == 0)
        return;
    if (used + strlen(", ") + strlen(name) + sizeof(more) <= size)
        snprintf(list + used, size - used, "%s%s", used ? ", " : "", name);
    else
        snprintf(list + used, size - used, "%s", more);
}

/* In terminal cells. Where the locale cannot read UTF-8, each character counts as one. */
static size_t display_width(const char *text, size_t length)
{
    size_t width = 0;

    for (size_t i = 0; i < length; i++) {
        uint8_t byte = (uint8_t)text[i];
        mbstate_t state = {0};
        wchar_t wide;

        if (byte >= 0xc0 && mbrtowc(&wide, text + i, length - i, &state) <= length - i &&
            wcwidth(wide) >= 0)
            width += (size_t)wcwidth(wide);
        else if ((byte & 0xc0) != 0x80)
            width++;
    }
    return width;
}

static void widen(struct table *table, size_t column, const char *cell)
{
    while (*cell) {
        size_t length = strcspn(cell, "\n");
        size_t width = display_width(cell, length);

        if (width > table->widths[column]) {
            table->widths[column] = width;
            table->heading_due = true;
        }
        cell += length + (cell[length] == '\n');
    }
}

/* Writes one line of each cell and moves the cells on. False after the last line. */
static bool write_line(const struct table *table, const char **cells)
{
    size_t padding = 0;
    bool more = false;

    for (size_t i = 0; i < table->column_count; i++) {
        size_t length = strcspn(cells[i], "\n");
        size_t spare = table->widths[i] - display_width(cells[i], length);
        size_t before = table->columns[i].format == CELL_TEXT ? 0 : spare;

        padding += before;
        if (length > 0) {
            fprintf(table->stream, "%*s%.*s", (int)padding, "", (int)length, cells[i]);
            padding = 0;
        }
        padding += spare - before + COLUMN_GAP;
        more |= cells[i][length] == '\n';
        cells[i] += length + (cells[i][length] == '\n');
    }
    fputc('\n', table->stream);
    return more;
}

static int compare_rows(const void *a, const void *b)
{
    const struct held_row *left = a, *right = b;

    /* While the cells are equal, so are their offsets. */
    for (size_t at = 0; at < left->size; at += strlen(left->cells + at) + 1) {
        int order = strverscmp(left->cells + at, right->cells + at);

        if (order != 0)
            return order;
    }
    return 0;
}

static void write_held(struct table *table)
{
    const char *cells[MAX_COLUMNS];

    if (table->heading_due) {
        for (size_t i = 0; i < table->column_count; i++)
            cells[i] = table->columns[i].title;
        write_line(table, cells);
        table->heading_due = false;
    }
    if (!table->keeps_order)
        qsort(table->held, table->held_count, sizeof(table->held[0]), compare_rows);
    for (size_t row = 0; row < table->held_count; row++) {
        const char *cell = table->held[row].cells;

        for (size_t i = 0; i < table->column_count; i++, cell += strlen(cell) + 1)
            cells[i] = cell;
        for (bool more = true; more;)
            more = write_line(table, cells);
        free(table->held[row].cells);
    }
    table->held_count = table->held_bytes = 0;
}

static bool hold(struct table *table, const json_t *row)
{
    struct held_row held = {0};
    FILE *out = open_memstream(&held.cells, &held.size);
    const char *cell;

    if (!out)
        return false;
    for (const struct column *column = table->columns; column->key; column++) {
        put_value(out, json_object_get(row, column->key), column->format, true);
        fputc('\0', out);
    }
    if ((ferror(out) | fclose(out)) != 0 || !held.cells) {
        free(held.cells);
        return false;
    }
    if (table->held_count == TABLE_HELD_ROWS || table->held_bytes > HELD_BYTES_MAX)
        write_held(table);
    cell = held.cells;
    for (size_t i = 0; i < table->column_count; i++, cell += strlen(cell) + 1)
        widen(table, i, cell);
    table->held[table->held_count++] = held;
    table->held_bytes += held.size;
    return true;
}

struct table *table_open(FILE *stream, const struct column *columns, bool json)
{
    struct table *table = calloc(1, sizeof(*table));

    if (!table)
        return NULL;
    table->stream = stream;
    table->json = json;
    for (size_t i = 0; i < MAX_COLUMNS && columns[i].key; i++, table->column_count++) {
        table->columns[i] = columns[i];
        widen(table, i, columns[i].title);
    }
    return table;
}

void table_lead_with(struct table *table, const struct column *column)
{
    assert(table->held_count == 0 && table->column_count < MAX_COLUMNS);
    for (size_t i = table->column_count++; i > 0; i--) {
        table->columns[i] = table->columns[i - 1];
        table->widths[i] = table->widths[i - 1];
    }
    table->columns[0] = *column;
    table->widths[0] = strlen(column->title);
}

void table_keep_order(struct table *table)
{
    table->keeps_order = true;
}

static void start_element(struct table *table)
{
    fputs(table->started ? ",\n" : "[\n", table->stream);
    table->started = true;
}

bool table_add(struct table *table, const json_t *row)
{
    if (!row)
        return false;
    if (!table->json)
        return hold(table, row);
    start_element(table);
    json_dumpf(row, table->stream, JSON_LINE_FLAGS);
    return true;
}

bool table_add_encoded(struct table *table, const char *row)
{
    if (!table->json) {
        json_auto_t *decoded = json_loads(row, 0, NULL);

        return table_add(table, decoded);
    }
    start_element(table);
    fputs(row, table->stream);
    return true;
}

void table_close(struct table *table)
{
    if (table->json)
        fputs(table->started ? "\n]\n" : "[]\n", table->stream);
    else
        write_held(table);
    free(table);
}

void table_abandon(struct table *table)
{
    for (size_t i = 0; i < table->held_count; i++)
        free(table->held[i].cells);
    free(table);
}

bool table_print(FILE *stream, const struct column *columns, const json_t *rows)
{
    return table_print_led(stream, NULL, columns, rows);
}

bool table_print_led(FILE *stream, const struct column *lead, const struct column *columns,
                     const json_t *rows)
{
    struct table *table = table_open(stream, columns, false);
    bool complete = true;

    if (!table)
        return false;
    if (lead)
        table_lead_with(table, lead);
    for (size_t i = 0; complete && i < json_array_size(rows); i++)
        complete = table_add(table, json_array_get(rows, i));
    table_close(table);
    return complete;
}

void json_print_line(FILE *stream, const json_t *value)
{
    json_dumpf(value, stream, JSON_LINE_FLAGS);
    fputc('\n', stream);
}
