// SPDX-License-Identifier: GPL-2.0
/* Follows the interfaces that run PIM, and starts and stops their IPv4 and IPv6 links. */
#include "pim/input.h"
#include "pim/pim.h"

/* A link that comes up waits this long for other routers' Hellos before it acts as the DR. */
#define LISTEN_MS 400
#define MIN_MTU 128

static void listening_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, listening);

	link->pim->now = now;
	pim_link_reconsider(link);
}

void pim_link_configure(struct pim_link *link)
{
	link->port->priority = pim_priority_on(&link->pim->settings, link->port->name);
	pim_neighbors_filter(link);
	pim_hello_now(link);
	pim_link_reconsider(link);
}

static void link_start(struct pim_link *link, const struct addr *addr)
{
	link->up = true;
	link->up_since = link->pim->now;
	link->addr = *addr;
	link->generation = pim_random(link->pim, 0, UINT32_MAX);
	link->listening.fire = listening_fire;
	timer_set(link->pim->timers, &link->listening, link->pim->now + LISTEN_MS);
	pim_link_recall(link);
	pim_link_configure(link);
	/* A link that has just come up often loses the first Hello, so a second one follows. */
	pim_hello_soon(link);
}

static void link_stop(struct pim_link *link, bool goodbye)
{
	if (!link->up)
		return;
	pim_link_remember(link);
	pim_entries_leave(link);
	if (goodbye) {
		pim_asserts_flush(link);
		pim_joins_flush(link);
		pim_hello_send(link, 0);
	}
	pim_neighbors_drop(link);
	pim_outsiders_drop(link);
	pim_joins_drop(link);
	pim_asserts_drop(link);
	timer_stop(link->pim->timers, &link->hello);
	timer_stop(link->pim->timers, &link->listening);
	timer_stop(link->pim->timers, &link->assert_refresh);
	link->up = link->is_dr = link->hello_owed = false;
	pim_sweep(link->pim);
}

/* Copies the interface's other addresses of this family. Returns whether they changed. */
static bool own_secondaries_set(struct pim_link *link, const struct link *state,
				const struct addr *primary)
{
	u32 before = link->secondaries.n, n = 0;
	bool changed = false;

	vec_for_each(own, &state->addrs) {
		if (addr_family(&own->addr) != link->family || addr_equal(&own->addr, primary))
			continue;
		if (n == link->secondaries.n)
			*vec_push(&link->secondaries) = addr_any;
		changed |= !addr_equal(&link->secondaries.at[n], &own->addr);
		link->secondaries.at[n++] = own->addr;
	}
	link->secondaries.n = n;
	return changed || n != before;
}

/* A link runs while its interface has an address of its family. A new address restarts it. */
static void link_follow(struct pim_link *link, const struct link *state)
{
	bool usable = state->running && state->mtu >= MIN_MTU;
	const struct addr *addr = usable ? link_source(state, link->family) : NULL;

	if (!addr || !addr_equal(addr, &link->addr))
		link_stop(link, usable);
	if (addr && own_secondaries_set(link, state, addr) && link->up)
		pim_hello_soon(link);
	if (addr && !link->up)
		link_start(link, addr);
}

static struct pim_port *port_new(struct pim *pim, u32 ifindex)
{
	struct pim_port *port;
	u8 slot = 0;

	while (pim_is_port(slot) && pim->ports[slot])
		slot++;
	if (!pim_is_port(slot))
		return NULL;
	port = pim->ports[slot] = xzalloc(sizeof(*port));
	port->slot = slot;
	port->ifindex = ifindex;
	port->links[0] = (struct pim_link){ pim, port, AF_INET };
	port->links[1] = (struct pim_link){ pim, port, AF_INET6 };
	pim->n_ports++;
	pim_role_changed(pim);
	return port;
}

void pim_port_set(struct pim *pim, const struct link *link, u64 now)
{
	u8 slot = pim_slot(pim, link->ifindex);
	struct pim_port *port;

	pim->now = now;
	port = pim_is_port(slot) ? pim->ports[slot] : port_new(pim, link->ifindex);
	if (!port)
		return;
	strscpy(port->name, link->name, sizeof(port->name));
	port->mtu = max(link->mtu, MIN_MTU);
	for (u32 i = 0; i < ARRAY_SIZE(port->links); i++)
		link_follow(&port->links[i], link);
	pim_settle(pim);
}

void pim_port_free(struct pim *pim, struct pim_port *port, bool goodbye)
{
	for (u32 i = 0; i < ARRAY_SIZE(port->links); i++) {
		link_stop(&port->links[i], goodbye);
		vec_free(&port->links[i].secondaries);
	}
	/* Settling withdraws the port's wants, and needs the slot to find the interface. */
	pim_settle(pim);
	pim->ports[port->slot] = NULL;
	pim->n_ports--;
	free(port);
}

void pim_port_remove(struct pim *pim, u32 ifindex, u64 now)
{
	u8 slot = pim_slot(pim, ifindex);

	if (!pim_is_port(slot))
		return;
	pim->now = now;
	pim_port_free(pim, pim->ports[slot], true);
	pim_role_changed(pim);
}
