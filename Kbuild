# SPDX-License-Identifier: GPL-2.0-only
obj-m := mempool.o

# The layers, from the bottom up. Each calls only those before it.
mempool-y := $(addprefix kmod/core/, buddy.o fit.o heap.o verify.o)
mempool-y += $(addprefix kmod/memory/, commit.o config.o cool.o huge.o \
	mount.o patch.o pressure.o record.o reserve.o revoke.o space.o store.o \
	trace.o user.o)
mempool-y += $(addprefix kmod/blocks/, alloc.o block.o client.o control.o \
	inbox.o lease.o place.o pool.o publish.o recall.o records.o registry.o \
	room.o run.o wait.o watch.o)
mempool-y += $(addprefix kmod/blocks/, address.o names.o)
mempool-y += $(addprefix kmod/blocks/, area.o channel.o lane.o member.o tray.o)
mempool-y += $(addprefix kmod/blocks/, breakup.o kept.o shelf.o stock.o tables.o)
mempool-y += $(addprefix kmod/report/, channels.o check.o map.o proc.o stats.o)
mempool-y += $(addprefix kmod/device/, allocate.o channel.o file.o handover.o \
	inspect.o ioctl.o mmap.o open.o)
mempool-y += kmod/main.o

ccflags-y := -I$(src)/uapi -I$(src)/kmod -I$(obj)/kmod

# The probes of kmod/probes.c. Each leaves its line of probed.h in a file, and the
# compiler's reasons in another. NOTHING fails only if no probe could succeed.
probes := $(shell sed -n 's/^.ifdef PROBE_\([A-Z0-9_]*\).*/\1/p' $(src)/kmod/probes.c)
answers := $(patsubst %,kmod/%.probe,NOTHING $(probes))
targets += $(answers) kmod/probed.h
clean-files += kmod/*.probe.log

# In Module.symvers, a symbol for some modules only has a namespace at the end.
is_exported = grep -qiE '\s$(*:EXPORTED_%=%)\s+vmlinux\s+\w+\s*$$' $(objtree)/Module.symvers

quiet_cmd_probe = PROBE   $*
      cmd_probe = : for $(KERNELRELEASE); \
	if $(if $(filter EXPORTED_%,$*),$(is_exported) &&) \
		$(CC) $(c_flags) -Wno-error -DPROBE_$* -fsyntax-only $< 2>$@.log; \
	then echo '$(pound)define MPOOL_HAVE_$* 1'; \
	elif [ $* = NOTHING ]; then cat $@.log >&2; exit 1; \
	fi >$@; rm -f $(depfile)

$(obj)/kmod/%.probe: $(src)/kmod/probes.c $(objtree)/include/generated/autoconf.h FORCE
	$(call if_changed,probe)

quiet_cmd_probed = GEN     $@
      cmd_probed = cat $(real-prereqs) >$@

$(obj)/kmod/probed.h: $(addprefix $(obj)/,$(answers)) FORCE
	$(call if_changed,probed)

$(addprefix $(obj)/,$(mempool-y)): $(obj)/kmod/probed.h
