"""Build a CUDA source with g++ and shim.h, and launch its kernels on NumPy arrays."""

import ctypes
import hashlib
import os
import re
import struct
import subprocess
from pathlib import Path

import numpy as np

SHIM = Path(__file__).with_name("shim.h")
Plan = struct.Struct("9I")
_LIBRARY = ("-O2", "-shared", "-fPIC")
# Without -no-pie, AddressSanitizer can collide with the address randomisation of recent kernels.
_SANITISED = ("-O0", "-DSHIM_PROGRAM", "-no-pie", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")


class KernelFault(AssertionError):
    pass


class HostBuild:
    """A shared library or, if `sanitised`, a program that is run once per launch."""

    def __init__(self, code, options, folder, sanitised=False):
        bodies = dict(re.findall(r"__global__ void (\w+)\((.*?)\n}\n", code, re.DOTALL))
        self.names = list(bodies)
        # Barriers are reached directly, or through the helpers whose names start with team_.
        self._cooperating = {name for name in bodies if re.search(r"__syncthreads|\bteam_", bodies[name])}
        table = ", ".join(f"[](void** given) {{ shim::unpack({name}, given); }}" for name in self.names)
        text = f"{code}\nvoid (*const shim::kernels[])(void**) = {{{table}}};\n"
        flags = [*options, *(_SANITISED if sanitised else _LIBRARY)]
        self._path = folder / hashlib.sha256(repr((text, flags)).encode()).hexdigest()
        if not self._path.exists():
            command = [
                "g++",
                *flags,
                "-Wall",
                "-Werror",
                "-include",
                SHIM,
                "-x",
                "c++",
                "-",
                "-o",
                self._path,
            ]
            built = subprocess.run(command, input=text, text=True, capture_output=True)
            assert built.returncode == 0, built.stderr
        # PyDLL keeps the GIL, which guards the shim's globals.
        self._library = None if sanitised else ctypes.PyDLL(str(self._path))

    def launch(self, name, grid, block, arguments, backwards=False):
        """`arguments` are NumPy arrays, passed by address, and NumPy scalars, passed by value."""
        plan = Plan.pack(self.names.index(name), *grid, *block, name in self._cooperating, backwards)
        if self._library is None:
            return self._launch_sanitised(plan, arguments)
        values = [np.array(a.ctypes.data if isinstance(a, np.ndarray) else a) for a in arguments]
        addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        if self._library.shim_launch(plan, addresses):
            raise KernelFault(f"The threads of {name} do not all reach the same barriers.")

    def _launch_sanitised(self, plan, arguments):
        blocks = (struct.pack("2q", a.nbytes, isinstance(a, np.ndarray)) + a.tobytes() for a in arguments)
        environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0:symbolize=0"}
        done = subprocess.run(
            [self._path], input=plan + b"".join(blocks), capture_output=True, env=environment
        )
        if done.returncode:
            raise KernelFault(done.stderr.decode())
        offset = 0
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                argument.flat = np.frombuffer(done.stdout, argument.dtype, argument.size, offset)
            offset += argument.nbytes
