// SPDX-License-Identifier: GPL-2.0
#include <unistd.h>

#include "kernel/socket.h"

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
	close(fd);
	*event = NULL;
}
