from glob import glob
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

NAME = "startracker_ros"
# No -march: the build must run on any board of its architecture. The rest lets sums vectorise, and keeps NaNs.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros", "-fassociative-math"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}

kernels = [
    Extension(f"{NAME}.kernels.{Path(source).stem}", [source], extra_compile_args=FLAGS)
    for source in sorted(glob(f"{NAME}/kernels/*.pyx"))
]

setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(include=[f"{NAME}*"]),
    package_data={NAME: ["py.typed", "sky/data/*"]},
    ext_modules=cythonize(kernels, compiler_directives=DIRECTIVES, build_dir="build/cython"),
)
