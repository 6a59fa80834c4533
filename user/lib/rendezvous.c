// SPDX-License-Identifier: GPL-2.0
#include <stdio.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "lib/rendezvous.h"

#define NAME "mrh"
#define BACKLOG 1024
#define BUSY_TRIES 100 /* where a listener's queue is full */
#define BUSY_PAUSE_US 20000
#define UNIX_LISTENING 0x10000 /* in the flags of /proc/net/unix */

bool rendezvous_trusts(int fd)
{
	struct ucred peer;
	socklen_t len = sizeof(peer);

	return !getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &len) &&
	       (!peer.uid || peer.uid == geteuid());
}

/* Returns the socket, or -errno; -EPERM for a listener that is not to be trusted. */
static int socket_at(const char *name, bool server)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0), error = 0;
	socklen_t len = offsetof(struct sockaddr_un, sun_path) + 1 + strlen(name);
	struct sockaddr_un address = { .sun_family = AF_UNIX };

	if (fd < 0)
		return -errno;
	strscpy(address.sun_path + 1, name, sizeof(address.sun_path) - 1);
	if (server ? bind(fd, (struct sockaddr *)&address, len) || listen(fd, BACKLOG) :
		     connect(fd, (struct sockaddr *)&address, len))
		error = -errno;
	else if (!server && !rendezvous_trusts(fd))
		error = -EPERM;
	if (error)
		close(fd);
	return error ?: fd;
}

/* Tries the usual name, then the others. Returns the socket, -EAGAIN if one is busy, or -ENOENT. */
static int find_agent(void)
{
	int fd = socket_at(NAME, false);
	bool busy = fd == -EAGAIN;
	FILE *sockets = fd < 0 ? fopen("/proc/net/unix", "re") : NULL;
	char line[256], flags[16], name[64];

	while (sockets && fd < 0 && fgets(line, sizeof(line), sockets)) {
		if (sscanf(line, "%*s %*s %*s %15s %*s %*s %*s @%63s", flags, name) != 2 ||
		    !(strtoul(flags, NULL, 16) & UNIX_LISTENING) ||
		    strncmp(name, NAME ".", sizeof(NAME)) != 0)
			continue;
		fd = socket_at(name, false);
		busy |= fd == -EAGAIN;
	}
	if (sockets)
		fclose(sockets);
	return fd >= 0 ? fd : busy ? -EAGAIN : -ENOENT;
}

int rendezvous_connect(struct error *err)
{
	int fd = find_agent();

	for (int i = 0; i < BUSY_TRIES && fd == -EAGAIN; i++) {
		usleep(BUSY_PAUSE_US);
		fd = find_agent();
	}
	if (fd == -EAGAIN)
		return error_set(err,
				 "the agent takes no connections; see whether mrhd is stopped");
	if (fd < 0)
		return error_set(err, "no agent runs in this network namespace; start mrhd");
	return fd;
}

int rendezvous_listen(struct error *err)
{
	int other = rendezvous_connect(err), fd;
	char name[32];
	u64 nonce = 0;

	fd = other < 0 ? socket_at(NAME, true) : -EEXIST;
	/* Another agent may have started in this very moment. */
	if (fd == -EADDRINUSE)
		other = rendezvous_connect(err);
	if (other >= 0) {
		close(other);
		return error_set(
			err, "an agent already runs in this network namespace; use `mrh reload`");
	}
	if (fd == -EADDRINUSE && getrandom(&nonce, sizeof(nonce), 0) > 0) {
		snprintf(name, sizeof(name), NAME ".%016llx", (unsigned long long)nonce);
		log_warn("another user holds the socket @" NAME ", using @%s", name);
		fd = socket_at(name, true);
	}
	if (fd < 0)
		return error_set(err, "cannot open the control socket: %s", strerror(-fd));
	return fd;
}
