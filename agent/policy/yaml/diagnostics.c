// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy/yaml/diagnostics.h"

#include <search.h>
#include <stdarg.h>

#include "policy/bounds.h"

#define TEXT_BYTES 512

struct remark {
    struct policy_diagnostic diagnostic;
    bool hides_line;
};

struct flush {
    const char *path;
    policy_report_fn *report;
    void *context;
    unsigned last_line, hidden_line;
};

static int compare_remarks(const void *left, const void *right)
{
    const struct policy_diagnostic *a = &((const struct remark *)left)->diagnostic;
    const struct policy_diagnostic *b = &((const struct remark *)right)->diagnostic;

    if (a->line != b->line)
        return a->line < b->line ? -1 : 1;
    if (a->column != b->column)
        return a->column < b->column ? -1 : 1;
    return strcmp(a->text, b->text);
}

static void add(struct diagnostics *diagnostics, const struct remark *draft)
{
    unsigned *count = draft->diagnostic.is_error ? &diagnostics->errors : &diagnostics->warnings;
    struct remark *remark;

    /* An alias makes the reader meet the same mistake again. */
    if (*count > POLICY_MAX_DIAGNOSTICS || tfind(draft, &diagnostics->tree, compare_remarks))
        return;
    if (++*count > POLICY_MAX_DIAGNOSTICS)
        return;
    remark = arena_alloc(diagnostics->arena, 1, sizeof(*remark));
    if (!remark)
        return;
    *remark = *draft;
    remark->diagnostic.text =
        arena_text(diagnostics->arena, draft->diagnostic.text, strlen(draft->diagnostic.text));
    if (!remark->diagnostic.text || !tsearch(remark, &diagnostics->tree, compare_remarks))
        arena_set_failed(diagnostics->arena);
}

bool diagnose(struct diagnostics *diagnostics, bool is_error, struct position at,
              const char *format, ...)
{
    char text[TEXT_BYTES];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    add(diagnostics, &(struct remark){.diagnostic = {is_error, at.line, at.column, .text = text}});
    return !is_error;
}

void diagnose_line(struct diagnostics *diagnostics, struct position at, const char *text)
{
    add(diagnostics,
        &(struct remark){{true, at.line, at.column, .text = text}, .hides_line = true});
}

void diagnose_unless_replay(struct diagnostics *diagnostics, struct position at, const char *text)
{
    add(diagnostics,
        &(struct remark){.diagnostic = {false, at.line, at.column, text, .spares_replay = true}});
}

bool diagnostics_full(const struct diagnostics *diagnostics)
{
    return diagnostics->errors > POLICY_MAX_DIAGNOSTICS || arena_failed(diagnostics->arena);
}

static void flush_remark(const void *node, VISIT visit, void *context)
{
    const struct remark *remark = *(const struct remark *const *)node;
    struct flush *flush = context;

    if ((visit != postorder && visit != leaf) || remark->diagnostic.line == flush->hidden_line)
        return;
    flush->last_line = remark->diagnostic.line;
    if (remark->hides_line)
        flush->hidden_line = remark->diagnostic.line;
    flush->report(flush->context, flush->path, &remark->diagnostic);
}

static void flush_overflow(const struct flush *flush, bool is_error)
{
    char text[TEXT_BYTES];

    snprintf(text, sizeof(text), "there are more than %u %s, fix these to see the rest",
             POLICY_MAX_DIAGNOSTICS, is_error ? "errors" : "warnings");
    flush->report(flush->context, flush->path,
                  &(struct policy_diagnostic){is_error, flush->last_line, 1, .text = text});
}

void diagnostics_flush(struct diagnostics *diagnostics, const char *path, policy_report_fn *report,
                       void *context)
{
    struct flush flush = {path, report, context, .hidden_line = UINT_MAX};

    twalk_r(diagnostics->tree, flush_remark, &flush);
    if (diagnostics->warnings > POLICY_MAX_DIAGNOSTICS)
        flush_overflow(&flush, false);
    if (diagnostics->errors > POLICY_MAX_DIAGNOSTICS)
        flush_overflow(&flush, true);
    tdestroy(diagnostics->tree, arena_keep);
    diagnostics->tree = NULL;
}

static bool is_control(const unsigned char *text)
{
    return text[0] < 0x20 || text[0] == 0x7f;
}

struct quoted quote(const char *text)
{
    const unsigned char *next = (const unsigned char *)text;
    struct quoted result = {"'"};
    size_t used = 1;

    /* Stop between characters, with room for the longest one and the ending. */
    for (; *next && (used < 64 || (*next & 0xc0) == 0x80) && used < 72; next++) {
        bool is_c1 = next[0] == 0xc2 && next[1] >= 0x80 && next[1] < 0xa0;

        next += is_c1;
        if (is_c1 || is_control(next))
            used += (size_t)snprintf(result.text + used, 5, "\\x%02x", *next);
        else
            result.text[used++] = (char)*next;
    }
    snprintf(result.text + used, sizeof(result.text) - used, "%s'", *next ? "..." : "");
    return result;
}

void policy_print_diagnostic(void *stream, const char *path,
                             const struct policy_diagnostic *diagnostic)
{
    char shown[PATH_MAX];

    snprintf(shown, sizeof(shown), "%s", path);
    for (char *next = shown; *next; next++)
        if (is_control((const unsigned char *)next))
            *next = '?';
    if (diagnostic->line)
        fprintf(stream, "%s:%u:%u: %s%s\n", shown, diagnostic->line, diagnostic->column,
                diagnostic->is_error ? "" : "warning: ", diagnostic->text);
    else
        fprintf(stream, "%s: %s%s\n", shown,
                diagnostic->is_error ? "" : "warning: ", diagnostic->text);
}
