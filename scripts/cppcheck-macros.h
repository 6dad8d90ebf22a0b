// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* Macros from system headers, which cppcheck does not read. */

#define LIBBPF_OPTS(type, name, ...) struct type name = {__VA_ARGS__}
#define SEC(name)
#define __uint(name, value) int(*name)[value]
#define __type(name, type) type *name
#define __always_inline inline
#define __noinline

#define json_object_foreach(object, key, value) while (((key) = next(object, &(value))))
