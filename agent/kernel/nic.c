// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "kernel/nic.h"

#include <sys/ioctl.h>

#include <linux/ethtool.h>
#include <linux/genetlink.h>
#include <linux/sockios.h>

#include "kernel/netlink.h"

/* From linux/netdev.h of Linux 6.3, which is newer than the oldest headers we build with. */
#define NETDEV_FAMILY "netdev"
#define NETDEV_GET_DEVICE 1
#define NETDEV_IFINDEX 1
#define NETDEV_XDP_FEATURES 3
#define XDP_FEATURE_REDIRECT 2
#define XDP_FEATURE_MULTI_BUFFER 32

#define FEATURES_PER_BLOCK 32

/* Any socket takes these requests. */
static bool ask_ethtool(struct mnl_socket *socket, const struct link_port *port, void *command)
{
    struct ifreq request = {.ifr_data = command};

    memcpy(request.ifr_name, port->name, sizeof(request.ifr_name));
    return ioctl(mnl_socket_get_fd(socket), SIOCETHTOOL, &request) == 0;
}

static uint32_t count_features(struct mnl_socket *socket, const struct link_port *port)
{
    struct ethtool_sset_info *sets = calloc(1, sizeof(*sets) + sizeof(*sets->data));
    uint32_t count;

    if (!sets)
        return 0;
    sets->cmd = ETHTOOL_GSSET_INFO;
    sets->sset_mask = 1ULL << ETH_SS_FEATURES;
    count = ask_ethtool(socket, port, sets) ? sets->data[0] : 0;
    free(sets);
    return count;
}

/* Only a feature's name is stable, not its position. */
static bool is_active(const struct ethtool_gstrings *names, const struct ethtool_gfeatures *states,
                      const char *feature)
{
    for (size_t i = 0; i < names->len; i++)
        if (strcmp((const char *)&names->data[i * ETH_GSTRING_LEN], feature) == 0)
            return states->features[i / FEATURES_PER_BLOCK].active >> (i % FEATURES_PER_BLOCK) & 1;
    return false;
}

static void read_features(struct mnl_socket *socket, const struct link_port *port, struct nic *nic)
{
    size_t count = count_features(socket, port), blocks = count / FEATURES_PER_BLOCK + 1;
    struct ethtool_gstrings *names = calloc(1, sizeof(*names) + count * ETH_GSTRING_LEN);
    struct ethtool_gfeatures *states =
        calloc(1, sizeof(*states) + blocks * sizeof(*states->features));

    if (count > 0 && names && states) {
        *names = (struct ethtool_gstrings){.cmd = ETHTOOL_GSTRINGS, .string_set = ETH_SS_FEATURES};
        *states = (struct ethtool_gfeatures){.cmd = ETHTOOL_GFEATURES, .size = (uint32_t)blocks};
        if (ask_ethtool(socket, port, names) && ask_ethtool(socket, port, states)) {
            nic->merges_packets =
                is_active(names, states, "rx-lro") || is_active(names, states, "rx-gro-hw");
            nic->strips_tags = is_active(names, states, "rx-vlan-hw-parse") ||
                               is_active(names, states, "rx-vlan-stag-hw-parse");
            nic->offloads_tags = is_active(names, states, "tx-vlan-hw-insert") ||
                                 is_active(names, states, "tx-vlan-stag-hw-insert");
            nic->offloads_checksums = is_active(names, states, "tx-checksum-ip-generic");
        }
    }
    free(names);
    free(states);
}

struct wanted_number {
    uint16_t attribute;
    uint64_t value;
};

static void take_number(const struct nlmsghdr *message, void *context)
{
    const struct nlattr *table[NETDEV_XDP_FEATURES + 1];
    struct wanted_number *wanted = context;

    netlink_parse(message, GENL_HDRLEN, table, NETDEV_XDP_FEATURES);
    wanted->value = netlink_number(table[wanted->attribute]);
}

/* One attribute of the answer, or 0. */
static uint64_t ask_number(struct mnl_socket *socket, struct netlink_request *request,
                           uint16_t attribute)
{
    struct wanted_number wanted = {attribute, 0};

    netlink_ask(socket, request, take_number, &wanted);
    return wanted.value;
}

static void begin_command(struct netlink_request *request, uint16_t family, uint8_t command)
{
    struct genlmsghdr *header = netlink_begin(request, family, 0, sizeof(*header));

    header->cmd = command;
    header->version = 1;
}

static uint64_t read_xdp_features(struct mnl_socket *socket, const struct link_port *port)
{
    struct netlink_request request;
    uint16_t family;

    begin_command(&request, GENL_ID_CTRL, CTRL_CMD_GETFAMILY);
    mnl_attr_put_strz(&request.header, CTRL_ATTR_FAMILY_NAME, NETDEV_FAMILY);
    family = (uint16_t)ask_number(socket, &request, CTRL_ATTR_FAMILY_ID);
    if (!family)
        return 0;
    begin_command(&request, family, NETDEV_GET_DEVICE);
    mnl_attr_put_u32(&request.header, NETDEV_IFINDEX, (uint32_t)port->ifindex);
    return ask_number(socket, &request, NETDEV_XDP_FEATURES);
}

struct nic nic_inspect(const struct link_port *port)
{
    struct mnl_socket *socket = netlink_open(NETLINK_GENERIC);
    struct ethtool_drvinfo about = {.cmd = ETHTOOL_GDRVINFO};
    struct nic nic = {.merges_packets = true,
                      .strips_tags = true,
                      .offloads_tags = true,
                      .offloads_checksums = true};
    uint64_t xdp_features;

    if (!socket)
        return nic;
    if (ask_ethtool(socket, port, &about))
        memcpy(nic.driver, about.driver, sizeof(nic.driver) - 1);
    read_features(socket, port, &nic);
    xdp_features = read_xdp_features(socket, port);
    nic.multi_buffer_xdp = xdp_features & XDP_FEATURE_MULTI_BUFFER;
    nic.xdp_lacks_redirect = xdp_features && !(xdp_features & XDP_FEATURE_REDIRECT);
    netlink_close(socket);
    return nic;
}

static bool ask_device(int ifindex, unsigned long command, struct ifreq *request)
{
    AUTO_CLOSE int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    return fd >= 0 && if_indextoname((unsigned)ifindex, request->ifr_name) &&
           ioctl(fd, command, request) == 0;
}

bool nic_set_mtu(int ifindex, unsigned mtu)
{
    return ask_device(ifindex, SIOCSIFMTU, &(struct ifreq){.ifr_mtu = (int)mtu});
}

unsigned nic_lower_mtu_for_detaching(int ifindex)
{
    struct link_port port = {.ifindex = ifindex};
    struct ifreq request = {0};
    struct nic nic;

    if (!ask_device(ifindex, SIOCGIFMTU, &request) || request.ifr_mtu <= XDP_SINGLE_BUFFER_MTU)
        return 0;
    memcpy(port.name, request.ifr_name, sizeof(port.name));
    nic = nic_inspect(&port);
    if (strcmp(nic.driver, "virtio_net") != 0 || nic.multi_buffer_xdp ||
        !nic_set_mtu(ifindex, XDP_SINGLE_BUFFER_MTU))
        return 0;
    return (unsigned)request.ifr_mtu;
}
