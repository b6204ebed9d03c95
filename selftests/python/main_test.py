# SPDX-License-Identifier: MIT
"""Run the tests whose names have one of the arguments in them, or all, and print TAP."""

import os
import sys

# A spawned process imports this file again, so it imports little until it is run.
if __name__ == "__main__":
    import faulthandler
    import time
    import unittest

    def flatten(suite):
        for item in suite:
            yield from flatten(item) if isinstance(item, unittest.TestSuite) else [item]

    found = unittest.defaultTestLoader.discover(os.path.dirname(__file__), "test_*.py")
    tests = [test for test in flatten(found)
             if any(part in test.id() for part in sys.argv[1:] or [""])]
    print(f"TAP version 13\n1..{len(tests)}", flush=True)
    faulthandler.enable()
    failed = not tests
    for number, test in enumerate(tests, 1):
        result = unittest.TestResult()
        start = time.monotonic()
        test.run(result)
        for _, text in result.errors + result.failures + result.skipped:
            print("\n".join("#  " + line for line in text.splitlines()))
        passed = result.wasSuccessful() and not result.skipped
        failed |= not passed
        print(f"{'ok' if passed else 'not ok'} {number} {test.id()} "
              f"({time.monotonic() - start:.1f} s)", flush=True)
    sys.exit(failed)
