// SPDX-License-Identifier: GPL-2.0-only
/* A second mount, for the stores of pools that ask for huge pages. */
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/shmem_fs.h>

#include "memory.h"

/* NULL where there are no huge pages, or none of a size that we can use. */
static struct vfsmount *huge_mount;

int mpool_huge_init(void)
{
	struct file_system_type *tmpfs;
	/* The parser writes to it. */
	char options[] = "huge=always";
	struct vfsmount *mount;

	if (PMD_SIZE != MEMPOOL_HUGE_PAGE)
		return 0;
	tmpfs = get_fs_type("tmpfs");
	if (!tmpfs)
		return -ENODEV;
	mount = vfs_kern_mount(tmpfs, SB_KERNMOUNT, tmpfs->name, options);
	module_put(tmpfs->owner);
	if (!IS_ERR(mount))
		huge_mount = mount;
	return mount == ERR_PTR(-EINVAL) ? 0 : PTR_ERR_OR_ZERO(mount);
}

void mpool_huge_exit(void)
{
	mntput(huge_mount);
}

/**
 * mpool_store_make_huge() - swap a new store for one that gets huge pages
 * @space: with an empty store, which stays if there can be no huge pages
 *
 * shmem falls back on ordinary pages by itself, whenever no huge one is free.
 *
 * Return: 0 or -ENOMEM.
 */
int mpool_store_make_huge(struct mpool_space *space)
{
	struct inode *plain = file_inode(space->store), *inode;
	struct file *store;

	if (!huge_mount)
		return 0;
	store = shmem_file_setup_with_mnt(huge_mount, "mempool", plain->i_size,
					  MPOOL_SHMEM_NORESERVE);
	if (IS_ERR(store))
		return -ENOMEM;
	/* As far out of reach as mpool_store_create() has put the other. */
	inode = file_inode(store);
	inode->i_uid = plain->i_uid;
	inode->i_gid = plain->i_gid;
	inode->i_mode = plain->i_mode;
	inode->i_flags = plain->i_flags;
	set_nlink(inode, plain->i_nlink);

	fput(space->store);
	space->store = store;
	space->unit = MEMPOOL_HUGE_PAGE;
	return 0;
}
