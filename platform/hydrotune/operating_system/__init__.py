"""Everything that hydrotune does differently on Windows than on Linux and macOS.

`posix.py` and `windows.py` define the same names, and this module offers those of the system that
it runs on. No other part of hydrotune imports either of them.
"""

import sys

if sys.platform == "win32":
    from hydrotune.operating_system.windows import ProcessTree
else:
    from hydrotune.operating_system.posix import ProcessTree

IS_WINDOWS = sys.platform == "win32"

__all__ = ["IS_WINDOWS", "ProcessTree"]
