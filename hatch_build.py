"""Put the grammar, the library and the runtime into the wheel, the runtime also compiled.

A wheel with the compiled runtime works where there is no C compiler. An editable install needs none of
this: it reads the three folders in the checkout and compiles the runtime on first use.
"""

import os
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class BundleHook(BuildHookInterface):  # type: ignore[type-arg]
    scratch: Path | None = None

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        root = Path(self.root)
        for folder in ("grammar", "algorithms", "runtime_c"):
            build_data["force_include"][str(root / folder)] = f"dlalang/_bundled/{folder}"
        compiler = shlex.split(os.environ.get("CC", "cc"))
        if not shutil.which(compiler[0]):
            self.app.display_warning("no C compiler: this wheel will need one where it is used")
            return
        self.scratch = Path(tempfile.mkdtemp())
        library = self.scratch / "runtime.so"
        sources = sorted(str(path) for path in (root / "runtime_c").glob("*.c"))
        flags = ["-std=c99", "-O2", "-fPIC", "-shared", "-pthread"]
        subprocess.run([*compiler, *flags, *sources, "-o", str(library)], check=True)
        build_data["force_include"][str(library)] = "dlalang/_bundled/runtime.so"
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self.scratch:
            shutil.rmtree(self.scratch)
