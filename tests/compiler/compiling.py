"""Runs a function through the compiler, and has some constants for it to read."""

import numpy as np

from netsim.compiler.machine import Machine

NUMBERS = (0, 1, 2, 3, 7, -1, -6, 40)
LEVELS = [0.1, 0.25, 3]
BY_STATE = {0: (1, 2.5), 3: (4, 5.5)}
WEIGHTS = np.array([3.0, 1.0, 4.0, 1.0, 5.0])
GRID = np.arange(12).reshape(3, 4)


class Counter:
    count = 0

    def __init__(self, step):
        self.step = step

    def bump(self):
        self.count += self.step
        return self


class Root:
    def __init__(self, functions):
        self.functions, self.results, self.kept = functions, [], []


def run_function(root, number):
    root.results.append(root.functions(number))


def compiled(function, numbers):
    """The results, or the reason for giving up."""
    machine = Machine(run_function, Root(function))
    for number in numbers:
        if fault := machine.run(number):
            return fault.reason
    return machine.copy_of_root().results
