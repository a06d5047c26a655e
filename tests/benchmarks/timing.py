"""Benchmarks compare two things within one run, since absolute times depend on the machine."""

import time
import tracemalloc


def best_times(*actions, repeats=5):
    """The best wall time of each action, after a warm-up. Taking turns evens out the load."""
    best = [float("inf")] * len(actions)
    for turn in range(repeats + 1):
        for index, action in enumerate(actions):
            start = time.perf_counter()
            action()
            if turn:
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def show(label, ratio):
    """Print a figure (seen with `pytest -m benchmark -s`) and return it."""
    print(f"\n{label}: {ratio:.3g}")
    return ratio
