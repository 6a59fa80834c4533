/* SPDX-License-Identifier: GPL-2.0 */
/* Types, memory, growing arrays and link-time tables. */
#ifndef LIB_UTIL_H
#define LIB_UTIL_H

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;

#define __printf(format_arg, first_arg) __attribute__((format(printf, format_arg, first_arg)))

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))
#define container_of(ptr, type, member) ((type *)((char *)(ptr)-offsetof(type, member)))
/* These evaluate their arguments twice. */
#define min(a, b) ((a) < (b) ? (a) : (b))
#define max(a, b) ((a) > (b) ? (a) : (b))
#define cmp_int(a, b) (((a) > (b)) - ((a) < (b)))

/* These exit when memory runs out: every table is bounded, and forwarding outlives the agent. */
void *xzalloc(size_t size);
void *xrealloc(void *old, size_t size);
void *xmemdup(const void *from, size_t size);
FILE *xmemstream(char **text, size_t *len);

/* The words with a blank between each two. The caller frees the text. */
char *words_join(int argc, char *const *argv);
/* How many words @name has, if @argv starts with them in any case; or else 0. */
int words_match(const char *name, int argc, char *const *argv);

/* Copies as much as fits, and always terminates. */
void strscpy(char *to, const char *from, size_t size);

/* The number in a file under /proc/sys, such as "net/ipv4/ip_forward"; -1 if there is none. */
long sysctl_get(const char *name);

/* Milliseconds of CLOCK_MONOTONIC. */
u64 clock_ms(void);

/* An array that grows. All zeros is an empty one; a push may move the elements. */
#define VEC(type)            \
	struct {             \
		type *at;    \
		u32 n, room; \
	}

void *vec_grow(void *at, u32 n, u32 *room, size_t size);

/* Appends a zeroed element and returns it. */
#define vec_push(v) \
	((v)->at = vec_grow((v)->at, (v)->n, &(v)->room, sizeof(*(v)->at)), &(v)->at[(v)->n++])
#define vec_for_each(p, v) \
	for (__typeof__(*(v)->at) *p = (v)->at; (v)->n && p < (v)->at + (v)->n; p++)
/* Removes the element at @p by moving the last one there. */
#define vec_remove(v, p) (*(p) = (v)->at[--(v)->n])
#define vec_free(v) (free((v)->at), memset(v, 0, sizeof(*(v))))
#define vec_sort(v, cmp) ((v)->n ? qsort((v)->at, (v)->n, sizeof(*(v)->at), cmp) : (void)0)
#define vec_search(v, key, cmp) \
	((v)->n ? bsearch(key, (v)->at, (v)->n, sizeof(*(v)->at), cmp) : NULL)

/*
 * Tables that the linker gathers, as the kernel does its initcalls, so that a protocol brings its
 * own configuration words, commands and hooks: REGISTER(service, pim) lists `struct service pim`.
 */
#define REGISTER(kind, name)                                       \
	static const struct kind *const registered_##kind##_##name \
		__attribute__((used, section("mrh_" #kind))) = &(name)
#define DECLARE_REGISTRY(kind)                                                      \
	extern const struct kind *const __start_mrh_##kind[] __attribute__((weak)); \
	extern const struct kind *const __stop_mrh_##kind[] __attribute__((weak))
#define for_each_registered(kind, p)                                      \
	for (const struct kind *const *p##_slot = __start_mrh_##kind, *p; \
	     p##_slot < __stop_mrh_##kind && (p = *p##_slot); p##_slot++)

#endif /* LIB_UTIL_H */
