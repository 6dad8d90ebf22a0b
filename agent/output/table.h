// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The one writer behind text and JSON. A row is a JSON object; a list of rows comes out as a JSON
 * array or as an aligned table. Memory is bounded however many rows pass. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

enum cell_format {
    CELL_TEXT,     /* also booleans and lists; null and empty show as "-" */
    CELL_NUMBER,   /* aligned to the right, as are the next two */
    CELL_SECONDS,  /* 269s, 1h05m; null shows as "never" */
    CELL_BIT_RATE, /* from bytes a second: 12.5M */
};

/* An array of these ends with a zeroed one. */
struct column {
    const char *key;
    const char *title;
    enum cell_format format;
};

/* A text table of up to this many rows is sorted. A longer one is written as it comes, and repeats
 * its heading when a column has to grow. */
#define TABLE_HELD_ROWS 20000
#define JSON_LINE_FLAGS (JSON_COMPACT | JSON_REAL_PRECISION(15))

struct table;

struct table *table_open(FILE *stream, const struct column *columns, bool json);
/* Puts one more column first. Only for a table without rows. */
void table_lead_with(struct table *table, const struct column *column);
void table_keep_order(struct table *table);
/* These two return false when out of memory, which a NULL row also stands for. */
bool table_add(struct table *table, const json_t *row);
bool table_add_encoded(struct table *table, const char *row);
void table_close(struct table *table); /* writes the rest and frees the table */
/* Frees a table that is incomplete. Its JSON stays unfinished, so that no reader takes it as whole.
 */
void table_abandon(struct table *table);
bool table_print(FILE *stream, const struct column *columns, const json_t *rows); /* as text */
/* The same, with one more column first unless `lead` is NULL. */
bool table_print_led(FILE *stream, const struct column *lead, const struct column *columns,
                     const json_t *rows);
void json_print_line(FILE *stream, const json_t *value);

/* Adds to a list of names for a message. One that does not fit ends it with three dots. */
void append_name(char *list, size_t size, const char *name);
/* A value as a table shows it, safe for a terminal. NULL when out of memory. */
char *cell_text(const json_t *value, enum cell_format format);
