// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
#include "datapath/xdp_choice.h"

static bool has_driver(const struct nic *nic, const char *const drivers[], size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (strcmp(nic->driver, drivers[i]) == 0)
            return true;
    return false;
}

/* To netlink these look like physical NICs. XDP costs them offloads, queues or jumbo frames. */
static bool is_hypervisors_nic(const struct nic *nic)
{
    static const char *const drivers[] = {"virtio_net", "vmxnet3", "hv_netvsc", "vif",
                                          "ena",        "gve",     "mana"};

    return has_driver(nic, drivers, ARRAY_SIZE(drivers));
}

/* Such a driver drops what the program redirects. The list is for kernels that do not tell, and for
 * nfp, which declares a redirect that only its AF_XDP queues have. */
static bool cannot_redirect(const struct nic *nic)
{
    static const char *const drivers[] = {"ixgbevf", "nicvf", "nfp", "nfp_netvf"};

    return nic->xdp_lacks_redirect || has_driver(nic, drivers, ARRAY_SIZE(drivers));
}

bool xdp_may_be_native(enum hook_choice hook, const struct link_port *port)
{
    /* Native XDP on a bond runs on its members, under their indexes. */
    if (hook == HOOK_CHOICE_XDP)
        return strcmp(port->link_type, "bond") != 0;
    return hook == HOOK_CHOICE_AUTO && port->link_type[0] == '\0';
}

static const char *find_obstacle(enum hook_choice hook, const struct link_port *port,
                                 const struct nic *nic)
{
    if (hook == HOOK_CHOICE_AUTO) {
        if (nic->driver[0] == '\0')
            return "its driver is unknown";
        if (is_hypervisors_nic(nic))
            return "native XDP would slow down a virtual NIC";
        if (nic->merges_packets)
            return "native XDP would turn off its LRO or hardware GRO";
    }
    /* Not left to the driver: some accept a larger MTU later, and then drop the long frames. */
    if (port->mtu > XDP_SINGLE_BUFFER_MTU && !nic->multi_buffer_xdp)
        return "its MTU needs multi-buffer XDP, which the driver does not declare";
    return NULL;
}

struct xdp_choice xdp_choose(enum hook_choice hook, const struct link_port *port,
                             const struct nic *nic)
{
    if (xdp_may_be_native(hook, port)) {
        const char *obstacle = find_obstacle(hook, port, nic);

        return (struct xdp_choice){obstacle ? XDP_MODE_NONE : XDP_MODE_NATIVE, obstacle};
    }
    if (hook == HOOK_CHOICE_XDP || hook == HOOK_CHOICE_XDP_GENERIC)
        return (struct xdp_choice){XDP_MODE_GENERIC, NULL};
    return (struct xdp_choice){XDP_MODE_NONE, NULL};
}

struct xdp_reach xdp_reach(const struct link_port *port, const struct nic *nic,
                           const struct nic *peer)
{
    bool veth = strcmp(port->link_type, "veth") == 0;

    if (!veth && port->link_type[0] != '\0')
        return (struct xdp_reach){XDP_ROLE_NONE, "XDP handles the streams of NICs and veths only"};
    if (nic->strips_tags)
        return (struct xdp_reach){XDP_ROLE_NONE,
                                  "the device hides VLAN tags from XDP; turn off its rxvlan and "
                                  "rx-vlan-stag-hw-parse with ethtool -K"};
    /* A veth hands over what its far end has left undone. */
    if (veth && peer->offloads_tags)
        return (struct xdp_reach){XDP_ROLE_NONE,
                                  "the veth's far end may hide VLAN tags from XDP; it must be in "
                                  "this namespace, with txvlan and tx-vlan-stag-hw-insert off"};
    if (veth && peer->offloads_checksums)
        return (struct xdp_reach){XDP_ROLE_DROPS, "the veth's far end leaves checksums unfinished; "
                                                  "turn off its tx offload with ethtool -K"};
    if (cannot_redirect(nic))
        return (struct xdp_reach){XDP_ROLE_DROPS, "the driver's XDP cannot send to other devices"};
    /* Of these, virtio-net alone is known to show XDP no such packet. */
    if (is_hypervisors_nic(nic) && strcmp(nic->driver, "virtio_net") != 0)
        return (struct xdp_reach){XDP_ROLE_DROPS, "the hypervisor may leave checksums unfinished"};
    return (struct xdp_reach){XDP_ROLE_FORWARDS, NULL};
}
