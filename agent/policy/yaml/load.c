// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "policy/yaml/load.h"

#include "policy/yaml/reader.h"

static struct policy *report_file(const char *path, const char *text, policy_report_fn *report,
                                  void *context)
{
    report(context, path, &(struct policy_diagnostic){.is_error = true, .text = text});
    return NULL;
}

struct policy *policy_parse(const char *path, const void *text, size_t size,
                            policy_report_fn *report, void *context)
{
    struct diagnostics diagnostics = {.arena = arena_new()};
    struct policy file = {.arena = arena_new()}, *policy = NULL;
    bool out_of_memory = !diagnostics.arena || !file.arena;

    if (!out_of_memory) {
        struct document document = document_parse(&diagnostics, size ? text : "", size);
        struct reader reader = {&diagnostics, &file, &file, .cut_short = document.cut_short};

        read_policy(&reader, document.root);
        document_free(&document);
        diagnostics_flush(&diagnostics, path, report, context);
        out_of_memory = arena_failed(diagnostics.arena) || arena_failed(file.arena);
    }
    if (!out_of_memory && diagnostics.errors == 0) {
        policy = policy_resolve(&file, NULL);
        out_of_memory = !policy;
    }
    arena_free(diagnostics.arena);
    arena_free(file.arena);
    return out_of_memory ? report_file(path, "out of memory", report, context) : policy;
}

struct policy *policy_default(void)
{
    return policy_load(NULL, NULL, policy_print_diagnostic, stderr);
}

static struct policy *read_file(const char *path, policy_report_fn *report, void *context)
{
    /* One byte more shows a file to be too large. Pages that are not filled cost nothing. */
    char *bytes = malloc(POLICY_MAX_BYTES + 1);
    AUTO_FCLOSE FILE *file = bytes ? fopen(path, "re") : NULL;
    size_t size = file ? fread(bytes, 1, POLICY_MAX_BYTES + 1, file) : 0;
    struct policy *policy;
    char text[128];

    snprintf(text, sizeof(text), "cannot read the policy: %m");
    policy = file && !ferror(file) ? policy_parse(path, bytes, size, report, context)
                                   : report_file(path, text, report, context);
    free(bytes);
    return policy;
}

struct policy *policy_load(const char *path, const char *bridge, policy_report_fn *report,
                           void *context)
{
    const char *shown = path ?: "the default policy";
    struct policy *file =
        path ? read_file(path, report, context) : policy_parse(shown, "", 0, report, context);
    struct policy *policy;
    struct failure failure;

    if (!file || !bridge)
        return file;
    policy = policy_for_bridge(file, bridge, &failure);
    policy_free(file);
    return policy ?: report_file(shown, failure.text, report, context);
}
