# SPDX-License-Identifier: GPL-2.0-only
obj-m := mempool.o

# The layers, from the bottom up. Each calls only those before it.
mempool-y := $(addprefix kmod/core/, buddy.o fit.o heap.o verify.o)
mempool-y += $(addprefix kmod/memory/, config.o space.o store.o user.o)
mempool-y += $(addprefix kmod/blocks/, alloc.o block.o client.o control.o \
	inbox.o lease.o pool.o publish.o registry.o run.o)
mempool-y += $(addprefix kmod/report/, check.o map.o proc.o stats.o)
mempool-y += $(addprefix kmod/device/, ioctl.o mmap.o)
mempool-y += kmod/main.o

ccflags-y := -I$(src)/uapi -I$(src)/kmod
