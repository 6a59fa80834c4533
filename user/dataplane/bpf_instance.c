// SPDX-License-Identifier: GPL-2.0
/* Loading the object, on new maps or on those of a program that is already attached. */
#include <bpf/libbpf.h>
#include <event2/event.h>
#include <sys/mman.h>
#include <unistd.h>

#include "dataplane/bpf_instance.h"
#include "dataplane/bpf_sets.h"
#include "dataplane/hooks.h"
#include "dataplane/dispatcher.h"
#include "mrh.skel.h"
#include "mrh_guest.skel.h"

#define MAX_PROGRAM_MAPS 32
#define MAX_INSTANCES 513 /* the agent's own, and two on each of 256 interfaces */
#define EVENTS_PER_TURN 256
#define LOOPBACK_IFINDEX 1

static const char *const map_names[MAP_COUNT] = {
	MAP_PREFIX "root",   MAP_PREFIX "cpu",	   MAP_PREFIX "ports",	 MAP_PREFIX "flows",
	MAP_PREFIX "stats",  MAP_PREFIX "headers", MAP_PREFIX "outputs", MAP_PREFIX "addresses",
	MAP_PREFIX "pieces", MAP_PREFIX "sets",	   MAP_PREFIX "events",	 MAP_PREFIX "misses",
	MAP_PREFIX "cover",
};

static const char *const program_names[PROGRAM_COUNT] = {
	"mrh_tc", "mrh_xdp_frags", "mrh_devmap", "mrh_inject", "mrh_tc_cover", "mrh_tc_stacked",
};

static const char *program_name(const struct loader *loader, enum program program)
{
	if (program == PROGRAM_TC && loader->has_tcx)
		return "mrh_tcx";
	return program == PROGRAM_XDP && !loader->reads_kernel ? "mrh_xdp" : program_names[program];
}

/* The maps of an attached program of this project and this layout. */
struct holdings {
	bool mrh; /* by its name */
	u32 root_id;
	u32 n;
	struct {
		int fd;
		struct bpf_map_info info;
	} maps[MAX_PROGRAM_MAPS];
};

static void holdings_read(struct holdings *holdings, u32 program_id)
{
	u32 ids[MAX_PROGRAM_MAPS], len = sizeof(struct bpf_prog_info);
	struct bpf_prog_info program = { .nr_map_ids = ARRAY_SIZE(ids), .map_ids = (uintptr_t)ids };
	int fd = program_id ? bpf_prog_get_fd_by_id(program_id) : -1;

	memset(holdings, 0, sizeof(*holdings));
	if (fd < 0)
		return;
	holdings->mrh =
		!bpf_obj_get_info_by_fd(fd, &program, &len) &&
		(!strncmp(program.name, "mrh_xdp", 7) || !strncmp(program.name, "mrh_tc", 6) ||
		 !strcmp(program.name, program_names[PROGRAM_INJECT]));
	close(fd);
	for (u32 i = 0; holdings->mrh && i < min(program.nr_map_ids, ARRAY_SIZE(ids)); i++) {
		struct bpf_map_info *info = &holdings->maps[holdings->n].info;

		fd = bpf_map_get_fd_by_id(ids[i]);
		len = sizeof(*info);
		if (fd < 0)
			continue;
		holdings->maps[holdings->n++].fd = fd;
		if (!bpf_obj_get_info_by_fd(fd, info, &len) &&
		    !strcmp(info->name, map_names[MAP_ROOT]) &&
		    info->value_size == sizeof(struct root))
			holdings->root_id = info->id;
	}
}

static void holdings_close(struct holdings *holdings)
{
	for (u32 i = 0; i < holdings->n; i++)
		close(holdings->maps[i].fd);
}

static bool holdings_are_an_agents(const struct holdings *holdings)
{
	size_t len = offsetof(struct root, members);
	bool agents_own = false;

	for (u32 i = 0; i < holdings->n; i++) {
		struct root *root =
			holdings->maps[i].info.id == holdings->root_id ?
				mmap(NULL, len, PROT_READ, MAP_SHARED, holdings->maps[i].fd, 0) :
				MAP_FAILED;

		if (root != MAP_FAILED) {
			agents_own = root->agents_own;
			munmap(root, len);
		}
	}
	return agents_own;
}

/* Known by its id, since a running agent no longer has the capability to look into a program. */
static bool is_adopted(const struct loader *loader, u32 program_id)
{
	vec_for_each(instance, &loader->instances)
		if ((*instance)->by_hand == program_id)
			return true;
	return false;
}

static int known_fd(const struct loader *loader, u32 program_id)
{
	const struct instance *own = own_instance(loader);

	for (int i = 0; i < PROGRAM_COUNT; i++)
		if (own->program_ids[i] == program_id)
			return own->programs[i];
	vec_for_each(earlier, &loader->earlier)
		if (earlier->id == program_id)
			return earlier->fd;
	return -1;
}

enum kinship program_kinship(const struct loader *loader, u32 program_id)
{
	enum kinship kinship = KIN_FOREIGN;
	struct holdings holdings;

	if (known_fd(loader, program_id) >= 0)
		return KIN_OWN;
	if (is_adopted(loader, program_id))
		return KIN_BY_HAND;
	holdings_read(&holdings, program_id);
	if (holdings.mrh)
		kinship = !holdings.root_id || holdings_are_an_agents(&holdings) ? KIN_OWN :
										   KIN_BY_HAND;
	holdings_close(&holdings);
	return kinship;
}

int program_fd(struct loader *loader, u32 program_id)
{
	int fd = known_fd(loader, program_id);

	if (fd >= 0 || program_kinship(loader, program_id) != KIN_OWN)
		return fd;
	fd = bpf_prog_get_fd_by_id(program_id);
	if (fd < 0)
		return -1;
	*vec_push(&loader->earlier) = (struct earlier_program){ program_id, fd };
	return fd;
}

void programs_forget_earlier(struct loader *loader)
{
	vec_for_each(earlier, &loader->earlier)
		close(earlier->fd);
	vec_free(&loader->earlier);
}

static int libbpf_says(enum libbpf_print_level level, const char *format, va_list args)
{
	char *text, *rest;

	if (level != LIBBPF_WARN || vasprintf(&text, format, args) < 0)
		return 0;
	/* The end of a verifier's log has the reason. */
	rest = text + (strlen(text) > 4096 ? strlen(text) - 4096 : 0);
	for (char *line; (line = strsep(&rest, "\n")) && rest;)
		log_debug("%s", line);
	free(text);
	return 0;
}

static int reuse_maps(struct bpf_object *object, const struct holdings *holdings)
{
	for (u32 i = 0; holdings->root_id && i < holdings->n; i++) {
		const struct bpf_map_info *info = &holdings->maps[i].info;
		struct bpf_map *map = bpf_object__find_map_by_name(object, info->name);

		if (!map)
			continue;
		if (bpf_map__key_size(map) != info->key_size ||
		    bpf_map__value_size(map) != info->value_size)
			return -EPROTO;
		if (bpf_map__reuse_fd(map, holdings->maps[i].fd))
			return -errno;
	}
	return 0;
}

static u32 object_id(int fd)
{
	/* The information on a map and on a program start alike. */
	struct {
		u32 type, id;
	} info = {};
	u32 len = sizeof(info);

	bpf_obj_get_info_by_fd(fd, &info, &len);
	return info.id;
}

/* With a bit in @wanted for each program to load. */
static struct mrh_bpf *skeleton_open(const struct loader *loader, u32 wanted)
{
	struct mrh_bpf *skeleton = mrh_bpf__open();
	struct bpf_program *program;

	if (!skeleton)
		return NULL;
	bpf_object__for_each_program(program, skeleton->obj)
		bpf_program__set_autoload(program, false);
	for (int i = 0; i < PROGRAM_COUNT; i++) {
		program = bpf_object__find_program_by_name(skeleton->obj, program_name(loader, i));
		bpf_program__set_autoload(program, wanted & 1 << i);
	}
	return skeleton;
}

/*
 * Only with programs that take frames in fragments do drivers allow a large MTU. A devmap is bound
 * for good to one kind of program, and version 0.1.0 has the other. So each agent makes its own
 * devmap, under a name that no agent looks for.
 */
static int accept_fragments(struct mrh_bpf *skeleton)
{
	int fd = bpf_map_create(BPF_MAP_TYPE_DEVMAP, MAP_PREFIX "outlets", sizeof(u32),
				sizeof(struct bpf_devmap_val), PORT_SLOTS, NULL);
	int result = fd < 0 ? fd : bpf_map__reuse_fd(skeleton->maps.mrh1_ports, fd);

	if (fd >= 0)
		close(fd);
	bpf_program__set_flags(skeleton->progs.mrh_xdp, BPF_F_XDP_HAS_FRAGS);
	bpf_program__set_flags(skeleton->progs.mrh_devmap, BPF_F_XDP_HAS_FRAGS);
	return result;
}

static int skeleton_load(struct instance *instance, const struct holdings *holdings, u32 wanted)
{
	struct bpf_object *object = instance->skeleton->obj;
	const struct bpf_map *maps[MAP_COUNT];
	int result = reuse_maps(object, holdings);

	for (int i = 0; i < MAP_COUNT; i++)
		maps[i] = bpf_object__find_map_by_name(object, map_names[i]);
	if (!result && wanted & 1 << PROGRAM_XDP)
		result = accept_fragments(instance->skeleton);
	result = result ?: mrh_bpf__load(instance->skeleton);
	if (result)
		return result;
	for (int i = 0; i < PROGRAM_COUNT; i++) {
		const struct bpf_program *program =
			bpf_object__find_program_by_name(object, program_name(instance->loader, i));

		instance->programs[i] = wanted & 1 << i ? bpf_program__fd(program) : -1;
		instance->program_ids[i] = object_id(instance->programs[i]);
	}
	for (int i = 0; i < MAP_COUNT; i++)
		instance->maps[i] = bpf_map__fd(maps[i]);
	return 0;
}

static int on_record(void *data, void *bytes, size_t len)
{
	const struct event_record *record = bytes;
	struct loader *loader = data;
	struct dp_event event = {
		.type = record->type,
		.input = record->input,
		.value = record->value,
		.key = record->key,
		.packet = (const u8 *)(record + 1),
		.len = record->len,
	};

	loader->dp->on_event(loader->dp, &event);
	return --loader->events_left ? 0 : -EAGAIN;
}

static void on_readable(evutil_socket_t fd, short what, void *data)
{
	struct instance *instance = data;

	instance->loader->events_left = EVENTS_PER_TURN;
	ring_buffer__consume(instance->events);
}

static int events_open(struct instance *instance)
{
	int fd = instance->maps[MAP_EVENTS];

	instance->events = ring_buffer__new(fd, on_record, instance->loader, NULL);
	if (!instance->events)
		return -errno;
	instance->readable = event_new(instance->loader->dp->base, fd, EV_READ | EV_PERSIST,
				       on_readable, instance);
	return instance->readable && !event_add(instance->readable, NULL) ? 0 : -ENOMEM;
}

static void stats_adopt_blocks(struct instance *instance)
{
	for (u32 block = 0, id; block < STATS_BLOCKS; block++) {
		int fd = bpf_map_lookup_elem(instance->maps[MAP_STATS], &block, &id) ?:
				 bpf_map_get_fd_by_id(id);

		instance->stats[block] = fd < 0 ? 0 : fd + 1;
	}
}

static void stats_close_blocks(struct instance *instance)
{
	for (u32 block = 0; block < STATS_BLOCKS; block++)
		if (instance->stats[block])
			close(instance->stats[block] - 1);
}

static int instance_load(struct instance *instance, const struct holdings *holdings, u32 wanted)
{
	int result;

	libbpf_set_print(libbpf_says);
	instance->skeleton = skeleton_open(instance->loader, wanted);
	result = instance->skeleton ? skeleton_load(instance, holdings, wanted) : -errno;
	if (result)
		return result;
	instance->root_id = object_id(instance->maps[MAP_ROOT]);
	stats_adopt_blocks(instance);
	instance->root = mmap(NULL, sizeof(struct root), PROT_READ | PROT_WRITE, MAP_SHARED,
			      instance->maps[MAP_ROOT], 0);
	if (instance->root == MAP_FAILED) {
		instance->root = NULL;
		return -errno;
	}
	if (wanted & 1 << PROGRAM_DEVMAP &&
	    !(instance->sets = sets_open(instance->maps[MAP_SETS], instance->maps[MAP_MISSES],
					 instance->programs[PROGRAM_DEVMAP])))
		return -errno;
	return events_open(instance);
}

static void delete_key(const void *key, void *fd)
{
	bpf_map_delete_elem(*(int *)fd, key);
}

/* What stays attached goes back to passing everything on. */
static void instance_clear(struct instance *instance)
{
	static const enum map hashes[] = { MAP_FLOWS, MAP_HEADERS, MAP_OUTPUTS, MAP_ADDRESSES };
	struct root *root = instance->root;
	u32 idle = (root->active + 1) % BANKS;

	memset(&root->banks[idle], 0, offsetof(struct bank, bift));
	__atomic_store_n(&root->active, idle, __ATOMIC_RELEASE);
	for (size_t i = 0; i < ARRAY_SIZE(hashes); i++)
		map_each(instance->maps[hashes[i]], delete_key, &instance->maps[hashes[i]]);
}

static void instance_close(struct instance *instance, bool keep)
{
	sets_close(instance->sets);
	stats_close_blocks(instance);
	if (instance->readable)
		event_free(instance->readable);
	ring_buffer__free(instance->events);
	if (instance->root) {
		if (!keep && !instance->root->agents_own)
			instance_clear(instance);
		munmap(instance->root, sizeof(*instance->root));
	}
	mrh_bpf__destroy(instance->skeleton);
	free(instance);
}

static int instance_add(struct loader *loader, const struct holdings *holdings, u32 wanted,
			struct error *err)
{
	struct instance *instance = xzalloc(sizeof(*instance));
	int result;

	instance->loader = loader;
	result = instance_load(instance, holdings, wanted);
	if (!result) {
		*vec_push(&loader->instances) = instance;
		return 0;
	}
	instance_close(instance, true);
	if (result == -EPERM)
		return error_set(err,
				 "cannot load the BPF programs: not permitted; run mrhd as root");
	if (result == -EPROTO)
		return error_set(
			err, "the attached programs are another build's, and their maps differ; "
			     "delete " LOCAL_NAME " and detach what was attached by hand");
	return error_set(err,
			 "cannot load the BPF programs: %s; they need Linux 6.1 or later, "
			 "and mrhd -v shows the verifier's reason",
			 strerror(-result));
}

/* libxdp loads the program itself, as an extension of its dispatcher, on the agent's maps. */
static struct bpf_object *object_for_libxdp(void *loader, enum variant variant,
					    const char **program)
{
	const struct mrh_bpf *own = own_instance(loader)->skeleton;
	struct mrh_bpf *full = variant == VARIANT_FULL ? skeleton_open(loader, 0) : NULL;
	struct mrh_guest_bpf *guest = variant == VARIANT_GUEST ? mrh_guest_bpf__open() : NULL;
	struct bpf_object *object = full ? full->obj : guest ? guest->obj : NULL;
	struct bpf_map *map;

	if (!object)
		return NULL;
	*program = full ? program_names[PROGRAM_XDP] : "mrh_xdp_guest";
	bpf_object__for_each_map(map, object) {
		/* Only the devmap goes by another name. */
		const struct bpf_map *its =
			bpf_object__find_map_by_name(own->obj, bpf_map__name(map)) ?:
				own->maps.mrh1_ports;

		if (bpf_map__reuse_fd(map, bpf_map__fd(its)))
			return NULL;
	}
	return object;
}

/* The inherited tables stay in force for a moment, and must work with this agent's programs. */
static void inherit_tables(struct instance *own)
{
	const struct bank *bank = &own->root->banks[own->root->active % BANKS];
	bool hooked = true;

	for (u32 slot = 0; slot < PORT_SLOTS; slot++) {
		const struct port_entry *port = &bank->ports[slot];
		struct bpf_devmap_val value = { port->xdp_ifindex,
						{ own->programs[PROGRAM_DEVMAP] } };

		hooked &= !port->key || port->flags & PORT_HOOKED;
		if (own->sets && port->xdp_mtu && port->slot == slot)
			bpf_map_update_elem(own->maps[MAP_PORTS], &slot, &value, BPF_ANY);
	}
	own->root->hooked = hooked;
}

static int instance_open_own(struct loader *loader, u32 program_id, struct error *err)
{
	u32 wanted = 1 << PROGRAM_TC | 1 << PROGRAM_INJECT | 1 << PROGRAM_STACKED |
		     loader->has_tcx << PROGRAM_COVER;
	struct holdings holdings;
	struct instance *own;
	struct bpf_map *map;
	int result;

	if (loader->dp->engine != ENGINE_TC) {
		wanted |= 1 << PROGRAM_XDP | 1 << PROGRAM_DEVMAP;
		loader->reads_kernel =
			libbpf_probe_bpf_helper(BPF_PROG_TYPE_XDP, BPF_FUNC_probe_read_kernel,
						NULL) > 0;
	}
	holdings_read(&holdings, program_id);
	result = instance_add(loader, &holdings, wanted, err);
	loader->dp->inherited = holdings.root_id;
	holdings_close(&holdings);
	if (result)
		return result;
	own = own_instance(loader);
	own->root->agents_own = own->has_flows = true;
	/* So the next agent finds every map from this one program, also those that only XDP uses.
	 */
	bpf_object__for_each_map(map, own->skeleton->obj)
		bpf_prog_bind_map(own->programs[PROGRAM_TC], bpf_map__fd(map), NULL);
	inherit_tables(own);
	/* An agent with engine tc needs libxdp only to take an earlier one's program out. */
	if (loader->dp->engine != ENGINE_TC || loader->dp->inherited)
		loader->dispatcher = dispatcher_open(object_for_libxdp, loader);
	return 0;
}

int loader_open(struct loader *loader, struct dataplane *dp, u32 program_id, struct error *err)
{
	struct tcx_programs programs;

	loader->dp = dp;
	loader->has_tcx = !tcx_list(LOOPBACK_IFINDEX, false, &programs);
	loader->cpus = max(libbpf_num_possible_cpus(), 1);
	return instance_open_own(loader, program_id, err);
}

void loader_close(struct loader *loader, bool keep)
{
	dispatcher_close(loader->dispatcher);
	programs_forget_earlier(loader);
	vec_for_each(instance, &loader->instances)
		instance_close(*instance, keep);
	vec_free(&loader->instances);
}

int instance_adopt(struct loader *loader, u32 program_id, bool xdp, struct error *err)
{
	struct holdings holdings;
	bool known = false;
	int result = 0;

	if (is_adopted(loader, program_id))
		return 0;
	holdings_read(&holdings, program_id);
	vec_for_each(instance, &loader->instances)
		known |= (*instance)->root_id == holdings.root_id;
	if (!known && loader->instances.n >= MAX_INSTANCES)
		result = error_set(err, "too many programs were attached by hand; restart mrhd");
	else if (!known)
		result = instance_add(loader, &holdings, xdp << PROGRAM_DEVMAP, err);
	if (!known && !result) {
		struct instance *added = loader->instances.at[loader->instances.n - 1];

		added->by_hand = program_id;
	}
	holdings_close(&holdings);
	return result;
}

int maps_update(struct loader *loader, enum map map, const void *key, const void *value)
{
	vec_for_each(instance, &loader->instances)
		if (bpf_map_update_elem((*instance)->maps[map], key, value, BPF_ANY))
			return errno == E2BIG ? -ENOSPC : -errno;
	return 0;
}

void maps_delete(struct loader *loader, enum map map, const void *key)
{
	vec_for_each(instance, &loader->instances)
		bpf_map_delete_elem((*instance)->maps[map], key);
}
