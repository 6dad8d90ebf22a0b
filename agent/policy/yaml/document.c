// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* libyaml stops at the first syntax error. The two common ones, a tab and an unquoted *, are
 * reported, repaired in a copy and parsed again, so that one run shows the other errors too. */
#include "policy/yaml/document.h"

#include <search.h>

#include "policy/yaml/text.h"
#include "policy/yaml/tree.h"

/* Bounds the time spent on parsing again. */
#define REPARSE_BYTES ((size_t)4 << 20)

struct attempt {
    struct diagnostics *diagnostics;
    char *text;
    bool guessed_indentation;
    bool repaired;
};

static const char *remedy_for(const char *problem)
{
    static const struct {
        const char *problem, *remedy;
    } remedies[] = {
        {"mapping values", "line the key up with its neighbours, and end the key above in a colon"},
        {"unexpected ':'", "put an IPv6 address in quotes"},
        {"node content", "put an IPv6 address in quotes, and remove any stray comma"},
        {"expected ':'", "write key: value, with a space after the colon"},
        {"expected ','", "close the bracket, part items with commas, and quote IPv6 addresses"},
        {"expected key", "line the key up with its neighbours, or quote a value with [ or ]"},
        {"expected '-'", "line each - up with the one above, and indent an entry's keys past it"},
        {"unexpected end", "close the quote"},
        {"sequence entries", "start the list on a line of its own"},
        {"document start", "indent the first key like the others, and keep to one document"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(remedies); i++)
        if (strstr(problem, remedies[i].problem))
            return remedies[i].remedy;
    return "put a value in quotes if it starts or ends with punctuation";
}

static void explain_error(struct attempt *attempt, const yaml_parser_t *parser)
{
    struct position at = position_of(parser->problem_mark);
    struct position start = position_of(parser->context_mark);
    const char *context = parser->context ? parser->context : "";
    const char *problem = parser->problem ? parser->problem : "unreadable";
    const char *line = text_at(attempt->text, (struct position){at.line, 1});
    char *opening = text_at(attempt->text, start);

    if (parser->error == YAML_MEMORY_ERROR) {
        arena_set_failed(attempt->diagnostics->arena);
    } else if (strstr(context, "an alias") && *opening == '*') {
        diagnose_error(attempt->diagnostics, start,
                       "an unquoted * starts an alias, put a glob in quotes: \"*\"");
        *opening = '_';
        attempt->repaired = true;
    } else if (line[strspn(line, " ")] == '\t' && at.column <= strspn(line, " \t") + 1) {
        attempt->text = text_expand_tabs(attempt->diagnostics, attempt->text, at.line);
        attempt->guessed_indentation = true;
        attempt->repaired = attempt->text != NULL;
    } else if (strncmp(line, "```", 3) == 0) {
        diagnose_error(attempt->diagnostics, at, "this is a Markdown code fence, remove the line");
    } else if (!attempt->guessed_indentation) {
        /* These are noticed only some lines after the mistake. */
        if (strstr(context, "simple key") || strstr(context, "quoted") ||
            (strstr(context, "flow") && start.line != at.line))
            at = start;
        diagnose_error(attempt->diagnostics, at, "this is not valid YAML (%s), %s", problem,
                       remedy_for(problem));
    }
}

static struct document parse_once(struct attempt *attempt, struct policy_arena *arena)
{
    struct tree tree = {.diagnostics = attempt->diagnostics, .arena = arena};
    struct document document = {0};
    yaml_parser_t parser;

    if (!yaml_parser_initialize(&parser)) {
        arena_set_failed(arena);
        return document;
    }
    yaml_parser_set_encoding(&parser, YAML_UTF8_ENCODING);
    yaml_parser_set_input_string(&parser, (const unsigned char *)attempt->text,
                                 strlen(attempt->text));
    for (bool more = true; more;) {
        yaml_event_t event;

        if (!yaml_parser_parse(&parser, &event)) {
            explain_error(attempt, &parser);
            tree_cut_short(&tree);
            document = (struct document){.root = tree.root, .cut_short = true};
            break;
        }
        if (event.type == YAML_STREAM_END_EVENT)
            document.root = tree.root;
        more = event.type != YAML_STREAM_END_EVENT && tree_add_event(&tree, &event);
        yaml_event_delete(&event);
    }
    yaml_parser_delete(&parser);
    tdestroy(tree.anchors, arena_keep);
    return document;
}

/* libyaml compares each %TAG directive with all that came before. */
static bool has_few_directives(struct diagnostics *diagnostics, const char *text)
{
    unsigned count = 0, line = 1;

    for (; *text; line++) {
        if (strncmp(text, "%TAG", 4) == 0 && ++count > POLICY_MAX_TAG_DIRECTIVES)
            return diagnose_error(
                diagnostics, (struct position){line, 1},
                "there are more than the limit of %u %%TAG lines, a policy needs none",
                POLICY_MAX_TAG_DIRECTIVES);
        text = strchrnul(text, '\n');
        text += *text == '\n';
    }
    return true;
}

void document_free(struct document *document)
{
    arena_free(document->arena);
    *document = (struct document){0};
}

struct document document_parse(struct diagnostics *diagnostics, const void *bytes, size_t size)
{
    struct attempt attempt = {.diagnostics = diagnostics};
    struct document document = {0};
    size_t parsed = 0;

    if (size > POLICY_MAX_BYTES) {
        diagnose_error(diagnostics, (struct position){1, 1},
                       "the file is larger than the limit of %u MiB, use prefixes and globs to "
                       "shorten it",
                       POLICY_MAX_MEBIBYTES);
        return document;
    }
    attempt.text = text_decode(diagnostics, bytes, size);
    if (!attempt.text || !has_few_directives(diagnostics, attempt.text))
        return document;
    do {
        struct policy_arena *arena = arena_new();

        document_free(&document);
        attempt.repaired = false;
        if (arena)
            document = parse_once(&attempt, arena);
        document.arena = arena;
        if (!arena || arena_failed(arena))
            arena_set_failed(diagnostics->arena);
        parsed += size;
    } while (attempt.repaired && parsed < REPARSE_BYTES && !diagnostics_full(diagnostics));
    return document;
}
