"""Print the CPU seconds that a fresh process takes to prepare a generated town and to solve it once.

python -m benchmarks.speed.first_solve JUNCTIONS SEED
"""

import sys
import time

from hydraulics.model import Model
from networks.towns import generate_town

if __name__ == "__main__":
    network, began = generate_town(*map(int, sys.argv[1:])), time.process_time()
    assert Model(network).solve().converged
    print(time.process_time() - began)
