// SPDX-License-Identifier: GPL-2.0
/* A hello on each core interface, and its answers for the BIFT. */
#include "domain/service.h"

#define HELLO_BUFFER (1 << 20)

static struct domain_service *const service = &domain_service;

static void on_send(struct hello_link *hello, const void *data, size_t len)
{
	struct core_link *link = container_of(hello, struct core_link, hello);
	struct envelope envelope = { hello->addresses.at[0], hello_group(), data, len };

	service->counters.domain_hello_tx += domain_socket_send(&link->socket, &envelope);
}

static void on_changed(struct hello_link *hello)
{
	agent_tables_changed(service->agent);
}

static void on_receive(struct domain_socket *sock, const struct envelope *envelope)
{
	hello_receive(&container_of(sock, struct core_link, socket)->hello, envelope, clock_ms());
}

static struct core_link *link_find(u32 ifindex)
{
	vec_for_each(slot, &service->links)
		if ((*slot)->socket.ifindex == ifindex)
			return *slot;
	return NULL;
}

u16 links_identify(u32 ifindex, const struct addr *gateway)
{
	const struct core_link *link = link_find(ifindex);

	return link ? hello_identify(&link->hello, gateway) : 0;
}

/* False where the port is no place for hellos. */
static bool port_addresses(const struct port *port, struct link_addresses *addresses)
{
	const struct link *link =
		port ? kernel_link(&service->agent->kernel, port->dp.ifindex) : NULL;
	const struct addr *source = link ? link_source(link, AF_INET6) : NULL;

	if (!source || !(port->dp.flags & MRH_PORT_CORE) || !port->running)
		return false;
	*addresses = (struct link_addresses){ .n = 1, .at = { *source } };
	vec_for_each(own, &link->addrs)
		if (!addr_is_v4(&own->addr) && !addr_equal(&own->addr, source) &&
		    addresses->n < HELLO_MAX_ADDRESSES)
			addresses->at[addresses->n++] = own->addr;
	return true;
}

static int link_open(const struct port *port, const struct link_addresses *addresses,
		     struct error *err)
{
	struct core_link *link = xzalloc(sizeof(*link));
	struct addr group = hello_group();
	int error;

	link->hello = (struct hello_link){ &service->domain, on_send, on_changed };
	link->socket = (struct domain_socket){
		.ifindex = port->dp.ifindex,
		.port = HELLO_PORT,
		.hop_limit = HELLO_HOP_LIMIT,
		.buffer = HELLO_BUFFER,
		.counters = &service->counters,
		.receive = on_receive,
	};
	error = domain_socket_open(&link->socket, service->agent->base, &group, 1);
	if (error) {
		free(link);
		return error_set(err, "%s: no hellos, as UDP port %d cannot be used: %s",
				 port->dp.name, HELLO_PORT, strerror(-error));
	}
	hello_start(&link->hello, port->dp.mtu, addresses, clock_ms());
	*vec_push(&service->links) = link;
	return 0;
}

static void link_close(struct core_link **slot, bool goodbye)
{
	struct core_link *link = *slot;

	vec_remove(&service->links, slot);
	if (link->hello.neighbors.n)
		agent_tables_changed(service->agent);
	hello_stop(&link->hello, goodbye);
	domain_socket_close(&link->socket);
	free(link);
}

int links_update(bool announce, struct error *err)
{
	struct link_addresses addresses;
	int result = 0;

	for (u32 i = service->links.n; i--;) {
		const struct port *port =
			agent_port(service->agent, service->links.at[i]->socket.ifindex);

		/* An interface that a reload took out of the core can still tell its neighbors. */
		if (!port_addresses(port, &addresses))
			link_close(&service->links.at[i], !port || port->running);
	}
	vec_for_each(slot, &service->agent->ports) {
		const struct port *port = *slot;
		struct core_link *link = link_find(port->dp.ifindex);

		if (!port_addresses(port, &addresses))
			continue;
		if (!link)
			result = link_open(port, &addresses, err) ?: result;
		else if (announce || link->hello.mtu != min(port->dp.mtu, UINT16_MAX) ||
			 memcmp(&link->hello.addresses, &addresses, sizeof(addresses)) != 0)
			hello_update(&link->hello, port->dp.mtu, &addresses, clock_ms());
	}
	return result;
}

void links_close(bool goodbye)
{
	while (service->links.n)
		link_close(service->links.at, goodbye);
	vec_free(&service->links);
}
