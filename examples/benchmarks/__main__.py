"""Run the benchmarks: ``python examples/benchmarks [--quick] [section ...]``."""

import argparse
import os
import platform
import warnings
from importlib.metadata import version

import scaling
import speed
import success

SECTIONS = {
    "speed": speed.run,
    "success": success.against_peers,
    "range": success.working_range,
    "starts": success.starts,
    "detection": success.detection,
    "scaling": scaling.run,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Benchmark sksos beside its peers.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, few seeds")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")

    packages = ["sksos", "numpy", "scipy", "scikit-learn", "tensorly", "pyttb", "dask"]
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    warnings.simplefilter("ignore")  # failures show in the tables
    for section in arguments.sections or SECTIONS:
        SECTIONS[section](arguments.quick)
