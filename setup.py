"""Compiles every module that has a .pxd file beside it.

Without a C compiler, or with MATCHGATE_COMPILE=no, they run as plain Python.
"""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # Annotations are for mypy; C types come from the .pxd files.
    "overflowcheck": True,  # Limits rule overflow out. Were one wrong, this raises instead of wrapping.
}
# -O2 in place of Python's own -O3, which builds for longer and runs no faster. A level in CFLAGS stands.
FLAGS = ["-g0", "-w", *([] if "-O" in os.environ.get("CFLAGS", "") else ["-O2"])]


def extensions() -> list[Extension]:
    if os.environ.get("MATCHGATE_COMPILE") == "no":
        return []
    found = []
    for folder, _, names in os.walk("src/matchgate", followlinks=True):
        for name in sorted(names):
            source = Path(folder, name).with_suffix(".py")
            if name.endswith(".pxd") and source.exists() and source.stem != "__init__":
                module = ".".join(source.with_suffix("").parts[1:])
                found.append(Extension(module, [str(source)], extra_compile_args=FLAGS))
    compiled = cythonize(
        found, include_path=["src"], build_dir="build/c", compiler_directives=DIRECTIVES, nthreads=os.cpu_count()
    )
    for extension in compiled:
        extension.optional = True
    return compiled


if __name__ == "__main__":  # Cython's worker processes may import this file.
    setup(ext_modules=extensions(), options={"build_ext": {"parallel": os.cpu_count()}})
