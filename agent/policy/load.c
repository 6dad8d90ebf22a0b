// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* From a file to a policy: bytes, text, document, keys. */
#include <errno.h>

#include "policy/reader.h"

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
    struct policy *policy = policy_default();
    bool out_of_memory = !diagnostics.arena || !policy;

    if (!out_of_memory) {
        struct document document = document_parse(&diagnostics, size ? text : "", size);
        struct reader reader = {&diagnostics, policy, .cut_short = document.cut_short};

        read_policy(&reader, document.root);
        document_free(&document);
        diagnostics_flush(&diagnostics, path, report, context);
        out_of_memory = arena_failed(diagnostics.arena) || arena_failed(policy->arena);
    }
    arena_free(diagnostics.arena);
    if (!out_of_memory && diagnostics.errors == 0)
        return policy;
    policy_free(policy);
    return out_of_memory ? report_file(path, "out of memory", report, context) : NULL;
}

struct policy *policy_load(const char *path, policy_report_fn *report, void *context)
{
    /* One byte more shows a file to be too large. Pages that are not filled cost nothing. */
    char *bytes = malloc(POLICY_MAX_BYTES + 1);
    AUTO_FCLOSE FILE *file = bytes ? fopen(path, "re") : NULL;
    size_t size = file ? fread(bytes, 1, POLICY_MAX_BYTES + 1, file) : 0;
    struct policy *policy = NULL;

    if (file && !ferror(file)) {
        policy = policy_parse(path, bytes, size, report, context);
    } else {
        char text[128];

        snprintf(text, sizeof(text), "cannot read the policy: %s", strerror(errno));
        report_file(path, text, report, context);
    }
    free(bytes);
    return policy;
}
