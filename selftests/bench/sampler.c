// SPDX-License-Identifier: GPL-2.0
/* It samples by the clock, so under QEMU's -icount it samples by instructions. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <linux/perf_event.h>

#include <bpf/bpf.h>
#include <bpf/btf.h>

#include "sampler.h"

#define PERIOD_NS 20011 /* a prime, so as not to keep step with a loop */
#define RING_BYTES (4 << 20)

static struct perf_event_mmap_page *ring;
static int event;

void sampler_start(void)
{
	struct perf_event_attr attr = {
		.size = sizeof(attr),
		.type = PERF_TYPE_SOFTWARE,
		.config = PERF_COUNT_SW_CPU_CLOCK,
		.sample_period = PERIOD_NS,
		.sample_type = PERF_SAMPLE_IP,
	};

	event = syscall(SYS_perf_event_open, &attr, 0, -1, -1, 0);
	if (event < 0)
		err(1, "perf_event_open");
	/* Mapped for writing, the ring stops when it is full and does not wrap. */
	ring = mmap(NULL, getpagesize() + RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, event, 0);
	if (ring == MAP_FAILED)
		err(1, "mapping the samples");
}

static void print_samples(void)
{
	const char *data = (const char *)ring + ring->data_offset, *comma = "";

	for (__u64 at = 0; at < ring->data_head;) {
		const struct perf_event_header *record = (const void *)(data + at);

		if (record->type == PERF_RECORD_SAMPLE) {
			printf("%s%llu", comma, *(const __u64 *)(record + 1));
			comma = ",";
		}
		at += record->size;
	}
}

static void print_lines(int program, const char **comma)
{
	struct bpf_prog_info info = {};
	__u32 size = sizeof(info), count;
	struct bpf_line_info *lines;
	__u64 *addresses;
	struct btf *btf;

	if (bpf_obj_get_info_by_fd(program, &info, &size) || !info.nr_jited_line_info)
		return;
	count = info.nr_jited_line_info;
	lines = calloc(count, sizeof(*lines));
	addresses = calloc(count, sizeof(*addresses));
	btf = btf__load_from_kernel_by_id(info.btf_id);
	info = (struct bpf_prog_info){
		.nr_line_info = count,
		.line_info_rec_size = sizeof(*lines),
		.line_info = (unsigned long)lines,
		.nr_jited_line_info = count,
		.jited_line_info_rec_size = sizeof(*addresses),
		.jited_line_info = (unsigned long)addresses,
	};
	if (!lines || !addresses || !btf || bpf_obj_get_info_by_fd(program, &info, &size))
		err(1, "reading a program's lines");
	for (__u32 i = 0; i < count; i++) {
		printf("%s[%llu,\"%s:%u\"]", *comma, addresses[i],
		       basename(btf__name_by_offset(btf, lines[i].file_name_off)),
		       BPF_LINE_INFO_LINE_NUM(lines[i].line_col));
		*comma = ",";
	}
	btf__free(btf);
	free(addresses);
	free(lines);
}

void sampler_stop(void)
{
	const char *comma = "";

	ioctl(event, PERF_EVENT_IOC_DISABLE, 0);
	printf(", \"samples\": [");
	print_samples();
	munmap(ring, getpagesize() + RING_BYTES);
	close(event);

	printf("], \"lines\": [");
	for (__u32 id = 0; !bpf_prog_get_next_id(id, &id);) {
		int program = bpf_prog_get_fd_by_id(id);

		if (program < 0)
			continue;
		print_lines(program, &comma);
		close(program);
	}
	printf("]");
}
