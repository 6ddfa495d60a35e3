"""Adds the compiled kernel to a wheel, editable or not. Without a compiler the wheel is pure."""

import runpy
import sysconfig
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelHook(BuildHookInterface):
    def initialize(self, version, build_data):
        library = runpy.run_path(str(Path(self.root, "trfcore", "kernel.py")))["build"]()
        if library:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["artifacts"].append(f"/trfcore/{library.name}")
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")
