// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* bind and connect for a Unix socket whose path may be longer than sun_path. */
#pragma once

/* Both return 0 or a negative errno. */
int socket_path_bind(int fd, const char *path);
int socket_path_connect(int fd, const char *path);
