# SPDX-License-Identifier: GPL-2.0
# make install [PREFIX=/usr/local] [DESTDIR=]   the tools, their manual and the systemd unit
# make install-dkms [DESTDIR=]                  the module's source, for `dkms install mrh/VERSION`
# make uninstall                                takes back `make install`
# make deb                                      build/mrh_*.deb and build/mrh-dkms_*.deb

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
UNITDIR ?= $(PREFIX)/lib/systemd/system
FIREWALLDDIR ?= $(PREFIX)/lib/firewalld
DKMSDIR ?= /usr/src/mrh-$(VERSION)

# Folders that hold nothing but mrh's files.
OWN_DIRS = $(PREFIX)/lib/mrh $(DATADIR)/mrh $(DATADIR)/doc/mrh
MAN_PAGES := $(notdir $(wildcard docs/man/*.[58]))
man_path = $(DATADIR)/man/man$(subst .,,$(suffix $1))/$1
DKMS_FILES = Kbuild $(filter-out %.mod.c,$(wildcard kmod/Kbuild kmod/*.[ch])) \
	$(shell find include -name '*.h')
DEMO_LIB := $(filter-out %/samples.py,$(wildcard selftests/lib/*.py))
DEB_TREE := $(B)/deb/mrh-$(VERSION)

# $(call fill_in,TEMPLATE,INSTALLED PATH)
fill_in = sed -e 's|@VERSION@|$(VERSION)|g' -e 's|@BINDIR@|$(BINDIR)|g' \
	-e 's|@SBINDIR@|$(SBINDIR)|g' -e 's|@DATADIR@|$(DATADIR)|g' -e 's|@PREFIX@|$(PREFIX)|g' $1 | \
	install -Dm644 /dev/stdin "$(DESTDIR)$2"

LUA_GLOBALS := ByteArray DissectorTable Field Pref Proto ProtoExpert ProtoField base expert \
	report_failure
LINT_TARGETS += lint-packaging

.PHONY: install install-dkms uninstall deb lint-packaging

lint-packaging:
	$(call say,MANDOC,docs/man) mandoc -Tlint -Wwarning docs/man/*
	$(call say,LUA,packaging) luacheck -q packaging/wireshark --std min --read-globals $(LUA_GLOBALS)

install: all
	install -Dm755 $(B)/mrhd -t "$(DESTDIR)$(SBINDIR)"
	install -Dm755 $(B)/mrh -t "$(DESTDIR)$(BINDIR)"
	install -Dm644 $(B)/mrh.bpf.o -t "$(DESTDIR)$(PREFIX)/lib/mrh"
	install -Dm644 packaging/wireshark/mrh.lua -t "$(DESTDIR)$(DATADIR)/mrh"
	install -Dm755 selftests/demo.py -t "$(DESTDIR)$(DATADIR)/mrh"
	install -Dm644 $(DEMO_LIB) -t "$(DESTDIR)$(DATADIR)/mrh/lib"
	install -Dm644 $(wildcard *.md) packaging/mrh.conf -t "$(DESTDIR)$(DATADIR)/doc/mrh"
	install -Dm644 $(wildcard docs/*.*) -t "$(DESTDIR)$(DATADIR)/doc/mrh/docs"
	install -Dm644 packaging/completion.bash "$(DESTDIR)$(DATADIR)/bash-completion/completions/mrh"
	ln -sf mrh "$(DESTDIR)$(DATADIR)/bash-completion/completions/mrhd"
	$(call fill_in,packaging/firewall/input.nft,$(DATADIR)/mrh/firewall/input.nft)
	install -Dm644 packaging/firewall/output.nft -t "$(DESTDIR)$(DATADIR)/mrh/firewall"
	install -Dm755 packaging/firewall/ufw.sh -t "$(DESTDIR)$(DATADIR)/mrh/firewall"
	install -Dm644 packaging/firewall/firewalld-service.xml "$(DESTDIR)$(FIREWALLDDIR)/services/mrh.xml"
	install -Dm644 packaging/firewall/firewalld-zone.xml "$(DESTDIR)$(FIREWALLDDIR)/zones/mrh.xml"
	$(call fill_in,packaging/mrhd.service,$(UNITDIR)/mrhd.service)
	$(foreach page,$(MAN_PAGES),$(call fill_in,docs/man/$(page),$(call man_path,$(page))) &&) true

uninstall:
	rm -rf $(foreach dir,$(OWN_DIRS),"$(DESTDIR)$(dir)")
	rm -f $(foreach file,$(SBINDIR)/mrhd $(BINDIR)/mrh $(UNITDIR)/mrhd.service \
		$(FIREWALLDDIR)/services/mrh.xml $(FIREWALLDDIR)/zones/mrh.xml \
		$(addprefix $(DATADIR)/bash-completion/completions/,mrh mrhd) \
		$(foreach page,$(MAN_PAGES),$(call man_path,$(page))),"$(DESTDIR)$(file)")

install-dkms:
	for file in $(DKMS_FILES); do install -Dm644 $$file "$(DESTDIR)$(DKMSDIR)/$$file" || exit; done
	$(call fill_in,packaging/dkms.conf,$(DKMSDIR)/dkms.conf)

# In a copy, because dpkg-buildpackage wants debian/ at the top and builds with its own flags.
deb:
	@dpkg-checkbuilddeps packaging/debian/control 2>/dev/null || \
		$(SUDO) scripts/install-packages.sh build deb
	rm -rf $(B)/deb && mkdir -p $(DEB_TREE)
	tar -c --exclude=./$(B) --exclude=./.git --exclude='*.o' . | tar -x -C $(DEB_TREE)
	packaging/debianize.sh $(DEB_TREE)
	cd $(DEB_TREE) && test "$$(dpkg-parsechangelog -SVersion)" = $(VERSION) || \
		{ echo "packaging/debian/changelog: add an entry for $(VERSION)" >&2; exit 1; }
	cd $(DEB_TREE) && env -u MAKEFLAGS -u MAKELEVEL dpkg-buildpackage --build=binary --no-sign --no-pre-clean
	mv $(B)/deb/*.deb $(B)
	rm -rf $(B)/deb
