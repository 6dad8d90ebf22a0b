// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "datapath/pins.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <libgen.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <bpf/bpf.h>
#include <linux/magic.h>

#define BPFFS "/sys/fs/bpf"
#define PINNED_DOT "%2E"

/* bpffs forbids dots in names. No interface name can hold a percent sign. */
static int name_directory(struct pins *pins, const char *root, const char *interface,
                          struct failure *failure)
{
    size_t used = strlen(root);

    pins->lock = -1;
    if (used + 1 + 3 * strlen(interface) >= sizeof(pins->path))
        return failure_set(failure, EX_USAGE, "--pin-dir is too long; give a shorter path");
    memcpy(pins->path, root, used);
    pins->path[used++] = '/';
    for (; *interface; interface++) {
        if (*interface == '.')
            used = (size_t)(stpcpy(pins->path + used, PINNED_DOT) - pins->path);
        else
            pins->path[used++] = *interface;
    }
    pins->path[used] = '\0';
    return 0;
}

static void restore_dots(char *name)
{
    for (char *dot = name; (dot = strstr(dot, PINNED_DOT));) {
        const char *rest = dot + strlen(PINNED_DOT);

        *dot++ = '.';
        memmove(dot, rest, strlen(rest) + 1);
    }
}

/* Judges by the nearest ancestor that exists. */
static bool is_in_bpffs(const char *path)
{
    char copy[PATH_MAX];
    struct statfs info;

    snprintf(copy, sizeof(copy), "%s", path);
    for (char *at = copy;; at = dirname(at)) {
        if (statfs(at, &info) == 0)
            return info.f_type == BPF_FS_MAGIC;
        if (errno != ENOENT || strlen(at) == 1)
            return errno == EACCES; /* making the directory will name that cause */
    }
}

static int ensure_bpffs(const char *root, struct failure *failure)
{
    size_t length = strlen(BPFFS);

    if (is_in_bpffs(root))
        return 0;
    if (strncmp(root, BPFFS, length) != 0 || (root[length] != '/' && root[length] != '\0'))
        return failure_set(failure, EX_USAGE,
                           "%s is not in a BPF file system; mount one with 'mount -t bpf bpf DIR' "
                           "or leave out --pin-dir",
                           root);
    if (mount("bpf", BPFFS, "bpf", MS_NOSUID | MS_NODEV | MS_NOEXEC, "mode=700") == 0)
        return 0;
    return failure_set(failure, errno == EPERM || errno == EACCES ? EX_NOPERM : EX_OSERR,
                       "no BPF file system is at " BPFFS ", and this process cannot mount one "
                       "(%s); have one mounted on the host, and bind it into a container, as with "
                       "'--volume " BPFFS ":" BPFFS "'",
                       strerror(errno));
}

static int make_directories(char *path)
{
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        bool exists = mkdir(path, 0700) == 0 || errno == EEXIST;

        *slash = '/';
        if (!exists)
            return -1;
    }
    return mkdir(path, 0700) == 0 || errno == EEXIST ? 0 : -1;
}

static int cannot_use(const struct pins *pins, struct failure *failure)
{
    if (errno == EROFS)
        return failure_set(failure, EX_OSERR,
                           "cannot use %s: the BPF file system is mounted read-only here; give the "
                           "container or the unit a writable one",
                           pins->path);
    return failure_set(failure, errno == EACCES || errno == EPERM ? EX_NOPERM : EX_OSERR,
                       "cannot use %s: %s; run as its owner, or give another --pin-dir", pins->path,
                       strerror(errno));
}

static int lock_directory(struct pins *pins, struct failure *failure)
{
    pins->lock = open(pins->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (pins->lock < 0)
        return cannot_use(pins, failure);
    if (flock(pins->lock, LOCK_EX | LOCK_NB) == 0)
        return 0;
    pins_close(pins);
    return failure_set(failure, EX_TEMPFAIL,
                       "an agent is already running with %s; stop it first, or give another "
                       "--pin-dir if it serves another namespace",
                       pins->path);
}

/* Needs no descriptor, so it also works after a start that ran out of them. */
static void remove_if_empty(const struct pins *pins)
{
    rmdir(pins_path(pins, PINS_LINKS).text);
    rmdir(pins->path);
}

bool pins_search(const char *root, pins_match_fn *matches, void *context)
{
    DIR *directory = opendir(root);
    struct pins pins = {.lock = -1};
    bool found = false;

    for (struct dirent *entry; directory && !found && (entry = readdir(directory));) {
        int length = snprintf(pins.path, sizeof(pins.path), "%s/%s", root, entry->d_name);

        restore_dots(entry->d_name);
        found = length < (int)sizeof(pins.path) && pins_ifindex(&pins) != 0 &&
                matches(context, &pins, entry->d_name);
    }
    if (directory)
        closedir(directory);
    return found;
}

struct renaming {
    const char *interface;
    int ifindex;
    struct pins *former;
};

/* Whether an agent made the directory while the interface had another name. */
static bool is_former(void *context, const struct pins *pins, const char *interface)
{
    const struct renaming *renaming = context;

    *renaming->former = *pins;
    return strcmp(interface, renaming->interface) != 0 && pins_ifindex(pins) == renaming->ifindex;
}

int pins_follow_rename(const char *root, const char *interface, int ifindex,
                       struct failure *failure)
{
    struct pins own, former;
    int result = 0;

    if (name_directory(&own, root, interface, failure))
        return -1;
    if (!pins_search(root, is_former, &(struct renaming){interface, ifindex, &former}))
        return 0;
    if (lock_directory(&former, failure))
        return -1;
    if (rename(former.path, own.path) != 0)
        result = failure_set(failure, EX_TEMPFAIL,
                             "%s has been renamed, and its maps cannot follow to %s: %s; run "
                             "'mcsnoop detach' with its former name",
                             interface, own.path, strerror(errno));
    pins_close(&former);
    return result;
}

int pins_create(struct pins *pins, const char *root, const char *interface, struct failure *failure)
{
    if (name_directory(pins, root, interface, failure) || ensure_bpffs(root, failure))
        return -1;
    if (make_directories(pins_path(pins, PINS_LINKS).text))
        return cannot_use(pins, failure);
    if (lock_directory(pins, failure) == 0)
        return 0;
    if (failure->exit_code != EX_TEMPFAIL)
        remove_if_empty(pins);
    return -1;
}

int pins_find(struct pins *pins, const char *root, const char *interface, struct failure *failure)
{
    if (name_directory(pins, root, interface, failure))
        return -1;
    /* Outside bpffs the directory is somebody else's, and must not be removed. */
    if (!is_in_bpffs(pins->path) || (access(pins->path, F_OK) != 0 && errno == ENOENT))
        return 0;
    return lock_directory(pins, failure) ? -1 : 1;
}

void pins_close(struct pins *pins)
{
    cleanup_close(&pins->lock);
    pins->lock = -1;
}

static int remove_entry(const char *path, UNUSED const struct stat *info, UNUSED int type,
                        UNUSED struct FTW *position)
{
    remove(path);
    return 0;
}

void pins_remove(const struct pins *pins)
{
    if (pins->lock >= 0 && nftw(pins->path, remove_entry, 4, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) != 0)
        remove_if_empty(pins);
}

struct pin_path pins_path(const struct pins *pins, const char *name)
{
    struct pin_path path;

    snprintf(path.text, sizeof(path.text), "%s/%.*s", pins->path, NAME_MAX, name);
    return path;
}

int pins_replace(const struct pins *pins, const char *name, int fd)
{
    struct pin_path fresh = pins_path(pins, "fresh");

    unlink(fresh.text);
    if (bpf_obj_pin(fd, fresh.text) != 0 || rename(fresh.text, pins_path(pins, name).text) != 0)
        return -errno;
    return 0;
}

int pins_add(const struct pins *pins, const char *name, int fd, struct failure *failure)
{
    int error = pins_replace(pins, name, fd);

    if (!error)
        return 0;
    return failure_set(failure, EX_OSERR,
                       "cannot pin %s/%s: %s; remove what is in the way, or give another --pin-dir",
                       pins->path, name, strerror(-error));
}

bool pins_read_header(const struct pins *pins, struct state_header *header)
{
    AUTO_CLOSE int fd = bpf_obj_get(pins_path(pins, "state").text);
    struct bpf_map_info info = {0};
    uint32_t size = sizeof(info), key = 0;
    AUTO_FREE void *value = NULL;

    if (fd < 0 || bpf_obj_get_info_by_fd(fd, &info, &size) != 0)
        return false;
    if (info.type != BPF_MAP_TYPE_ARRAY || info.value_size < sizeof(*header)) {
        errno = ENOENT;
        return false;
    }
    value = malloc(info.value_size);
    if (!value || bpf_map_lookup_elem(fd, &key, value) != 0)
        return false;
    memcpy(header, value, sizeof(*header));
    return true;
}

int pins_ifindex(const struct pins *pins)
{
    struct state_header header;

    if (!pins_read_header(pins, &header) || header.netns_cookie != pins_netns_cookie())
        return 0;
    return (int)header.ifindex;
}

uint64_t pins_netns_cookie(void)
{
    AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    socklen_t size = sizeof(uint64_t);
    uint64_t cookie = 0;

    getsockopt(fd, SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &size);
    return cookie;
}
