"""Run the benchmarks: ``python examples/benchmarks [--quick | --full] [section ...]``."""

import argparse
import os
import platform
import sys
import warnings
from functools import partial
from importlib.metadata import version

import cells
import covariances
import everyday
import largest
import order_four
import outliers
import rank
import recordings
import scaling
import sources
import speed
import success
import tables
import theorems
import topics
import unplanted
import untidy

import sksos

SECTIONS = {
    "outliers": outliers.run,
    "cells": cells.run,
    "topics": topics.run,
    "tables": tables.run,
    "recordings": recordings.run,
    "covariances": covariances.run,
    "everyday": everyday.run,
    "unplanted": unplanted.run,
    "speed": speed.run,
    "success": success.against_peers,
    "range": success.working_range,
    "untidy": untidy.run,
    "rank": rank.run,
    "order4": order_four.run,
    "sources": sources.run,
    "starts": success.starts,
    "detection": success.detection,
    "scaling": scaling.run,
    "theorems": theorems.run,
}
# These take one of three sizes. The others are told only whether to be quick.
SIZED = {"tables", "speed", "success", "range", "order4", "starts", "detection", "scaling"}
SIZED |= {"recordings", "covariances", "untidy", "sources"}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Benchmark sksos beside its peers.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    sizes = parser.add_mutually_exclusive_group()
    sizes.add_argument("--quick", action="store_true", help="small sizes, few seeds")
    sizes.add_argument("--full", action="store_true", help="larger sizes, more seeds and peers")
    parser.add_argument(
        "--largest", action="store_true", help="the largest tensors, of up to 4 GB, instead"
    )
    parser.add_argument("--data", metavar="FOLDER", help="real data for outliers and topics")
    arguments = parser.parse_args()
    if arguments.data and not os.path.isdir(arguments.data):
        parser.error(f"--data needs a folder, and {arguments.data} is none")
    SECTIONS["outliers"] = partial(outliers.run, folder=arguments.data)
    SECTIONS["topics"] = partial(topics.run, folder=arguments.data)
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")

    sys.stdout.reconfigure(errors="replace")  # a Windows pipe has no τ
    packages = [
        "numpy",
        "scipy",
        "scikit-learn",
        "tensorly",
        "pyttb",
        "python-picard",
        "pyriemann",
        "dask",
    ]
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    versions = (f"{name} {version(name)}" for name in packages)
    print(f"sksos {sksos.__version__}", *versions, sep=", ")
    warnings.simplefilter("ignore")  # failures show in the tables
    size = "quick" if arguments.quick else "full" if arguments.full else "default"
    for section in arguments.sections or ([] if arguments.largest else SECTIONS):
        SECTIONS[section](size if section in SIZED else arguments.quick)
    if arguments.largest:
        largest.run(size)
