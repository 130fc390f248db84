"""The program that a Slurm job's batch script runs. Stored scripts name it, so it must not move."""

import sys
from pathlib import Path

from hydrotune.jobs.allocation import main

if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
