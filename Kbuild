# SPDX-License-Identifier: GPL-2.0-only
obj-m := mempool.o

# The layers, from the bottom up. Each calls only those before it.
mempool-y := $(addprefix kmod/core/, buddy.o fit.o heap.o verify.o)
mempool-y += $(addprefix kmod/memory/, config.o mount.o record.o space.o \
	store.o trace.o user.o)
mempool-y += $(addprefix kmod/blocks/, alloc.o block.o client.o control.o \
	inbox.o lease.o place.o pool.o publish.o records.o registry.o run.o)
mempool-y += $(addprefix kmod/report/, check.o map.o proc.o stats.o)
mempool-y += $(addprefix kmod/device/, allocate.o file.o handover.o inspect.o \
	ioctl.o mmap.o open.o)
mempool-y += kmod/main.o

ccflags-y := -I$(src)/uapi -I$(src)/kmod
