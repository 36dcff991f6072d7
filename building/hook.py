"""The step of the build that makes the machine code, as hatchling calls it."""

import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, str(Path(__file__).parent))

from toolchain import system_compiler


class MachineCode(BuildHookInterface):  # type: ignore[type-arg]
    def dependencies(self) -> list[str]:
        return [] if system_compiler() else ["ziglang==0.17.*"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if subprocess.call([sys.executable, str(Path(self.root, "building", "libraries.py"))]):
            self.app.display_warning(
                "fpso's machine code could not be made, so it will run in NumPy"
            )
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        # Only on Windows is a library linked to one version of Python.
        tag = {"infer_tag": True} if sys.platform == "win32" else {"tag": f"py3-none-{platform}"}
        build_data |= {"pure_python": False, **tag}
