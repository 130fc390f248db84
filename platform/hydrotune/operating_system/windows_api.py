"""The functions of Windows that Python's standard library does not offer."""

import ctypes
import sys
import time
from ctypes import wintypes
from typing import Any

assert sys.platform == "win32"  # on other systems, mypy skips the rest

CREATE_SUSPENDED = 0x4

_PROCESS_TERMINATE = 0x1
_PROCESS_SET_QUOTA = 0x100
_PROCESS_SUSPEND_RESUME = 0x800
_JOB_OBJECT_LIMIT_DIE_ON_UNHANDLED_EXCEPTION = 0x400
_JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE = 0x2000
_BASIC_ACCOUNTING_INFORMATION = 1
_EXTENDED_LIMIT_INFORMATION = 9
_SECONDS_TO_AWAIT_END = 5

_kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
_ntdll = ctypes.WinDLL("ntdll")
_kernel32.CreateJobObjectW.restype = wintypes.HANDLE
_kernel32.GetCurrentProcess.restype = wintypes.HANDLE
_kernel32.OpenProcess.restype = wintypes.HANDLE


class _BasicLimits(ctypes.Structure):
    _fields_ = (
        ("PerProcessUserTimeLimit", ctypes.c_int64),
        ("PerJobUserTimeLimit", ctypes.c_int64),
        ("LimitFlags", wintypes.DWORD),
        ("MinimumWorkingSetSize", ctypes.c_size_t),
        ("MaximumWorkingSetSize", ctypes.c_size_t),
        ("ActiveProcessLimit", wintypes.DWORD),
        ("Affinity", ctypes.c_size_t),
        ("PriorityClass", wintypes.DWORD),
        ("SchedulingClass", wintypes.DWORD),
    )


class _ExtendedLimits(ctypes.Structure):
    _fields_ = (
        ("BasicLimitInformation", _BasicLimits),
        ("IoInfo", ctypes.c_uint64 * 6),
        ("MemoryLimitsAndPeaks", ctypes.c_size_t * 4),
    )


class _Accounting(ctypes.Structure):
    _fields_ = (
        ("Times", ctypes.c_int64 * 4),
        ("TotalPageFaultCount", wintypes.DWORD),
        ("TotalProcesses", wintypes.DWORD),
        ("ActiveProcesses", wintypes.DWORD),
        ("TotalTerminatedProcesses", wintypes.DWORD),
    )


class JobObject:
    """A set of processes that Windows kills when it is closed, or when this process dies."""

    def __init__(self) -> None:
        self._handle = wintypes.HANDLE(_checked(_kernel32.CreateJobObjectW(None, None)))
        limits = _ExtendedLimits()
        # With the second flag, a program that crashes ends, and does not wait behind a dialog.
        limits.BasicLimitInformation.LimitFlags = (
            _JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE | _JOB_OBJECT_LIMIT_DIE_ON_UNHANDLED_EXCEPTION
        )
        _checked(
            _kernel32.SetInformationJobObject(
                self._handle,
                _EXTENDED_LIMIT_INFORMATION,
                ctypes.byref(limits),
                ctypes.sizeof(limits),
            )
        )

    def add_this_process(self) -> None:
        """Add this process, and so all that it starts from now on."""
        this_process = wintypes.HANDLE(_kernel32.GetCurrentProcess())
        _checked(_kernel32.AssignProcessToJobObject(self._handle, this_process))

    def add_and_resume(self, pid: int) -> None:
        """Add a process that was created suspended, and let it run."""
        rights = _PROCESS_TERMINATE | _PROCESS_SET_QUOTA | _PROCESS_SUSPEND_RESUME
        process = wintypes.HANDLE(_checked(_kernel32.OpenProcess(rights, False, pid)))
        try:
            _checked(_kernel32.AssignProcessToJobObject(self._handle, process))
            if status := _ntdll.NtResumeProcess(process):
                raise ctypes.WinError(_ntdll.RtlNtStatusToDosError(status))
        finally:
            _kernel32.CloseHandle(process)

    def close(self) -> None:
        """Kill the processes, and wait until they have ended and so released their files."""
        if not self._handle:
            return
        _kernel32.TerminateJobObject(self._handle, 1)
        deadline = time.monotonic() + _SECONDS_TO_AWAIT_END
        while self._count_processes() and time.monotonic() < deadline:
            time.sleep(0.001)
        handle, self._handle = self._handle, wintypes.HANDLE()
        _kernel32.CloseHandle(handle)

    def _count_processes(self) -> int:
        accounting = _Accounting()
        _kernel32.QueryInformationJobObject(
            self._handle,
            _BASIC_ACCOUNTING_INFORMATION,
            ctypes.byref(accounting),
            ctypes.sizeof(accounting),
            None,
        )
        return accounting.ActiveProcesses


def _checked(result: Any) -> Any:
    """Return the result of a Windows function, or raise its `OSError` if the function failed."""
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result
