# SPDX-License-Identifier: GPL-2.0-only
obj-m := mempool.o

mempool-y := $(addprefix kmod/, \
	alloc.o block.o check.o client.o config.o control.o inbox.o ioctl.o \
	lease.o main.o map.o mmap.o pool.o proc.o publish.o registry.o run.o \
	space.o stats.o store.o user.o \
	core/buddy.o core/fit.o core/heap.o core/verify.o)

ccflags-y := -I$(src)/uapi -I$(src)/kmod
