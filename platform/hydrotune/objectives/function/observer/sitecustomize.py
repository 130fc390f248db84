"""Makes a Python program that a trial started report what it reads.

Python imports any `sitecustomize` module on its path at start-up.
"""

import os
import sys

if hasattr(sys, "addaudithook"):  # Python 3.8 and later
    __import__("hydrotune_audit").report_to_parent()

# This module hides any other `sitecustomize`, so that one is loaded now.
_here = os.path.dirname(__file__)
sys.path[:] = [folder for folder in sys.path if folder != _here]
_this_module = sys.modules.pop("sitecustomize")
try:
    __import__("sitecustomize")
except ImportError:
    sys.modules["sitecustomize"] = _this_module
