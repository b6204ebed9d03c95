// SPDX-License-Identifier: GPL-2.0-only
/* Parameters, loading and unloading. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/ctype.h>
#include <linux/module.h>

#include "blocks/wait.h"
#include "device/device.h"

#define DEFAULT_SIZE SZ_4M

static char *size, *max_size = "", *policy = "best-fit",
		   *fast_pools = "default";

/* Decimal, with K, M, G or T in either case. memparse() would overflow. */
static int parse_size(const char *text, u64 *bytes)
{
	static const char units[] = "kmgt";
	unsigned int shift = 0;
	const char *unit;
	u64 value = 0;

	if (!isdigit(*text))
		return -EINVAL;
	for (; isdigit(*text) && value <= U64_MAX / 16; text++)
		value = value * 10 + (*text - '0');
	unit = *text ? strchr(units, tolower(*text)) : NULL;
	if (unit) {
		shift = 10 * (unit - units + 1);
		text += strncasecmp(text + 1, "ib", 2) ? 1 : 2;
	}
	if (tolower(*text) == 'b')
		text++;
	if (!sysfs_streq(text, "") || value > U64_MAX >> shift)
		return -EINVAL;
	*bytes = value << shift;
	return 0;
}

static int set_bytes(const char *text, const struct kernel_param *param)
{
	u64 bytes;
	int err = parse_size(text, &bytes);

	if (!err)
		WRITE_ONCE(*(unsigned long *)param->arg, bytes);
	return err;
}

static const struct kernel_param_ops bytes_ops = {
	.set = set_bytes,
	.get = param_get_ulong,
};

module_param(size, charp, 0444);
MODULE_PARM_DESC(size, "Bytes that stay committed in the default pool (4M)");
module_param(max_size, charp, 0444);
MODULE_PARM_DESC(max_size, "Bytes that the default pool may grow to (1G)");
module_param(policy, charp, 0444);
MODULE_PARM_DESC(policy, "The default pool's: best-fit, first-fit or buddy");
module_param(fast_pools, charp, 0444);
MODULE_PARM_DESC(fast_pools, "The default pool's: default, none or 64,256,...");

module_param_named(user_max_pools, mpool_user_limits[MPOOL_POOLS], ulong, 0644);
MODULE_PARM_DESC(user_max_pools, "Pools that one user may own (4096)");
module_param_cb(user_max_bytes, &bytes_ops, &mpool_user_limits[MPOOL_BYTES],
		0644);
MODULE_PARM_DESC(user_max_bytes, "Bytes in one user's pools (half of RAM)");
module_param_named(user_max_clients, mpool_user_limits[MPOOL_CLIENTS], ulong,
		   0644);
MODULE_PARM_DESC(user_max_clients, "Clients that one user may open (16384)");
module_param_named(pool_max_blocks, mpool_max_blocks, ulong, 0644);
MODULE_PARM_DESC(pool_max_blocks, "Tracked blocks in one pool (16777216)");
module_param_named(pool_max_names, mpool_max_names, ulong, 0644);
MODULE_PARM_DESC(pool_max_names, "Published names in one pool (65536)");
module_param_cb(reserve, &bytes_ops, &mpool_reserve, 0644);
MODULE_PARM_DESC(reserve, "Bytes that pools leave free (RAM / 16, up to 128M)");
module_param_named(warm_ms, mpool_warm_ms, uint, 0644);
MODULE_PARM_DESC(warm_ms,
		 "A free page stays committed 1 to 2 times this (2000)");

static int __init parse_classes(struct mempool_config *config)
{
	char *copy, *rest, *word;
	int err = 0;
	u64 bytes;

	if (!strcasecmp(fast_pools, "default"))
		return 0;
	if (!strcasecmp(fast_pools, "none")) {
		config->flags |= MEMPOOL_POOL_NO_FAST_POOLS;
		return 0;
	}
	copy = kstrdup(fast_pools, GFP_KERNEL);
	if (!copy)
		return -ENOMEM;
	for (rest = copy; !err && (word = strsep(&rest, ","));) {
		if (parse_size(word, &bytes) || !bytes ||
		    bytes > MEMPOOL_MAX_CLASS_SIZE ||
		    config->class_count == MEMPOOL_MAX_CLASSES)
			err = -EINVAL;
		else
			config->classes[config->class_count++] = bytes;
	}
	kfree(copy);
	return err;
}

static int __init refuse(const char *name, const char *value, const char *rule)
{
	pr_err("%s=%s: %s\n", name, value, rule);
	return -EINVAL;
}

static int __init parse_parameters(struct mempool_config *config)
{
	if (*max_size && (parse_size(max_size, &config->max) || !config->max ||
			  config->max > MEMPOOL_MAX_POOL))
		return refuse("max_size", max_size, "give a size from 1 to 1T");

	config->size = min_not_zero(config->max, (u64)DEFAULT_SIZE);
	if (size && (parse_size(size, &config->size) ||
		     config->size > (config->max ?: MEMPOOL_MAX_POOL)))
		return refuse("size", size, "give a size up to max_size");

	while (strcasecmp(policy, mpool_policy(config->policy)->name))
		if (!mpool_policy(++config->policy))
			return refuse("policy", policy,
				      "give best-fit, first-fit or buddy");

	if (parse_classes(config))
		return refuse(
			"fast_pools", fast_pools,
			"give default, none, or up to 128 sizes up to 1M");
	return mpool_config_settle(config);
}

static int __init mpool_init(void)
{
	/* Who may use the default pool is up to the device node. */
	struct mempool_config config = { .mode = 0666 };
	int err;

	err = parse_parameters(&config);
	if (err)
		return err;
	if (!mpool_user_limits[MPOOL_BYTES])
		mpool_user_limits[MPOOL_BYTES] =
			totalram_pages() / 2 * PAGE_SIZE;
	if (!mpool_reserve)
		mpool_reserve = min_t(unsigned long, SZ_128M,
				      totalram_pages() / 16 * PAGE_SIZE);

	err = mpool_records_init();
	if (err)
		return err;
	err = mpool_store_init();
	if (err)
		goto no_store;
	err = mpool_huge_init();
	if (err)
		goto no_huge;
	err = mpool_pressure_init();
	if (err)
		goto no_pressure;
	err = mpool_registry_init(&config);
	if (err)
		goto no_registry;
	err = mpool_proc_init();
	if (err)
		goto no_proc;
	err = mpool_device_init();
	if (err)
		goto no_device;
	return 0;

no_device:
	mpool_proc_exit();
no_proc:
	mpool_registry_exit();
no_registry:
	mpool_pressure_exit();
no_pressure:
	mpool_huge_exit();
no_huge:
	mpool_store_exit();
no_store:
	mpool_records_exit();
	return err;
}

static void __exit mpool_exit(void)
{
	mpool_device_exit();
	mpool_proc_exit();
	mpool_waits_exit();
	mpool_areas_exit();
	mpool_registry_exit();
	mpool_pressure_exit();
	mpool_huge_exit();
	mpool_store_exit();
	mpool_records_exit();
}

module_init(mpool_init);
module_exit(mpool_exit);

MODULE_DESCRIPTION("One heap that many processes share without copying");
MODULE_VERSION("1.1.0");
MODULE_LICENSE("GPL");
