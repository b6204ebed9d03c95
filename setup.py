# SPDX-License-Identifier: MIT
"""Build the Python package's extension for pip, with the library linked in."""

import re
from glob import glob
from pathlib import Path

from setuptools import Extension, setup  # type: ignore[import]

VERSION, = re.findall(r"^VERSION := (\S+)", Path("Makefile").read_text("utf-8"), re.MULTILINE)
SYMBOLS = "userspace/python/core/core.map"
# Apart from what make builds, and out of the source.
WORK = "build/pip"

Path(WORK).mkdir(parents=True, exist_ok=True)
setup(
    version=VERSION,
    ext_modules=[Extension(
        "mempool._core",
        sources=sorted([*glob("userspace/python/core/*.c"), *glob("userspace/lib/*/*.c"),
                        "userspace/common/parse.c"]),
        depends=[SYMBOLS, *glob("userspace/**/*.h", recursive=True)],
        include_dirs=["userspace/include", "userspace/common"],
        define_macros=[("_GNU_SOURCE", "1"), ("_FILE_OFFSET_BITS", "64"),
                       ("MEMPOOL_VERSION", f'"{VERSION}"')],
        extra_compile_args=["-std=gnu11", "-pthread", "-fno-semantic-interposition"],
        extra_link_args=["-pthread", "-Wl,-z,now,-z,nodelete", f"-Wl,--version-script={SYMBOLS}"],
        py_limited_api=True)],
    options={"build": {"build_base": WORK}, "egg_info": {"egg_base": WORK},
             "bdist_wheel": {"py_limited_api": "cp311"}})
