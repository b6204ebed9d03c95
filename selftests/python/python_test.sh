#!/bin/bash
# SPDX-License-Identifier: MIT
# usage: python_test.sh [PATTERN...]
#
# The Python package. One interpreter runs all the tests, since each start is slow.
suite=$(realpath "$(dirname "$0")")
top=${MEMPOOL_TOP:-$suite/../../..}
SUITE=$suite PYTHONPATH=$top/build/python OPENBLAS_NUM_THREADS=1 \
	exec /usr/bin/python3 -B "$top/selftests/python/main_test.py" "$@"
