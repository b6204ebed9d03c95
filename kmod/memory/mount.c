// SPDX-License-Identifier: GPL-2.0-only
/* The tmpfs mount that has every pool's store. */
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/shmem_fs.h>

#include "memory.h"

/*
 * A mount of our own has no huge pages, whatever is set for memfds or as the
 * default of tmpfs. Rights change page by page, a fault maps a large folio
 * whole, and a pinned one could not be split.
 */
static struct vfsmount *store_mount;

int mpool_mount_init(void)
{
	struct file_system_type *tmpfs = get_fs_type("tmpfs");
	/* The parser writes to it. */
	char options[] = "huge=never";

	if (!tmpfs)
		return -ENODEV;
	store_mount = vfs_kern_mount(tmpfs, SB_KERNMOUNT, tmpfs->name, options);
	module_put(tmpfs->owner);
	return PTR_ERR_OR_ZERO(store_mount);
}

void mpool_mount_exit(void)
{
	mntput(store_mount);
}

struct file *mpool_store_create(u64 size)
{
	struct inode *inode;
	struct file *store;

	store = shmem_file_setup_with_mnt(store_mount, "mempool", size,
					  MPOOL_SHMEM_NORESERVE);
	/* That is how shmem says that it had no memory for an inode. */
	if (store == ERR_PTR(-ENOSPC))
		return ERR_PTR(-ENOMEM);
	if (IS_ERR(store))
		return store;
	inode = file_inode(store);
	/* /proc/PID/map_files leads here, past every check of ours. */
	inode->i_uid = GLOBAL_ROOT_UID;
	inode->i_gid = GLOBAL_ROOT_GID;
	inode->i_mode = S_IFREG;
	/* Security modules judge the device, not what lies behind it. */
	inode->i_flags |= S_PRIVATE;
	/* With no link, every core dump would walk the whole address range. */
	set_nlink(inode, 1);
	return store;
}
