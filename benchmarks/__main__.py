"""Run `python benchmarks` on an otherwise idle Linux machine with a C compiler."""

import argparse
import os
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before NumPy loads, so that its baseline has one core.

import scale
import speed
from common import machine

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", choices=["speed", "scale"])
parser.add_argument("--peer", metavar="PYTHON", help="a Python with slotted-aloha-simulator")
arguments = parser.parse_args()

warnings.simplefilter("ignore")  # Only the time matters here, not whether a run is long enough.
print(machine())
if arguments.only != "scale":
    speed.main(arguments.peer)
if arguments.only != "speed":
    scale.main()
