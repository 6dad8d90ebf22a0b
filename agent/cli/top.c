// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* `top`: the busiest streams, redrawn once a second. */
#define NCURSES_WIDECHAR 1
#include <curses.h>
#include <wchar.h>

#include "base/clock.h"
#include "base/escape.h"
#include "cli/client.h"
#include "cli/show.h"
#include "cli/top_health.h"

/* The rows of the answer. */
enum {
    HEADING_ROW,
    TOTALS_ROW,
    FIRST_STREAM_ROW
};

#define HEADER_LINES 2
#define COLUMN_GAP 2
/* What the last column keeps before another one is left out. */
#define LISTENERS_WIDTH 24
#define CUT_MARK "~"

/* A narrow terminal loses the columns of the highest rank first. */
static const struct {
    struct column column;
    unsigned rank;
} fields[] = {
    {{"byte_rate", "BIT/S", CELL_BIT_RATE}, 0}, {{"packet_rate", "PKT/S", CELL_NUMBER}, 4},
    {{"packets", "PACKETS", CELL_NUMBER}, 6},   {{"interface", "INTERFACE", CELL_TEXT}, 2},
    {{"vlan", "VLAN", CELL_NUMBER}, 5},         {{"group", "GROUP", CELL_TEXT}, 0},
    {{"source", "SOURCE", CELL_TEXT}, 1},       {{"from", "FROM", CELL_TEXT}, 3},
    {{"state", "HEALTH", CELL_TEXT}, 1},        {{"history", "HISTORY", CELL_TEXT}, 3},
    {{"listeners", "LISTENERS", CELL_TEXT}, 0},
};

#define FIELD_COUNT ARRAY_SIZE(fields)

struct top {
    json_t *rows;
    struct failure trouble; /* of the last refresh */
    bool paused;
    bool has_health;         /* a stream on the screen is watched */
    int first;               /* streams scrolled past */
    int widths[FIELD_COUNT]; /* 0: left out */
};

/* Names the listeners, and says so when the stream also goes elsewhere, or not to all of them. */
static void describe_listeners(json_t *stream)
{
    const json_t *ports = json_object_get(stream, "ports");
    const json_t *receivers = json_object_get(stream, "delivered_to");
    AUTO_FREE char *wanted = cell_text(ports, CELL_TEXT);
    AUTO_FREE char *reached = cell_text(receivers, CELL_TEXT);
    const char *text = json_array_size(ports) > 0 ? wanted : "nobody";

    if (!wanted || !reached)
        return;
    json_object_set_new(stream, "listeners",
                        json_equal(ports, receivers)
                            ? json_string(text)
                            : json_sprintf("%s (sent to %s)", text,
                                           json_array_size(receivers) > 0 ? reached : "nobody"));
}

static void fetch(struct top *top, const struct invocation *invocation)
{
    json_auto_t *rows = json_array();

    top->trouble.exit_code = EX_OK;
    if (client_collect(invocation, REQUEST_TOP, rows, &top->trouble) < 0)
        return;
    json_decref(top->rows);
    top->rows = json_incref(rows);
}

static char *field_text(const json_t *stream, size_t field)
{
    const struct column *column = &fields[field].column;

    return cell_text(json_object_get(stream, column->key), column->format);
}

/* The stream on a line of the list, or NULL past the last. */
static json_t *stream_at(const struct top *top, int line)
{
    return json_array_get(top->rows, FIRST_STREAM_ROW + (size_t)top->first + (size_t)line);
}

static bool is_needed(const struct top *top, size_t field)
{
    const char *key = fields[field].column.key;

    if (strcmp(key, "state") == 0 || strcmp(key, "history") == 0)
        return top->has_health;
    return strcmp(key, "interface") != 0 || spans_bridges(json_array_get(top->rows, HEADING_ROW));
}

/* Neighbour discovery and the like: long addresses, and of little interest. */
static bool is_idle_chatter(const json_t *stream)
{
    struct addr group;

    return number_of(stream, "byte_rate") == 0 &&
           addr_parse(shown(stream, "group").text, &group) == 0 && addr_is_link_scope_group(&group);
}

/* In characters, where the locale can tell. */
static int text_width(const char *text)
{
    size_t count = mbstowcs(NULL, text, 0);

    return (int)(count == (size_t)-1 ? strlen(text) : count);
}

/* Gives each column the width of its cells, and returns what they need together. */
static int measure(struct top *top, bool with_chatter)
{
    int needed = -COLUMN_GAP;

    for (size_t field = 0; field < FIELD_COUNT; field++) {
        int *width = &top->widths[field];

        *width = 0;
        if (!is_needed(top, field))
            continue;
        *width = (int)strlen(fields[field].column.title);
        for (int line = 0; line < LINES - HEADER_LINES && stream_at(top, line); line++) {
            AUTO_FREE char *text = field_text(stream_at(top, line), field);

            if (text && text_width(text) > *width &&
                (with_chatter || fields[field].column.format != CELL_TEXT ||
                 !is_idle_chatter(stream_at(top, line))))
                *width = text_width(text);
        }
        if (field == FIELD_COUNT - 1 && *width > LISTENERS_WIDTH)
            *width = LISTENERS_WIDTH;
        needed += *width + COLUMN_GAP;
    }
    return needed;
}

/* Idle chatter comes last. It is cut short before a stream above it loses a column. */
static void lay_out(struct top *top)
{
    int needed = measure(top, true);

    if (needed > COLS && !is_idle_chatter(stream_at(top, 0)))
        needed = measure(top, false);
    for (unsigned rank = FIELD_COUNT; rank > 0 && needed > COLS; rank--) {
        for (size_t field = 0; field < FIELD_COUNT; field++) {
            if (fields[field].rank == rank && top->widths[field] > 0) {
                needed -= top->widths[field] + COLUMN_GAP;
                top->widths[field] = 0;
            }
        }
    }
    top->widths[FIELD_COUNT - 1] = COLS;
}

/* Stops before the column `end`, and at the right edge, where curses would go on in the next line.
 * False if some of the text was left over. */
static bool put_clipped(int y, int x, int end, const char *text)
{
    while (*text) {
        mbstate_t state = {0};
        wchar_t wide;
        size_t length = mbrtowc(&wide, text, MB_CUR_MAX, &state);

        if (length > MB_CUR_MAX || wcwidth(wide) < 0) {
            wide = L'?';
            length = 1;
        }
        if (x + wcwidth(wide) > end || x + wcwidth(wide) > COLS)
            return false;
        mvaddnwstr(y, x, &wide, 1);
        x += wcwidth(wide);
        text += length;
    }
    return true;
}

/* NULL draws the titles. */
static void draw_stream(const struct top *top, int y, const json_t *stream)
{
    int x = 0;

    for (size_t field = 0; field < FIELD_COUNT; field++) {
        AUTO_FREE char *cell = field_text(stream, field);
        const char *text = stream ? cell : fields[field].column.title;
        int width = top->widths[field];

        if (width == 0 || !text)
            continue;
        if (!put_clipped(
                y, fields[field].column.format == CELL_TEXT ? x : x + width - (int)strlen(text),
                x + width, text) &&
            x < COLS)
            mvaddstr(y, (x + width < COLS ? x + width : COLS) - 1, CUT_MARK);
        x += width + COLUMN_GAP;
    }
}

static void draw_title(const struct top *top)
{
    const json_t *totals = json_array_get(top->rows, TOTALS_ROW);
    AUTO_FREE char *rate = cell_text(json_object_get(totals, "byte_rate"), CELL_BIT_RATE);
    char title[256];

    if (top->trouble.exit_code != EX_OK)
        escape_text(ESCAPE_FOR_DISPLAY, top->trouble.text, title, sizeof(title));
    else
        snprintf(title, sizeof(title), "%s%.64s  streams: %lld  bit/s: %s  pkt/s: %lld  (q quits)",
                 top->paused ? "PAUSED  " : "",
                 heading_subject(json_array_get(top->rows, HEADING_ROW)).text,
                 number_of(totals, "streams"), rate ? rate : "-", number_of(totals, "packet_rate"));
    put_clipped(0, 0, COLS, title);
}

static void draw(struct top *top)
{
    int last_first = (int)json_array_size(top->rows) - FIRST_STREAM_ROW - (LINES - HEADER_LINES);

    if (top->first > last_first)
        top->first = last_first;
    if (top->first < 0)
        top->first = 0;
    top->has_health = false;
    for (int line = 0; line < LINES - HEADER_LINES && stream_at(top, line); line++) {
        describe_listeners(stream_at(top, line));
        top->has_health |= describe_health(stream_at(top, line));
    }
    lay_out(top);
    erase();
    draw_title(top);
    attron(A_REVERSE);
    mvhline(1, 0, ' ', COLS);
    draw_stream(top, 1, NULL);
    attroff(A_REVERSE);
    for (int line = 0; line < LINES - HEADER_LINES && stream_at(top, line); line++)
        draw_stream(top, HEADER_LINES + line, stream_at(top, line));
    refresh();
}

/* False to quit. */
static bool take_key(struct top *top, int key)
{
    int page = LINES > HEADER_LINES ? LINES - HEADER_LINES : 1;

    if (key == ' ')
        top->paused = !top->paused;
    else if (key == KEY_UP || key == KEY_DOWN)
        top->first += key == KEY_UP ? -1 : 1;
    else if (key == KEY_PPAGE || key == KEY_NPAGE)
        top->first += key == KEY_PPAGE ? -page : page;
    else if (key == KEY_HOME)
        top->first = 0;
    /* A terminal that has hung up is no longer one. */
    return key != 'q' && key != 'Q' && isatty(STDIN_FILENO);
}

/* An agent that goes away is waited for: it may be restarting. */
static int watch(struct top *top, const struct invocation *invocation, struct failure *failure)
{
    SCREEN *screen = newterm(NULL, stdout, stdin);
    msec_t due = clock_now() + MSEC_PER_SECOND;

    if (!screen)
        return failure_set(failure, EX_UNAVAILABLE,
                           "the terminal's type is unknown; set TERM, or use 'mcsnoop show flows'");
    cbreak();
    noecho();
    curs_set(0);
    keypad(stdscr, TRUE);
    do {
        msec_t now = clock_now();

        if (now >= due) {
            if (!top->paused)
                fetch(top, invocation);
            now = clock_now();
            due = now + MSEC_PER_SECOND;
        }
        draw(top);
        timeout((int)(due - now));
    } while (take_key(top, getch()));
    endwin();
    delscreen(screen);
    return EX_OK;
}

static int print_once(const json_t *rows, bool json, struct failure *failure)
{
    struct table *table = table_open(stdout, flow_columns, json);

    if (!table)
        return out_of_memory(failure);
    table_keep_order(table);
    if (spans_bridges(json_array_get(rows, HEADING_ROW)))
        table_lead_with(table, &interface_column);
    for (size_t i = FIRST_STREAM_ROW; i < json_array_size(rows); i++) {
        if (!table_add(table, json_array_get(rows, i))) {
            table_abandon(table);
            return out_of_memory(failure);
        }
    }
    table_close(table);
    return EX_OK;
}

int command_top(const struct invocation *invocation, struct failure *failure)
{
    struct top top = {0};
    int status = -1;

    fetch(&top, invocation);
    if (top.trouble.exit_code != EX_OK)
        *failure = top.trouble;
    else if (invocation->json || !isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
        status = print_once(top.rows, invocation->json, failure);
    else
        status = watch(&top, invocation, failure);
    json_decref(top.rows);
    return status;
}
