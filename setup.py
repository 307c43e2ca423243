"""The compiled kernels. Everything else is in pyproject.toml."""

import os
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = [
    "acoustic._loops",
    "acoustic._scoring",
    "adapt._rows",
    "adapt._smap",
    "frontend._noise",
    "search._trellis",
    "search._beam",
]

setup(
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=cythonize(
        [
            Extension(
                f"asrtk.{name}",
                [f"asrtk/{name.replace('.', '/')}.pyx"],
                include_dirs=["asrtk/acoustic"],
                depends=glob("asrtk/acoustic/*.h"),
                language="c++",
                # No -march: simd.h picks its instructions when it runs.
                extra_compile_args=["-O3", "-g0", "-std=gnu++17", "-ffp-contract=fast", "-fno-math-errno"],
            )
            for name in KERNELS
        ],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
)
