/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* What comes across the internal link: packets on a detour, and the host's own to remote sites. */
#pragma once

#include "forward.h"
#include "fragment.h"

/* The interface by which a VRF's route leads back to a packet's sender, or zero. */
GLOBAL int way_back(struct __sk_buff *skb, const struct packet *p, __u32 table)
{
	struct bpf_fib_lookup route = { .ifindex = inside_ifindex, .tot_len = 1 };

	if (!p)
		return 0;
	route.family = p->route.family;
	__builtin_memcpy(route.ipv6_src, p->route.ipv6_dst, sizeof(route.ipv6_src));
	__builtin_memcpy(route.ipv6_dst, p->route.ipv6_src, sizeof(route.ipv6_dst));
	return look_up_in(skb, &route, table) == BPF_FIB_LKUP_RET_SUCCESS ? route.ifindex : 0;
}

/* Makes the packet an echo reply or an ICMP error. Like the host's packets, it is not counted if it leaves by a port. */
INLINE bool become_answer(struct __sk_buff *skb, const struct packet *p, const struct detour *d, bool *counted)
{
	__u32 ifindex = way_back(skb, p, d->table);

	*counted = ifindex == inside_ifindex;
	if (!ifindex)
		return false;
	return d->task == TASK_ECHO ? make_echo_reply(skb, p) : make_error(skb, p, d, ifindex);
}

INLINE bool become_fragment(struct __sk_buff *skb, const struct packet *p, const struct detour *d)
{
	int lost = d->offset ? 0 : queue_later_fragments(skb, p, d);

	if (lost)
		drop_on_entry(d->table, lost, DROP_ENCAPSULATION_FAILED);
	if (cut_fragment(skb, p, d))
		return true;
	drop_on_entry(d->table, 1, DROP_ENCAPSULATION_FAILED);
	return false;
}

/* Forwards a packet that is one packet, with its final TTL. */
GLOBAL int forward_finished(struct __sk_buff *skb, struct packet *p, __u32 table, __u32 customers, __u32 counted)
{
	struct vrf_context v = enter_vrf(table, counted);
	int action;

	if (!p)
		return TC_ACT_SHOT;
	action = forward(skb, p, &v, customers ? FROM_DETOUR : FROM_PE, NULL);
	count_in(&v);
	return action;
}

INLINE int accept_from_internal(struct __sk_buff *skb, const struct detour *d)
{
	const bool customers = d->task == TASK_SEND || d->task == TASK_FRAGMENT;
	struct packet p = {};
	bool counted = true;

	if (!parse_frame(skb, &p) || p.link_scope)
		return drop_on_entry(d->table, 1, DROP_MALFORMED);
	if (skb->gso_size) /* someone has turned the link's offloads on */
		return drop_on_entry(d->table, p.packets, DROP_ENCAPSULATION_FAILED);
	if (d->task >= TASK_FRAGMENT) {
		if (!(customers ? become_fragment(skb, &p, d) : become_answer(skb, &p, d, &counted)))
			return TC_ACT_SHOT;
		p = (struct packet){};
		if (!parse_frame(skb, &p))
			return drop_on_entry(d->table, 1, DROP_MALFORMED);
	}
	return forward_finished(skb, &p, d->table, customers, counted);
}
