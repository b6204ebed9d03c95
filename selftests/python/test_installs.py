# SPDX-License-Identifier: MIT
"""What pip has installed runs, and needs neither NumPy nor the checkout."""

import os
import subprocess
import sys

import mempool
import numpy
from test_support import PATIENCE, PoolTest

PROGRAM = """
import sys, mempool
pool = mempool.open(sys.argv[1])
block = pool.alloc(3)
message = pool.channel("c", "receive").receive()
print(mempool.__file__, mempool.__version__, bytes(message[:2]).decode())
"""


class Installs(PoolTest):
    def runs_from(self, source):
        folder = f"{os.environ['SUITE']}/python-installs/{source}"
        self.assertLessEqual({"py.typed", "_core.pyi"}, set(os.listdir(folder + "/mempool")))
        # With -S it finds no NumPy.
        with subprocess.Popen([sys.executable, "-S", "-Werror", "-c", PROGRAM, self.name],
                              cwd="/", env={"PYTHONPATH": folder}, text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as program:
            channel = self.pool.channel("c", "send")
            channel.peers(1, PATIENCE)
            channel.send(numpy.frombuffer(b"hi", "u1"))
            self.assertEqual(program.stdout.read(),
                             f"{folder}/mempool/__init__.py {mempool.__version__} hi\n")
        self.assertEqual(program.returncode, 0)

    def test_from_a_wheel(self):
        self.runs_from("wheel")

    def test_from_a_git_url(self):
        self.runs_from("git")
