#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# build-release.sh FOLDER TARGET
#
# Unpacks the first release from the history of this repository into the folder, unless it is there,
# and makes the target in it.
set -euo pipefail

commit=5cfc38f1a497d6f89d1f3319e40190fbdfbe0f91
folder=${1:?usage: build-release.sh FOLDER TARGET}
target=${2:?usage: build-release.sh FOLDER TARGET}

if [ ! -d "$folder" ]; then
	if ! git cat-file -e "$commit^{commit}" 2>/dev/null; then
		echo "The tests of upgrades need commit ${commit:0:7}, which this tree's history lacks." \
			"Use a full clone, or run: git fetch --unshallow" >&2
		exit 1
	fi
	rm -rf "$folder.tmp"
	mkdir -p "$folder.tmp"
	git archive "$commit" | tar -x -C "$folder.tmp"
	mv "$folder.tmp" "$folder"
fi
exec make -s -C "$folder" B=build V=1 "$target"
