// SPDX-License-Identifier: GPL-2.0
#include <dirent.h>
#include <linux/magic.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>
#include <xdp/libxdp.h>

#include "dataplane/dispatcher.h"
#include "lib/log.h"

/* After the default of 50, so that filters and monitors see each frame before mrh takes it. */
#define RUN_PRIORITY 100
#define PROGRAM_PREFIX "mrh_xdp"
#define MAX_INHERITED_FD 4096

struct dispatcher {
	pid_t helper;
	int socket;
};

struct request {
	u32 ifindex;
	u32 variants; /* how many of them to try; 0 to leave */
};

static const char *bpffs_path(void)
{
	return getenv(XDP_BPFFS_ENVVAR) ?: "/sys/fs/bpf";
}

static bool is_mrh(const struct xdp_program *program)
{
	return !strncmp(xdp_program__name(program), PROGRAM_PREFIX, strlen(PROGRAM_PREFIX));
}

/* On a kernel that cannot extend programs, libxdp attaches the first one directly. */
static struct xdp_program *next_program(struct xdp_multiprog *all, struct xdp_program *program)
{
	if (xdp_multiprog__is_legacy(all))
		return program ? NULL : xdp_multiprog__main_prog(all);
	return xdp_multiprog__next_prog(program, all);
}

/* Detaches the mrh programs but @keep. Returns whether @keep is there, or -errno. */
static int weed(u32 ifindex, const struct xdp_program *keep, bool detach)
{
	struct xdp_multiprog *all = xdp_multiprog__get_from_ifindex(ifindex);
	struct xdp_program *program = NULL;
	int found = 0, result = 0;

	if (libxdp_get_error(all) || !all)
		return 0;
	while ((program = next_program(all, program))) {
		if (keep && xdp_program__id(program) == xdp_program__id(keep))
			found = 1;
		else if (detach && is_mrh(program) && !result)
			result = xdp_program__detach(program, ifindex, XDP_MODE_NATIVE, 0);
	}
	xdp_multiprog__close(all);
	return result ?: found;
}

static int join(u32 ifindex, struct xdp_program *own)
{
	int result = 0;

	if (!weed(ifindex, own, false))
		result = xdp_program__attach(own, ifindex, XDP_MODE_NATIVE, 0);
	result = result ?: weed(ifindex, own, true);
	return min(result, 0);
}

/* @programs has NULL for a variant that the kernel refuses. */
static int serve(struct xdp_program **programs, const struct request *request)
{
	if (!request->variants)
		return weed(request->ifindex, NULL, true);
	for (u32 i = 0; i < VARIANT_COUNT && i < request->variants; i++) {
		int result = programs[i] ? join(request->ifindex, programs[i]) : -EINVAL;

		if (!result)
			return i;
		if (programs[i] && (result != -EINVAL || xdp_program__fd(programs[i]) >= 0))
			return result;
		programs[i] = NULL;
	}
	return -EOPNOTSUPP;
}

/* libxdp takes this flag off an extension, but the kernel holds it against that of the devmap. */
static int keep_frags_flag(struct bpf_program *program, struct bpf_prog_load_opts *opts,
			   long cookie)
{
	opts->prog_flags |= BPF_F_XDP_HAS_FRAGS;
	return 0;
}

static int libxdp_says(enum libxdp_print_level level, const char *format, va_list args)
{
	char text[256];

	vsnprintf(text, sizeof(text), format, args);
	if (level != LIBXDP_DEBUG)
		log_debug("%.*s", (int)strcspn(text, "\n"), text);
	return 0;
}

/* The agent's sockets and pipes must close when it ends. So must the helper, and no sooner. */
static void helper_detach(int socket)
{
	struct stat file;
	sigset_t all;

	sigfillset(&all);
	sigprocmask(SIG_SETMASK, &all, NULL);
	prctl(PR_SET_NAME, "mrhd-libxdp");
	for (int fd = STDERR_FILENO + 1; fd < MAX_INHERITED_FD; fd++)
		if (fd != socket && !fstat(fd, &file) &&
		    (S_ISSOCK(file.st_mode) || S_ISFIFO(file.st_mode)))
			close(fd);
}

static struct xdp_program *program_prepare(variant_opener *open, void *data, enum variant variant)
{
	DECLARE_LIBXDP_OPTS(xdp_program_opts, opts);
	struct xdp_program *program;

	opts.obj = open(data, variant, &opts.prog_name);
	program = opts.obj ? xdp_program__create(&opts) : NULL;
	if (!program || libxdp_get_error(program) ||
	    xdp_program__set_run_prio(program, RUN_PRIORITY) ||
	    xdp_program__set_xdp_frags_support(program, true))
		return NULL;
	return program;
}

static void helper_run(int socket, variant_opener *open, void *data)
{
	LIBBPF_OPTS(libbpf_prog_handler_opts, handler, .prog_prepare_load_fn = keep_frags_flag);
	struct xdp_program *programs[VARIANT_COUNT];
	struct request request;

	helper_detach(socket);
	libxdp_set_print(libxdp_says);
	libbpf_register_prog_handler("xdp.frags", BPF_PROG_TYPE_XDP, BPF_XDP, &handler);
	for (int i = 0; i < VARIANT_COUNT; i++)
		programs[i] = program_prepare(open, data, i);
	while (recv(socket, &request, sizeof(request), 0) == sizeof(request))
		send(socket, &(int){ serve(programs, &request) }, sizeof(int), MSG_NOSIGNAL);
}

struct dispatcher *dispatcher_open(variant_opener *open, void *data)
{
	struct statfs mount;
	int ends[2];
	pid_t pid;

	if (statfs(bpffs_path(), &mount) || mount.f_type != BPF_FS_MAGIC ||
	    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends))
		return NULL;
	pid = fork();
	if (!pid) {
		helper_run(ends[1], open, data);
		_exit(0);
	}
	close(ends[1]);
	if (pid > 0)
		return xmemdup(&(struct dispatcher){ pid, ends[0] }, sizeof(struct dispatcher));
	close(ends[0]);
	return NULL;
}

void dispatcher_close(struct dispatcher *dispatcher)
{
	if (!dispatcher)
		return;
	close(dispatcher->socket);
	TEMP_FAILURE_RETRY(waitpid(dispatcher->helper, NULL, 0));
	free(dispatcher);
}

static int ask(struct dispatcher *dispatcher, struct request request)
{
	int result;

	if (!dispatcher)
		return -EOPNOTSUPP;
	if (send(dispatcher->socket, &request, sizeof(request), MSG_NOSIGNAL) < 0 ||
	    TEMP_FAILURE_RETRY(recv(dispatcher->socket, &result, sizeof(result), 0)) !=
		    sizeof(result))
		return -EPIPE;
	return result;
}

int dispatcher_join(struct dispatcher *dispatcher, u32 ifindex, bool as_guest_if_need_be)
{
	return ask(dispatcher,
		   (struct request){ ifindex, as_guest_if_need_be ? VARIANT_COUNT : 1 });
}

int dispatcher_leave(struct dispatcher *dispatcher, u32 ifindex)
{
	return ask(dispatcher, (struct request){ ifindex });
}

/* libxdp_clean_references() would also remove those of other namespaces' interfaces. */
void dispatcher_forget(u32 ifindex, u32 id)
{
	const struct dirent *pin;
	char path[PATH_MAX];
	DIR *pins;

	snprintf(path, sizeof(path), "%s/xdp/dispatch-%u-%u", bpffs_path(), ifindex, id);
	pins = opendir(path);
	if (!pins)
		return;
	while ((pin = readdir(pins)))
		unlinkat(dirfd(pins), pin->d_name, 0);
	closedir(pins);
	rmdir(path);
}
