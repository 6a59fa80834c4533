// SPDX-License-Identifier: GPL-2.0
/*
 * A client of the control socket or of the metrics port, which the first byte chooses. The second
 * says in how many pieces the rest is written. The agent must then answer whole or not at all, and
 * hang up.
 */
#include <event2/buffer.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <unistd.h>

#include "fuzz.h"
#include "lib/rendezvous.h"
#include "whole_agent.h"

#define MAX_PIECES 8
#define MAX_TURNS 100000

static struct agent agent;

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	signal(SIGPIPE, SIG_IGN);
	whole_agent_start(&agent);
	return 0;
}

static int metrics_connect(void)
{
	struct sockaddr_in to = { AF_INET,
				  htons(WHOLE_AGENT_METRICS_PORT),
				  { htonl(INADDR_LOOPBACK) } };
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	must(fd >= 0 && !connect(fd, (struct sockaddr *)&to, sizeof(to)));
	must(!evutil_make_socket_nonblocking(fd));
	must(!setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int)));
	return fd;
}

static void turn(void)
{
	event_base_loop(agent.base, EVLOOP_ONCE | EVLOOP_NONBLOCK);
}

static void converse(int fd, const u8 *data, size_t size, u32 pieces, struct evbuffer *reply)
{
	for (; size; pieces--) {
		size_t len = (size + pieces - 1) / pieces;

		if (write(fd, data, len) < 0)
			break;
		data += len;
		size -= len;
		turn();
	}
	/* An HTTP client that has closed its half is owed nothing, so the answer gets a turn first.
	 */
	turn();
	shutdown(fd, SHUT_WR);
	for (int i = 0;; i++) {
		int len = evbuffer_read(reply, fd, -1);

		if (!len || (len < 0 && errno != EAGAIN))
			return;
		must(i < MAX_TURNS);
		turn();
	}
}

static void check_http(const char *reply)
{
	const char *length = strstr(reply, "Content-Length: "), *body = strstr(reply, "\r\n\r\n");

	must(!strncmp(reply, "HTTP/1.1 ", strlen("HTTP/1.1 ")) && length && body);
	must(strlen(body + 4) <= strtoul(length + strlen("Content-Length: "), NULL, 10));
}

static void check_json(const char *reply)
{
	json_t *value = json_loads(reply, JSON_REJECT_DUPLICATES, NULL);

	must(json_is_object(value));
	json_decref(value);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	struct evbuffer *reply;
	struct error err;
	bool http;
	int fd;

	if (size < 2)
		return 0;
	http = data[0] & 1;
	fd = http ? metrics_connect() : rendezvous_connect(&err);
	must(fd >= 0);
	reply = evbuffer_new();
	converse(fd, data + 2, size - 2, 1 + data[1] % MAX_PIECES, reply);
	close(fd);
	if (evbuffer_get_length(reply)) {
		evbuffer_add(reply, "", 1);
		(http ? check_http : check_json)((char *)evbuffer_pullup(reply, -1));
	}
	evbuffer_free(reply);
	whole_agent_reset(&agent);
	return 0;
}
