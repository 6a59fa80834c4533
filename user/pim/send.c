// SPDX-License-Identifier: GPL-2.0
/* Hands finished messages to the sockets, and datagrams to the data plane. */
#include "pim/send.h"

/* Sends what pim->out holds. */
bool pim_send(struct pim *pim, u32 ifindex, const struct addr *from, const struct addr *to,
	      u8 tclass)
{
	struct pim_packet packet = { ifindex, *from, *to, tclass, pim->out.data, pim->out.len };
	bool sent;

	pim_finish(&pim->out, from, to);
	sent = pim->ops->send(pim, &packet);
	pim->counters[sent ? PIMC_TX : PIMC_TX_FAILED]++;
	return sent;
}

void pim_link_send(struct pim_link *link, u8 tclass)
{
	struct addr to = pim_all_routers(link->family);

	pim_send(link->pim, link->port->ifindex, &link->addr, &to, tclass);
}

u32 pim_link_room(const struct pim_link *link)
{
	return min(link->port->mtu, PIM_MAX_LEN) - pim_ip_header_len(link->family);
}

bool pim_zone_reaches(const struct pim_zone *zone, const struct pim_link *link)
{
	return link->family == addr_family(&zone->bsr) && link->neighbors &&
	       !pim_zone_is_bounded(zone, link);
}

void pim_bootstrap_send(struct pim_link *link, const u8 *data, u32 len, u8 flags)
{
	struct pim_buffer *b = &link->pim->out;

	pim_begin(b, PIM_BOOTSTRAP, flags);
	pim_put_bytes(b, data + PIM_HEADER_LEN, len - PIM_HEADER_LEN);
	pim_link_send(link, PIM_TCLASS);
}

void pim_inject(struct pim *pim, u32 input, const void *packet, u32 len)
{
	struct dataplane *dp = pim->flows->dp;

	flows_commit(pim->flows);
	if (dp->ops->inject(dp, input, packet, len))
		pim->counters[PIMC_TX_FAILED]++;
}
