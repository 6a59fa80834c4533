// SPDX-License-Identifier: GPL-2.0
#include <net/if.h>

#include <bpf/btf.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "dataplane/nic.h"

#define MAX_FEATURES 256
#define FEATURE_WORDS (MAX_FEATURES / 32)

/* A zeroed structure for @pointer, with @n elements in the array that ends it. */
#define WITH_TAIL(pointer, array, n) xzalloc(sizeof(*(pointer)) + sizeof(*(pointer)->array) * (n))

/* In the order of their bits in struct port_hooks, which a later agent reads. */
static const char *const tag_offloads[] = { "rx-vlan-hw-parse", "rx-vlan-stag-hw-parse" };

static int ethtool(u32 ifindex, void *command)
{
	struct ifreq request = { .ifr_data = command };
	int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0), result = -1;

	if (fd < 0)
		return -1;
	if (if_indextoname(ifindex, request.ifr_name))
		result = ioctl(fd, SIOCETHTOOL, &request);
	close(fd);
	return result;
}

bool nic_driver_is(u32 ifindex, const char *const *drivers)
{
	struct ethtool_drvinfo info = { .cmd = ETHTOOL_GDRVINFO };

	ethtool(ifindex, &info);
	while (*drivers && strcmp(info.driver, *drivers) != 0)
		drivers++;
	return *drivers;
}

int nic_channels(u32 ifindex)
{
	struct ethtool_channels channels = { .cmd = ETHTOOL_GCHANNELS };

	return ethtool(ifindex, &channels) < 0 ? -1 : (int)channels.combined_count;
}

/* The kernel numbers its features as it likes, and names them. */
struct features {
	u32 words;
	int bits[ARRAY_SIZE(tag_offloads)]; /* -1 for one that it lacks */
	u8 active;			    /* of tag_offloads */
};

static int feature_bit(const struct ethtool_gstrings *names, const char *name)
{
	for (u32 bit = 0; bit < names->len; bit++)
		if (!strcmp((const char *)names->data + (size_t)bit * ETH_GSTRING_LEN, name))
			return bit;
	return -1;
}

static bool features_read(u32 ifindex, struct features *features)
{
	struct ethtool_gfeatures *state = WITH_TAIL(state, features, FEATURE_WORDS);
	struct ethtool_gstrings *names = WITH_TAIL(names, data, MAX_FEATURES * ETH_GSTRING_LEN);
	bool known;

	*state = (struct ethtool_gfeatures){ ETHTOOL_GFEATURES, FEATURE_WORDS };
	*names = (struct ethtool_gstrings){ ETHTOOL_GSTRINGS, ETH_SS_FEATURES };
	known = !ethtool(ifindex, state) && state->size <= FEATURE_WORDS &&
		!ethtool(ifindex, names);
	*features = (struct features){ .words = state->size };
	for (size_t i = 0; known && i < ARRAY_SIZE(tag_offloads); i++) {
		int bit = features->bits[i] = feature_bit(names, tag_offloads[i]);

		if (bit >= 0 && state->features[bit / 32].active & 1u << bit % 32)
			features->active |= 1 << i;
	}
	free(state);
	free(names);
	return known;
}

static void features_set(u32 ifindex, const struct features *features, u8 which, bool on)
{
	struct ethtool_sfeatures *request = WITH_TAIL(request, features, FEATURE_WORDS);

	*request = (struct ethtool_sfeatures){ ETHTOOL_SFEATURES, features->words };
	for (size_t i = 0; i < ARRAY_SIZE(tag_offloads); i++) {
		int bit = features->bits[i];

		if (bit < 0 || !(which & 1 << i))
			continue;
		request->features[bit / 32].valid |= 1u << bit % 32;
		request->features[bit / 32].requested |= (u32)on << bit % 32;
	}
	ethtool(ifindex, request);
	free(request);
}

bool nic_keep_tags(u32 ifindex, u8 *off)
{
	struct features before, after;

	if (!features_read(ifindex, &before))
		return false;
	if (!before.active)
		return true;
	features_set(ifindex, &before, before.active, false);
	*off |= before.active;
	return features_read(ifindex, &after) && !after.active;
}

/* The kernel remembers what the operator wants, and any request has it try for all of that. */
void nic_restore(u32 ifindex, u8 off)
{
	struct features features;

	if (features_read(ifindex, &features))
		features_set(ifindex, &features, off, true);
}

/* In bytes, also within unnamed structures and unions; or -1. */
static int member_offset(const struct btf *btf, int type_id, const char *name)
{
	const struct btf_type *type = type_id > 0 ? btf__type_by_id(btf, type_id) : NULL;

	for (int i = 0; type && btf_is_composite(type) && i < btf_vlen(type); i++) {
		const struct btf_member *member = &btf_members(type)[i];
		const char *its_name = btf__name_by_offset(btf, member->name_off);
		int inner = *its_name ? -1 : member_offset(btf, member->type, name);

		if (inner >= 0 || !strcmp(its_name, name))
			return btf_member_bit_offset(type, i) / 8 + max(inner, 0);
	}
	return -1;
}

static int struct_offset(const struct btf *btf, const char *structure, const char *member)
{
	return member_offset(btf, btf__find_by_name_kind(btf, structure, BTF_KIND_STRUCT), member);
}

bool veth_locate_tags(struct port_hooks *hooks)
{
	static int skb_at, tag_at;

	if (!skb_at) {
		struct btf *kernel = btf__parse_raw("/sys/kernel/btf/vmlinux");
		struct btf *module = kernel ? btf__load_module_btf("veth", kernel) : NULL;

		skb_at = kernel ? struct_offset(module ?: kernel, "veth_xdp_buff", "skb") : -1;
		tag_at = kernel ? struct_offset(kernel, "sk_buff", "vlan_tci") : -1;
		btf__free(module);
		btf__free(kernel);
	}
	if (skb_at <= 0 || skb_at > UINT8_MAX || tag_at <= 0 || tag_at > UINT8_MAX)
		return false;
	hooks->skb_at = skb_at;
	hooks->tag_at = tag_at;
	return true;
}
