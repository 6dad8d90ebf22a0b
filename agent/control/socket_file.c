// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "control/socket_file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <limits.h>
#include <stdbool.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "base/util.h"
#include "control/socket_path.h"

#define LISTEN_BACKLOG 128
#define ID_DIGITS 16

static bool is_dead(const char *run_dir, const char *name)
{
    AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    char path[PATH_MAX];

    return fd >= 0 && snprintf(path, sizeof(path), "%s/%s", run_dir, name) < (int)sizeof(path) &&
           socket_path_connect(fd, path) == -ECONNREFUSED;
}

void socket_file_remove_stale(const char *run_dir)
{
    DIR *directory = opendir(run_dir);

    if (!directory)
        return;
    for (const struct dirent *entry; (entry = readdir(directory));)
        if (strspn(entry->d_name, "0123456789abcdef") == ID_DIGITS &&
            strcmp(entry->d_name + ID_DIGITS, AGENT_SOCKET_SUFFIX) == 0 &&
            is_dead(run_dir, entry->d_name))
            unlinkat(dirfd(directory), entry->d_name, 0);
    closedir(directory);
}

/* The file gets its suffix only once it listens, or another agent could take it for stale. */
static int start_listening(struct socket_file *file, const char *run_dir, const char *id)
{
    char path[PATH_MAX];
    int error;

    if (snprintf(path, sizeof(path), "%s/%s", run_dir, id) >= (int)sizeof(path))
        return -ENAMETOOLONG;
    file->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    /* The file takes its mode from the socket, so it is never open to others. */
    if (file->fd < 0 || fchmod(file->fd, S_IRUSR | S_IWUSR) < 0)
        return -errno;
    error = socket_path_bind(file->fd, path);
    if (error < 0)
        return error;
    snprintf(file->name, sizeof(file->name), "%s" AGENT_SOCKET_SUFFIX, id);
    if (listen(file->fd, LISTEN_BACKLOG) == 0 &&
        renameat(file->directory, id, file->directory, file->name) == 0)
        return 0;
    error = -errno;
    unlink(path);
    return error;
}

int socket_file_open(struct socket_file *file, const char *run_dir)
{
    char id[ID_DIGITS + 1];
    uint64_t number;

    *file = (struct socket_file){.fd = -1, .directory = -1};
    if (mkdir(run_dir, 0755) < 0 && errno != EEXIST)
        return -errno;
    file->directory = open(run_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    /* Process ids repeat among containers that share the directory. */
    if (file->directory < 0 || getrandom(&number, sizeof(number), GRND_INSECURE) < 0)
        return -errno;
    socket_file_remove_stale(run_dir);
    snprintf(id, sizeof(id), "%016" PRIx64, number);
    return start_listening(file, run_dir, id);
}

int socket_file_link(const struct socket_file *file, const char *interface)
{
    char name[NAME_MAX + 1];

    if (snprintf(name, sizeof(name), "%s" BRIDGE_SOCKET_SUFFIX, interface) >= (int)sizeof(name))
        return -ENAMETOOLONG;
    if (unlinkat(file->directory, name, 0) < 0 && errno != ENOENT)
        return -errno;
    return linkat(file->directory, file->name, file->directory, name, 0) < 0 ? -errno : 0;
}

static void unlink_if_ours(const struct socket_file *file, const char *name)
{
    struct stat own, other;

    if (fstatat(file->directory, file->name, &own, 0) == 0 &&
        fstatat(file->directory, name, &other, AT_SYMLINK_NOFOLLOW) == 0 &&
        own.st_ino == other.st_ino)
        unlinkat(file->directory, name, 0);
}

void socket_file_unlink(const struct socket_file *file, const char *interface)
{
    char name[NAME_MAX + 1];

    snprintf(name, sizeof(name), "%s" BRIDGE_SOCKET_SUFFIX, interface);
    unlink_if_ours(file, name);
}

void socket_file_close(struct socket_file *file)
{
    DIR *directory = file->directory < 0 ? NULL : fdopendir(file->directory);

    if (directory) {
        for (const struct dirent *entry; (entry = readdir(directory));)
            if (fnmatch("*" BRIDGE_SOCKET_SUFFIX, entry->d_name, 0) == 0)
                unlink_if_ours(file, entry->d_name);
        unlinkat(file->directory, file->name, 0);
        closedir(directory);
    } else {
        cleanup_close(&file->directory);
    }
    cleanup_close(&file->fd);
}
