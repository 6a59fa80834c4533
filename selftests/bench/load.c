// SPDX-License-Identifier: GPL-2.0
/*
 * The load generator. It runs in the namespace of the links that it is told about, reads commands
 * from standard input and answers each with one line of JSON. rig.py drives it.
 */
#include <err.h>
#include <errno.h>
#include <net/if.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

#include <linux/if_link.h>
#include <linux/if_packet.h>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <sodium.h>

#include "load.h"
#include "load.skel.h"
#include "sampler.h"

#define MAX_WORDS 128
#define PATIENCE_NS 200000000 /* for the copies of one burst */

/* A frame, and how many copies the sinks must see for each: with 0, one per bit that varies. */
struct aim {
	__u8 frame[LOAD_MAX_FRAME];
	size_t len;
	__u32 burst, copies, length;
};

struct sender {
	int socket, cpu;
	pthread_t thread;
	const struct aim *aim;
	__u32 bursts;
	__u64 start, stop, frames, expected;
};

static struct load_bpf *skel;
static struct aim aims[LOAD_TARGETS];
static struct sender senders[LOAD_LANES];
static __u32 sender_count;
static pthread_barrier_t start_line;

static void check(int result, const char *what)
{
	if (result < 0)
		errx(1, "%s: %s", what, strerror(errno));
}

static __u32 number(const char *word, __u32 max)
{
	char *end;
	unsigned long value = strtoul(word, &end, 10);

	if (end == word || *end || value > max)
		errx(1, "%s: not a number up to %u", word, max);
	return value;
}

static int link_index(const char *name)
{
	int ifindex = if_nametoindex(name);

	if (!ifindex || ifindex >= LOAD_MAX_IFINDEX)
		errx(1, "%s: no such link, or its index is over %d", name, LOAD_MAX_IFINDEX - 1);
	return ifindex;
}

static __u64 now(void)
{
	struct timespec t;

	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * 1000000000ull + t.tv_nsec;
}

static void attach(const struct bpf_program *program, const char *name)
{
	LIBBPF_OPTS(bpf_tc_hook, hook, .ifindex = link_index(name), .attach_point = BPF_TC_INGRESS);
	LIBBPF_OPTS(bpf_tc_opts, opts, .prog_fd = bpf_program__fd(program), .handle = 1,
		    .priority = 1, .flags = BPF_TC_F_REPLACE);
	static bool hooked[LOAD_MAX_IFINDEX];

	if (bpf_program__type(program) == BPF_PROG_TYPE_XDP) {
		check(bpf_xdp_attach(hook.ifindex, opts.prog_fd, XDP_FLAGS_DRV_MODE, NULL), name);
		return;
	}
	if (!hooked[hook.ifindex])
		check(bpf_tc_hook_create(&hook), name);
	hooked[hook.ifindex] = true;
	check(bpf_tc_attach(&hook, &opts), name);
}

static const struct bpf_program *find_program(const struct load_bpf *object, const char *name)
{
	const struct bpf_program *program = bpf_object__find_program_by_name(object->obj, name);

	if (!program)
		errx(1, "%s: no such program", name);
	return program;
}

static void set_port(const struct bpf_map *map, __u32 slot, int ifindex, int program)
{
	struct bpf_devmap_val value = { .ifindex = ifindex, .bpf_prog.fd = program };

	check(bpf_map_update_elem(bpf_map__fd(map), &slot, &value, 0), "devmap");
}

/* attach PROGRAM LINK... */
static void do_attach(char **word)
{
	for (char **name = word + 1; *name; name++)
		attach(find_program(skel, word[0]), *name);
}

/* route PROGRAM INPUT OUTPUT...: loaded afresh, since a broadcast also pays for empty slots. */
static void do_route(char **word)
{
	struct load_bpf *router = load_bpf__open();
	struct bpf_program *program;
	__u32 count = 0;

	if (!router)
		err(1, "opening the programs");
	for (; count < LOAD_MAX_COPIES && word[2 + count]; count++)
		router->rodata->clone_ports[count] = link_index(word[2 + count]);
	router->rodata->clone_count = count;
	bpf_map__set_max_entries(router->maps.bare_ports, count);
	bpf_object__for_each_program(program, router->obj)
		bpf_program__set_autoload(program, program == find_program(router, word[0]));
	check(load_bpf__load(router), "loading the programs");
	if (bpf_program__autoload(router->progs.load_bare))
		for (__u32 i = 0; i < count; i++)
			set_port(router->maps.bare_ports, i, link_index(word[2 + i]), 0);
	attach(find_program(router, word[0]), word[1]);
	load_bpf__destroy(router);
}

/* sender LINK CPU */
static void do_sender(char **word)
{
	struct sockaddr_ll link = { .sll_family = AF_PACKET, .sll_ifindex = link_index(word[0]) };
	struct sender *sender;

	if (sender_count == LOAD_LANES)
		errx(1, "more than %d senders", LOAD_LANES);
	sender = &senders[sender_count++];
	sender->cpu = number(word[1], CPU_SETSIZE - 1);
	sender->socket = socket(AF_PACKET, SOCK_RAW, 0);
	check(sender->socket, "packet socket");
	check(bind(sender->socket, (struct sockaddr *)&link, sizeof(link)), word[0]);
	skel->bss->lanes[sender->cpu % LOAD_LANES].random = sender_count;
}

/* vary OFFSET OFFSET BASE RANGE STRIDE MODULUS, for the aims that follow; range 0 is off. */
static void do_vary(char **word)
{
	skel->bss->vary = (struct load_vary){
		.offsets = { number(word[0], 1023), number(word[1], 1023) },
		.base = number(word[2], ~0u),
		.range = number(word[3], ~0u),
		.stride = number(word[4], ~0u),
		.modulus = number(word[5], ~0u),
	};
}

/* aim TARGET LINK BURST COPIES LENGTH FRAME: LENGTH is that of a copy, FRAME is in hex. */
static void do_aim(char **word)
{
	__u32 target = number(word[0], LOAD_TARGETS - 1);
	struct bpf_map *map = target == LOAD_NULL ? skel->maps.to_null : skel->maps.to_router;
	int program = skel->bss->vary.range ? bpf_program__fd(skel->progs.load_vary) : 0;
	int ifindex = link_index(word[1]);
	struct aim *aim = &aims[target];

	aim->burst = number(word[2], LOAD_MAX_BURST);
	aim->copies = number(word[3], LOAD_MAX_COPIES);
	aim->length = number(word[4], LOAD_MAX_FRAME);
	check(sodium_hex2bin(aim->frame, sizeof(aim->frame), word[5], strlen(word[5]), NULL,
			     &aim->len, NULL),
	      "frame");
	for (__u32 slot = 0; slot < LOAD_MAX_BURST; slot++) {
		if (slot < aim->burst)
			set_port(map, slot, ifindex, program);
		else
			bpf_map_delete_elem(bpf_map__fd(map), &slot);
	}
}

static __u64 copies_due(const struct aim *aim, const volatile struct load_lane *lane, __u64 frames)
{
	return aim->copies ? frames * aim->copies : lane->bits;
}

/*
 * As a rule the copies are at the sinks before send() returns. Where the kernel left some to
 * ksoftirqd, another burst could overflow a ring.
 */
static bool await_copies(const struct aim *aim, const volatile struct load_lane *lane, __u64 frames)
{
	__u64 deadline = 0;

	while (lane->arrived < copies_due(aim, lane, frames)) {
		if (!deadline)
			deadline = now() + PATIENCE_NS;
		else if (now() > deadline)
			return false;
		sched_yield();
	}
	return true;
}

static void *send_bursts(void *data)
{
	struct sender *sender = data;
	const struct load_lane *lane = &skel->bss->lanes[sender->cpu % LOAD_LANES];
	const struct aim *aim = sender->aim;
	__u64 frames = 0;
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(sender->cpu, &cpus);
	check(sched_setaffinity(0, sizeof(cpus), &cpus), "choosing a CPU");
	pthread_barrier_wait(&start_line);
	sender->start = now();
	for (__u32 i = 0; i < sender->bursts; i++) {
		check(send(sender->socket, aim->frame, aim->len, 0), "send");
		frames += aim->burst;
		if (!await_copies(aim, lane, frames))
			break;
	}
	sender->stop = now();
	sender->frames = frames;
	sender->expected = copies_due(aim, lane, frames);
	return NULL;
}

static void print_run(__u32 cores)
{
	const struct load_lane *lanes = skel->bss->lanes;
	__u64 start = ~0ull, stop = 0, frames = 0, expected = 0;
	const char *comma = "";

	for (__u32 i = 0; i < cores; i++) {
		start = senders[i].start < start ? senders[i].start : start;
		stop = senders[i].stop > stop ? senders[i].stop : stop;
		frames += senders[i].frames;
		expected += senders[i].expected;
	}
	printf("\"ns\": %llu, \"sent\": %llu, \"expected\": %llu, \"ports\": [", stop - start,
	       frames, expected);
	for (int i = 0; i < LOAD_MAX_IFINDEX; i++) {
		__u64 arrived = lanes[0].ports[i] + lanes[1].ports[i];

		if (!arrived)
			continue;
		printf("%s%llu", comma, arrived);
		comma = ", ";
	}
	printf("]");
}

/* run TARGET BURSTS CORES */
static void do_run(char **word)
{
	__u32 target = number(word[0], LOAD_TARGETS - 1), cores = number(word[2], sender_count);

	skel->bss->target = target;
	skel->bss->length = aims[target].length;
	for (int i = 0; i < LOAD_LANES; i++) {
		struct load_lane *lane = &skel->bss->lanes[i];

		*lane = (struct load_lane){ .random = lane->random };
		senders[i].aim = &aims[target];
		senders[i].bursts = number(word[1], ~0u);
	}
	if (pthread_barrier_init(&start_line, NULL, cores))
		errx(1, "no cores to send on");
	for (__u32 i = 1; i < cores; i++)
		if (pthread_create(&senders[i].thread, NULL, send_bursts, &senders[i]))
			errx(1, "cannot start a thread");
	send_bursts(&senders[0]);
	for (__u32 i = 1; i < cores; i++)
		pthread_join(senders[i].thread, NULL);
	pthread_barrier_destroy(&start_line);
	print_run(cores);
}

/* profile TARGET BURSTS CORES: a run, with the kernel addresses at which the first core was seen.
 */
static void do_profile(char **word)
{
	sampler_start();
	do_run(word);
	sampler_stop();
}

static const struct {
	const char *name;
	int words;
	void (*run)(char **word);
} commands[] = {
	{ "attach", 2, do_attach },   { "route", 3, do_route }, { "sender", 2, do_sender },
	{ "vary", 6, do_vary },	      { "aim", 6, do_aim },	{ "run", 3, do_run },
	{ "profile", 3, do_profile },
};

static void execute(char *line)
{
	char *word[MAX_WORDS + 1] = {}, *rest;
	int count = 0;

	while (count < MAX_WORDS && (word[count] = strtok_r(count ? NULL : line, " \n", &rest)))
		count++;
	for (size_t i = 0; i < sizeof(commands) / sizeof(commands[0]); i++) {
		if (count <= commands[i].words || strcmp(word[0], commands[i].name) != 0)
			continue;
		printf("{");
		commands[i].run(word + 1);
		printf("}\n");
		check(fflush(stdout), "answering");
		return;
	}
	errx(1, "%s: no such command, or too few words", line);
}

int main(void)
{
	static char line[2 * LOAD_MAX_FRAME + 256];

	skel = load_bpf__open_and_load();
	if (!skel)
		err(1, "loading the programs");
	while (fgets(line, sizeof(line), stdin))
		execute(line);
	load_bpf__destroy(skel);
	return 0;
}
