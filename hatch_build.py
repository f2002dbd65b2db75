"""Put the grammar, the library and the runtime into the wheel, the runtime also compiled, with its kernels.

A wheel with the compiled runtime works where there is no C compiler. An editable install needs none of
this: it reads the three folders in the checkout and compiles the runtime on first use.
"""

import platform
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class BundleHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        root = Path(self.root)
        for folder in ("grammar", "algorithms", "runtime_c"):
            build_data["force_include"][str(root / folder)] = f"dlalang/_bundled/{folder}"
        sys.path.insert(0, self.root)  # The kernels come from the package's own generator.
        from dlalang import places
        from dlalang.kernels.isa import shipped
        from dlalang.native import building, cc

        if not cc.compiler():
            self.app.display_warning("no C compiler: this wheel will need one where it is used")
            return
        (root / "build").mkdir(exist_ok=True)
        built = building.built(root / "build")
        for part in filter(Path.exists, (built, built.with_suffix(places.OPENMP))):
            build_data["force_include"][str(part)] = f"dlalang/_bundled/runtime{part.suffix}"
        isas = [isa.name for isa in shipped(platform.machine())]
        with ThreadPoolExecutor() as pool:
            for isa, library in zip(isas, pool.map(partial(building.built_linalg, root / "build"), isas), strict=True):
                for suffix in (".so", ".json"):
                    build_data["force_include"][str(library.with_suffix(suffix))] = (
                        f"dlalang/_bundled/linalg-{isa}{suffix}"
                    )
        build_data["pure_python"] = False
        build_data["tag"] = "cp311-abi3-" + sysconfig.get_platform().replace("-", "_").replace(".", "_")
