// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Macros from system headers, which cppcheck does not read. */

#define LIBBPF_OPTS(type, name, ...) struct type name = {__VA_ARGS__}
#define SEC(name)
#define __uint(name, value) int(*name)[value]
#define __type(name, type) type *name
#define __always_inline inline
#define __noinline
#define TAILQ_ENTRY(type)  \
    struct {               \
        struct type *next; \
    }
#define TAILQ_HEAD(name, type) \
    struct name {              \
        struct type *first;    \
    }
#define TAILQ_FIRST(head) ((head)->first)
#define TAILQ_FOREACH(item, head, link) for (item = (head)->first; item; item = item->link.next)
