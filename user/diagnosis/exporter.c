// SPDX-License-Identifier: GPL-2.0
/*
 * The `metrics` line, and the HTTP server behind it. Not libevent's evhttp, which in 2.1 limits
 * neither the number of clients nor how long a slow one stays.
 */
#include <event2/bufferevent.h>
#include <event2/listener.h>
#include <unistd.h>

#include "diagnosis/metrics.h"

#define DEFAULT_ADDRESS "127.0.0.1"
#define DEFAULT_PORT 9750
#define MIN_PORT 1024
#define MAX_CLIENTS 8
#define MAX_REQUEST 8192
#define CLIENT_MS 10000

struct metrics_config {
	bool on, per_flow;
	struct addr address;
	u32 port;
};

struct client {
	struct bufferevent *stream;
	struct timer deadline;
};

static struct {
	struct agent *agent;
	struct metrics_config config;
	struct evconnlistener *listener;
	struct client clients[MAX_CLIENTS];
} exporter;

static int metrics_parse(struct statement *s, void *part)
{
	struct metrics_config *config = part;
	bool word = statement_is(s, 1, "on") || statement_is(s, 1, "off");
	int i = 2;

	*config = (struct metrics_config){ .on = !statement_is(s, 1, "off"), .port = DEFAULT_PORT };
	if (!addr_parse(word ? DEFAULT_ADDRESS : s->argv[1], &config->address) ||
	    addr_is_multicast(&config->address) || addr_is_link_local(&config->address))
		return statement_error(s, "say on, off, or an address of this node to listen on");
	if (statement_is(s, i, "port") && i + 1 < s->argc) {
		if (statement_number(s, i + 1, MIN_PORT, UINT16_MAX, &config->port))
			return -1;
		i += 2;
	}
	config->per_flow = statement_is(s, i, "flows");
	return i + config->per_flow == s->argc ? 0 : statement_usage(s);
}

static void metrics_print(const struct config *config, const void *part, FILE *out)
{
	const struct metrics_config *metrics = part;

	if (metrics->on)
		fprintf(out, "metrics %s port %u%s\n", addr_str(&metrics->address), metrics->port,
			metrics->per_flow ? " flows" : "");
}

static const struct keyword metrics_keywords[] = {
	{ "metrics", "on|off|ADDRESS [port PORT] [flows]", 1, 4, true, metrics_parse },
	{},
};

static const struct config_section metrics_section = {
	.keywords = metrics_keywords,
	.size = sizeof(struct metrics_config),
	.print = metrics_print,
};
REGISTER(config_section, metrics_section);

static void client_close(struct client *client)
{
	if (client->stream)
		bufferevent_free(client->stream);
	client->stream = NULL;
	timer_stop(&exporter.agent->timers, &client->deadline);
}

static void client_expired(struct timer *timer, u64 now)
{
	client_close(container_of(timer, struct client, deadline));
}

static void client_ended(struct bufferevent *stream, short what, void *client)
{
	client_close(client);
}

static void client_answered(struct bufferevent *stream, void *client)
{
	client_close(client);
}

static void client_answer(struct client *client, const char *request)
{
	struct evbuffer *out = bufferevent_get_output(client->stream), *body = evbuffer_new();
	bool found = !strncmp(request, "GET /metrics ", strlen("GET /metrics ")) ||
		     !strncmp(request, "GET /metrics?", strlen("GET /metrics?"));

	if (!body) {
		client_close(client);
		return;
	}
	if (found)
		metrics_write(exporter.agent, exporter.config.per_flow, body);
	else
		evbuffer_add_printf(body, "mrhd serves only GET /metrics\n");
	evbuffer_add_printf(
		out,
		"HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
		"Content-Length: %zu\r\nConnection: close\r\n\r\n",
		found ? "200 OK" : "404 Not Found", evbuffer_get_length(body));
	evbuffer_add_buffer(out, body);
	evbuffer_free(body);
	bufferevent_disable(client->stream, EV_READ);
	bufferevent_setcb(client->stream, NULL, client_answered, client_ended, client);
}

static void client_read(struct bufferevent *stream, void *client)
{
	char request[MAX_REQUEST + 1] = "";
	ssize_t len = evbuffer_copyout(bufferevent_get_input(stream), request, MAX_REQUEST);

	if (strstr(request, "\r\n\r\n") || strstr(request, "\n\n"))
		client_answer(client, request);
	else if (len == MAX_REQUEST)
		client_close(client);
}

/* The oldest client makes way, so that those who stall cannot keep a scraper out. */
static struct client *client_make_room(void)
{
	struct client *oldest = exporter.clients;

	for (struct client *c = exporter.clients; c < exporter.clients + MAX_CLIENTS; c++) {
		if (!c->stream)
			return c;
		if (c->deadline.when < oldest->deadline.when)
			oldest = c;
	}
	client_close(oldest);
	return oldest;
}

static void client_accept(struct evconnlistener *listener, int fd, struct sockaddr *peer, int len,
			  void *data)
{
	struct client *client = client_make_room();

	client->stream = bufferevent_socket_new(exporter.agent->base, fd, BEV_OPT_CLOSE_ON_FREE);
	if (!client->stream) {
		close(fd);
		return;
	}
	bufferevent_setcb(client->stream, client_read, NULL, client_ended, client);
	bufferevent_setwatermark(client->stream, EV_READ, 0, MAX_REQUEST);
	bufferevent_enable(client->stream, EV_READ);
	client->deadline.fire = client_expired;
	timer_set(&exporter.agent->timers, &client->deadline, clock_ms() + CLIENT_MS);
}

/* Returns the socket, or -1 with @err set. The address may come to exist later. */
static int socket_bind(const struct metrics_config *config, struct error *err)
{
	struct sockaddr_in6 v6 = { AF_INET6, htons(config->port), 0, config->address.in6 };
	struct sockaddr_in v4 = { AF_INET, htons(config->port), { config->address.words[3] } };
	bool is_v4 = addr_is_v4(&config->address);
	int fd = socket(addr_family(&config->address), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
			0);
	int on = 1, reason;

	if (fd >= 0 && !setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) &&
	    !setsockopt(fd, IPPROTO_IP, IP_FREEBIND, &on, sizeof(on)) &&
	    !bind(fd, is_v4 ? (void *)&v4 : (void *)&v6, is_v4 ? sizeof(v4) : sizeof(v6)))
		return fd;
	reason = errno;
	if (fd >= 0)
		close(fd);
	error_format(err, "metrics: cannot listen on %s port %u: %s; choose another port",
		     addr_str(&config->address), config->port, strerror(reason));
	return -1;
}

static void exporter_stop(struct agent *agent, bool goodbye)
{
	for (int i = 0; i < MAX_CLIENTS; i++)
		client_close(&exporter.clients[i]);
	if (exporter.listener)
		evconnlistener_free(exporter.listener);
	exporter.listener = NULL;
}

static int exporter_start(struct agent *agent, struct error *err)
{
	int fd;

	exporter.agent = agent;
	exporter.config = *(struct metrics_config *)config_part(agent->config, &metrics_section);
	if (!exporter.config.on)
		return 0;
	fd = socket_bind(&exporter.config, err);
	if (fd < 0)
		return -1;
	exporter.listener = evconnlistener_new(agent->base, client_accept, NULL,
					       LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC,
					       2 * MAX_CLIENTS, fd);
	if (exporter.listener)
		return 0;
	error_format(err, "metrics: cannot listen: %s", strerror(errno));
	close(fd);
	return -1;
}

static int exporter_accepts(struct agent *agent, const struct config *next, struct error *err)
{
	const struct metrics_config *config = config_part(next, &metrics_section);
	int fd;

	/* On its present port, the exporter would only be in its own way. */
	if (!config->on || (exporter.listener && config->port == exporter.config.port))
		return 0;
	fd = socket_bind(config, err);
	return fd < 0 ? -1 : close(fd);
}

static void exporter_reload(struct agent *agent)
{
	const struct metrics_config *next = config_part(agent->config, &metrics_section);
	struct error err;

	if (exporter.listener && next->on && next->port == exporter.config.port &&
	    addr_equal(&next->address, &exporter.config.address)) {
		exporter.config = *next;
		return;
	}
	exporter_stop(agent, false);
	if (exporter_start(agent, &err))
		log_error("%s", err.text);
}

static const struct service metrics_exporter = {
	.start = exporter_start,
	.accepts = exporter_accepts,
	.reload = exporter_reload,
	.stop = exporter_stop,
};
REGISTER(service, metrics_exporter);
