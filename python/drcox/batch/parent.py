"""A worker ends when the process that started it does, whichever signal ended that."""

import functools
import os
import sys
import threading
import time

_SECONDS_BETWEEN_LOOKS = 0.5


@functools.cache
def _watch(parent: int) -> None:
    def wait_and_exit() -> None:
        _wait_for_end(parent)
        # Nobody is left to take a result, and an orderly exit would wait for the pool's queues.
        os._exit(1)

    threading.Thread(target=wait_and_exit, name="drcox parent watch", daemon=True).start()


def end_with(parent: int) -> None:
    """Make this process end when that one does, unless they are the same."""
    if parent != os.getpid():
        _watch(parent)


if sys.platform == "win32":
    import _winapi

    def _wait_for_end(parent: int) -> None:
        _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)

else:

    def _exists(process: int) -> bool:
        try:
            os.kill(process, 0)
        except OSError as error:
            return not isinstance(error, ProcessLookupError)
        return True

    def _wait_for_end(parent: int) -> None:
        # An orphan gets another parent at once. But it may be an orphan already, or the child of a fork server.
        first = os.getppid()
        while os.getppid() == first and _exists(parent):
            time.sleep(_SECONDS_BETWEEN_LOOKS)
