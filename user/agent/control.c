// SPDX-License-Identifier: GPL-2.0
/*
 * The control socket's clients. Any user may ask, so root and the rest each have their own share
 * of connections and memory, and the rest get at most a quarter of the agent's time.
 */
#include <event2/buffer.h>
#include <unistd.h>
#include <utlist.h>

#include "agent/private.h"
#include "lib/rendezvous.h"

#define STALL_SECONDS 10
#define ACCEPTS_PER_TURN 16
#define ACCEPT_PAUSE_MS 100 /* with no descriptor left */
#define READ_SIZE 4096
#define REST_PER_WORK 3

struct share {
	u32 max_clients;
	size_t max_request;
	size_t max_unsent;	/* before another reply is made */
	struct client *clients; /* the oldest first */
	u32 n;
};

struct client {
	struct control *control;
	struct share *share;
	int fd;
	enum {
		CLIENT_ASKING,
		CLIENT_WAITING,
		CLIENT_ANSWERED
	} state;
	struct event *event;
	struct evbuffer *buffer; /* the request, then the reply */
	struct client *prev, *next;
};

struct control {
	struct agent *agent;
	int fd;
	struct event *acceptable;
	struct timer pause, turn;
	u64 next_turn; /* for those who are not root */
	struct share root, others;
};

static void client_free(struct client *client)
{
	DL_DELETE(client->share->clients, client);
	client->share->n--;
	event_free(client->event);
	evbuffer_free(client->buffer);
	close(client->fd);
	free(client);
}

static void client_drop(struct client *client)
{
	client->control->agent->private->counters.control_dropped++;
	client_free(client);
}

static void on_client(evutil_socket_t fd, short what, void *data);

static void client_await(struct client *client, short what)
{
	event_del(client->event);
	event_assign(client->event, client->control->agent->base, client->fd, what | EV_PERSIST,
		     on_client, client);
	event_add(client->event, &(struct timeval){ STALL_SECONDS });
}

static void client_write(struct client *client)
{
	if (evbuffer_write(client->buffer, client->fd) < 0 && errno != EAGAIN)
		client_drop(client);
	else if (!evbuffer_get_length(client->buffer))
		client_free(client);
}

/* Drops the clients that have been slowest to take their replies. */
static void share_make_room(struct share *share)
{
	struct client *client, *next;
	size_t unsent = 0;

	DL_FOREACH(share->clients, client)
		if (client->state == CLIENT_ANSWERED)
			unsent += evbuffer_get_length(client->buffer);
	DL_FOREACH_SAFE(share->clients, client, next) {
		if (unsent <= share->max_unsent || client->state != CLIENT_ANSWERED)
			continue;
		unsent -= evbuffer_get_length(client->buffer);
		client_drop(client);
	}
}

/* The reply shows all that happened before the request, and comes after all that it changed. */
static void client_answer(struct client *client)
{
	struct control *control = client->control;
	struct evbuffer *request = client->buffer;
	size_t len = evbuffer_get_length(request);

	share_make_room(client->share);
	kernel_poll(&control->agent->kernel);
	agent_settle(control->agent);
	client->buffer = evbuffer_new();
	command_answer(control->agent, len ? (char *)evbuffer_pullup(request, -1) : "", len,
		       client->share == &control->root, client->buffer);
	agent_settle(control->agent);
	evbuffer_free(request);
	client->state = CLIENT_ANSWERED;
	client_await(client, EV_WRITE);
	client_write(client);
}

static void on_turn(struct timer *timer, u64 now)
{
	struct control *control = container_of(timer, struct control, turn);
	u64 start = clock_ms(), end;
	struct client *client;

	LL_SEARCH_SCALAR(control->others.clients, client, state, CLIENT_WAITING);
	if (!client)
		return;
	client_answer(client);
	end = clock_ms();
	control->next_turn = end + 1 + (end - start) * REST_PER_WORK;
	timer_set(&control->agent->timers, timer, control->next_turn);
}

static void client_refuse(struct client *client)
{
	evbuffer_drain(client->buffer, evbuffer_get_length(client->buffer));
	evbuffer_add_printf(client->buffer, "{\"error\":\"a request has at most %zu bytes\"}\n",
			    client->share->max_request);
	evbuffer_write(client->buffer, client->fd);
	client_drop(client);
}

/* A request ends with a newline, or with the client's half of the connection. */
static void client_read(struct client *client)
{
	struct control *control = client->control;
	char text[READ_SIZE], *end;
	ssize_t len = read(client->fd, text, sizeof(text));

	if (len < 0 && errno == EAGAIN)
		return;
	if (len < 0 || (!len && !evbuffer_get_length(client->buffer))) {
		client_free(client);
		return;
	}
	end = memchr(text, '\n', len);
	evbuffer_add(client->buffer, text, end ? end - text : len);
	if (evbuffer_get_length(client->buffer) > client->share->max_request) {
		client_refuse(client);
	} else if (len && !end) {
		return;
	} else if (client->share == &control->root) {
		client_answer(client);
	} else {
		client->state = CLIENT_WAITING;
		event_del(client->event);
		timer_set(&control->agent->timers, &control->turn, control->next_turn);
	}
}

static void on_client(evutil_socket_t fd, short what, void *client)
{
	if (what & EV_READ)
		client_read(client);
	else if (what & EV_WRITE)
		client_write(client);
	else
		client_drop(client);
}

static void client_new(struct control *control, int fd)
{
	struct share *share = rendezvous_trusts(fd) ? &control->root : &control->others;
	struct client *client = xzalloc(sizeof(*client));

	if (share->n == share->max_clients)
		client_drop(share->clients);
	client->control = control;
	client->share = share;
	client->fd = fd;
	client->buffer = evbuffer_new();
	client->event = event_new(control->agent->base, fd, 0, on_client, client);
	DL_APPEND(share->clients, client);
	share->n++;
	client_await(client, EV_READ);
}

static void on_acceptable(evutil_socket_t listener, short what, void *data)
{
	struct control *control = data;

	for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
		int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

		if (fd >= 0) {
			client_new(control, fd);
			continue;
		}
		if (errno != EAGAIN) {
			event_del(control->acceptable);
			timer_set(&control->agent->timers, &control->pause,
				  clock_ms() + ACCEPT_PAUSE_MS);
		}
		break;
	}
}

static void on_pause_over(struct timer *timer, u64 now)
{
	event_add(container_of(timer, struct control, pause)->acceptable, NULL);
}

struct control *control_open(struct agent *agent, struct error *err)
{
	int fd = rendezvous_listen(err);
	struct control *control;

	if (fd < 0)
		return NULL;
	control = xzalloc(sizeof(*control));
	*control = (struct control){
		.agent = agent,
		.fd = fd,
		.acceptable =
			event_new(agent->base, fd, EV_READ | EV_PERSIST, on_acceptable, control),
		.pause.fire = on_pause_over,
		.turn.fire = on_turn,
		.root = { 128, CONFIG_MAX_LINE, 64 << 20 },
		.others = { 32, 4096, 4 << 20 },
	};
	event_add(control->acceptable, NULL);
	return control;
}

void control_close(struct control *control)
{
	if (!control)
		return;
	while (control->root.clients)
		client_free(control->root.clients);
	while (control->others.clients)
		client_free(control->others.clients);
	event_free(control->acceptable);
	close(control->fd);
	free(control);
}
