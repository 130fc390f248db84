"""A short job on a Ray cluster's head runs this. The code is in `hydrotune.jobs.head_commands`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("hydrotune.jobs.head_commands", run_name="__main__")
