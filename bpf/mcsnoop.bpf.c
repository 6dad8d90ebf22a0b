// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
/* The programs. "Ingress" is the way into the bridge and "egress" the way out, so on the
 * bridge device itself each sits on the opposite TC hook.
 *
 * The larger steps are global functions, which the verifier checks once and on their own. It takes
 * their pointer arguments to be possibly NULL, hence the tests that no caller can fail. */

#include "decide/explain.h"
#include "forward/tc.h"
#include "forward/tunnel.h"
#include "forward/writer.h"
#include "forward/xdp.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

/* Drivers take a jumbo MTU only with a multi-buffer program. */
SEC("xdp.frags")
int mcsnoop_xdp(struct xdp_md *context)
{
    return run_xdp(context, true);
}

/* Generic XDP needs none, and is better off without: see hides_ethernet_header(). */
SEC("xdp")
int mcsnoop_generic(struct xdp_md *context)
{
    return run_xdp(context, false);
}

SEC("tc")
int mcsnoop_ingress(struct __sk_buff *skb)
{
    return run_ingress(skb);
}

SEC("tc")
int mcsnoop_egress(struct __sk_buff *skb)
{
    return run_egress(skb);
}

SEC("tc")
int mcsnoop_tun_in(struct __sk_buff *skb)
{
    return run_tunnel(skb, true);
}

SEC("tc")
int mcsnoop_tun_out(struct __sk_buff *skb)
{
    return run_tunnel(skb, false);
}

/* These are never attached: the agent runs them. */

SEC("tc")
int mcsnoop_write(struct __sk_buff *skb __attribute__((unused)))
{
    return write_batch();
}

SEC("tc")
int mcsnoop_explain(struct __sk_buff *skb __attribute__((unused)))
{
    struct inquiry *inquiry = entry_at(&inquiries, 0);

    if (inquiry)
        answer_inquiry(inquiry);
    return 0;
}

SEC("tc")
int mcsnoop_route(struct __sk_buff *skb __attribute__((unused)))
{
    return answer_route_inquiry();
}
