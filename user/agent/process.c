// SPDX-License-Identifier: GPL-2.0
/* The agent as a process: its service manager and its privileges. */
#include <fcntl.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <sys/un.h>
#include <unistd.h>

#include "agent/private.h"

/* The protocol of sd_notify(3) is one datagram, which is not worth a library. */
void process_notify(const char *state)
{
	struct sockaddr_un to = { .sun_family = AF_UNIX };
	const char *path = getenv("NOTIFY_SOCKET");
	int fd;

	if (!path || !*path || strlen(path) >= sizeof(to.sun_path))
		return;
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (fd < 0)
		return;
	strscpy(to.sun_path, path, sizeof(to.sun_path));
	if (*path == '@')
		to.sun_path[0] = '\0';
	sendto(fd, state, strlen(state), 0, (struct sockaddr *)&to,
	       offsetof(struct sockaddr_un, sun_path) + strlen(path));
	close(fd);
}

static u64 capabilities_held(void)
{
	struct __user_cap_header_struct header = { _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {};

	capget(&header, sets);
	return sets[0].permitted | (u64)sets[1].permitted << 32;
}

static int capabilities_set(u64 effective, u64 permitted)
{
	struct __user_cap_header_struct header = { _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[] = {
		{ .effective = effective, .permitted = permitted },
		{ .effective = effective >> 32, .permitted = permitted >> 32 },
	};

	return capset(&header, sets);
}

#define CAP_BIT(name) (1ull << CAP_##name)

static bool can_read_all(const struct config *config)
{
	vec_for_each(file, &config->files)
		if (faccessat(AT_FDCWD, *file, R_OK, AT_EACCESS))
			return false;
	return !faccessat(AT_FDCWD, config->file, R_OK, AT_EACCESS);
}

void process_drop_privileges(const struct config *config)
{
	u64 held = capabilities_held();
	u64 kept = held & (CAP_BIT(NET_ADMIN) | CAP_BIT(NET_RAW) | CAP_BIT(NET_BIND_SERVICE) |
			   CAP_BIT(BPF));

	/* Where a container grants CAP_SYS_ADMIN alone, that stands in for CAP_BPF. */
	if (!(held & CAP_BIT(BPF)))
		kept |= held & CAP_BIT(SYS_ADMIN);
	/* A reload must still read the files, which may lie in somebody's home. */
	capabilities_set(kept, held);
	if (!can_read_all(config))
		kept |= held & CAP_BIT(DAC_READ_SEARCH) ?: held & CAP_BIT(DAC_OVERRIDE);
	capabilities_set(held, held);
	for (int cap = 0; cap < 64; cap++)
		if (!(kept & 1ull << cap))
			prctl(PR_CAPBSET_DROP, cap, 0, 0, 0);
	if (capabilities_set(kept, kept) || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
		log_warn("cannot give up privileges: %m");
}
