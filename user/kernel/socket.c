// SPDX-License-Identifier: GPL-2.0
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "kernel/socket.h"

#define MAX_CLOSERS 256
#define SOCKETS_PER_CLOSER 8

static struct {
	bool deferred;
	VEC(int) fds;
	atomic_uint next;
} closing;

void cbpf_emit(struct cbpf *p, u16 code, u32 k)
{
	p->at[p->n++] = (struct sock_filter)BPF_STMT(code, k);
}

void cbpf_jump(struct cbpf *p, u16 test, u32 k, u8 yes, u8 no)
{
	cbpf_emit(p, BPF_JMP | test, k);
	p->at[p->n - 1].jt = yes;
	p->at[p->n - 1].jf = no;
}

void cbpf_require(struct cbpf *p, u16 test, u32 k, bool wanted)
{
	cbpf_jump(p, test, k, wanted, !wanted);
	cbpf_emit(p, BPF_RET, 0);
}

void cbpf_match(struct cbpf *p, u16 size, u32 offset, u32 k, bool wanted)
{
	cbpf_emit(p, BPF_LD | size | BPF_ABS, offset);
	cbpf_require(p, BPF_JEQ, k, wanted);
}

int cbpf_attach(struct cbpf *p, int fd, u32 len)
{
	struct sock_fprog program = { p->n + 1, p->at };

	cbpf_emit(p, BPF_RET, len);
	return setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program));
}

void socket_event_free(struct event **event)
{
	int fd;

	if (!*event)
		return;
	fd = event_get_fd(*event);
	event_free(*event);
	if (closing.deferred)
		*vec_push(&closing.fds) = fd;
	else
		close(fd);
	*event = NULL;
}

void sockets_defer_closing(void)
{
	closing.deferred = true;
}

static void *close_some(void *unused)
{
	for (u32 i = closing.next++; i < closing.fds.n; i = closing.next++)
		close(closing.fds.at[i]);
	return NULL;
}

/* The caller closes sockets too, so it is only slower if no thread can be started. */
void sockets_finish_closing(void)
{
	u32 wanted = min(closing.fds.n / SOCKETS_PER_CLOSER, MAX_CLOSERS), n = 0;
	pthread_t closers[MAX_CLOSERS];

	while (n < wanted && !pthread_create(&closers[n], NULL, close_some, NULL))
		n++;
	close_some(NULL);
	while (n)
		pthread_join(closers[--n], NULL);
	vec_free(&closing.fds);
	closing.next = 0;
	closing.deferred = false;
}
