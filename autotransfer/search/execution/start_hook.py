"""The import path that compose files of the first release name in RAY_START_HOOK. It must keep working."""

from autotransfer.execution.start_hook import keep_given_address

__all__ = ["keep_given_address"]
