// SPDX-License-Identifier: GPL-2.0
/* A configuration file: it is refused with its name, or what it prints loads back the same. */
#include "config/config.h"
#include "fuzz.h"

static char *config_text(struct config *config, size_t *len)
{
	char *text;
	FILE *out = xmemstream(&text, len);

	config_print(config, out);
	fclose(out);
	config_free(config);
	return text;
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	struct error err = {};
	struct config *config = config_parse("file", data, size, &err);
	char *first, *second;
	size_t len;

	if (!config) {
		must(!strncmp(err.text, "file:", strlen("file:")));
		return 0;
	}
	first = config_text(config, &len);
	config = config_parse("printed", first, len, &err);
	if (!config)
		fprintf(stderr, "%s\n%s", err.text, first);
	must(config);
	second = config_text(config, &len);
	must(!strcmp(first, second));
	free(first);
	free(second);
	return 0;
}
