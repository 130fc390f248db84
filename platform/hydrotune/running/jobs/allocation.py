"""A Slurm job's batch script runs this. The code is in `hydrotune.jobs.allocation`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("hydrotune.jobs.allocation", run_name="__main__")
