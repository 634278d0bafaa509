"""How the work of ``ExperientialProbit`` grows with the brands, and with those tried.

python -m benchmarks.timings.experiential
"""

import time

import choicezoo as cz
from benchmarks.studies.experiential import shelves
from choicezoo.ops.precision import FINE

HOUSEHOLDS = 300
SIZES = ((10, 3), (60, 3), (60, 6), (60, 12))  # brands, and those that a household has tried


def main() -> None:
    """Every household keeps to its first brands, so the sets stay at one size."""
    for count, size in SIZES:
        for correlated in (False, True):
            data = shelves(HOUSEHOLDS, 15, count, size)
            model = cz.ExperientialProbit(
                data, utility="alternative + price", correlated=correlated
            )
            (cycle,), point = model.steps(), model.graph.initial_point(0)
            step = next(each for each in cycle.steps if each.name == "household_hmc")
            for _ in range(5):
                point = cycle.step(point)[0]
            cycle.tune, start = False, time.perf_counter()
            for _ in range(20):
                point = cycle.step(point)[0]
            draw = (time.perf_counter() - start) / 20
            x = step._population.in_lanes(point)
            start = time.perf_counter()
            for _ in range(50):
                step._likelihood(x, FINE)
            gradient = (time.perf_counter() - start) / 50 / len(data)
            print(
                f"{count} brands, sets of {size}, correlated={correlated}: "
                f"{gradient * 1e6:.2f} µs an occasion, {draw * 1e3:.0f} ms a draw"
            )


if __name__ == "__main__":
    main()
