"""What hydrotune does on Windows. `posix.py` defines the same names for Linux and macOS."""

import subprocess
import sys
from collections.abc import Mapping
from typing import Any

from hydrotune.operating_system import windows_api
from hydrotune.operating_system.process_tree import BaseProcessTree

assert sys.platform == "win32"  # on other systems, mypy skips the rest


class ProcessTree(BaseProcessTree):
    """A program in a job object of its own, which its descendants cannot leave."""

    def _start(self, arguments: list[str], environment: Mapping[str, str], **options: Any) -> None:
        self._job = windows_api.JobObject()
        # The program is suspended until it is in the job, so it cannot start a process outside it.
        flags = windows_api.CREATE_SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP
        try:
            self.process = subprocess.Popen(
                arguments, env=dict(environment), creationflags=flags, **options
            )
            self._job.add_and_resume(self.process.pid)
        except BaseException:
            if hasattr(self, "process"):
                with self.process:
                    self.process.kill()
            self._job.close()
            raise

    def _kill(self) -> None:
        self._job.close()
