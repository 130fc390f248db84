"""The program that answers a client's question on the head of a Ray cluster.

Every release runs it under this name. So a head with another release can still answer that its
version differs.
"""

import sys

from hydrotune.jobs.head_commands import main

if __name__ == "__main__":
    main(*sys.argv[1:])
