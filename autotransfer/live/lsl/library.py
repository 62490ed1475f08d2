"""pylsl, which is an extra."""

from autotransfer.errors import InputError

try:
    import pylsl
    from pylsl.util import LostError
    from pylsl.util import TimeoutError as LslTimeoutError
except ImportError:
    raise InputError("Lab Streaming Layer needs pylsl: pip install '.[live]' in AutoTransfer's folder.") from None
except RuntimeError:
    raise InputError("pylsl finds no liblsl. Install that library, or name its file in PYLSL_LIB.") from None

UNREACHABLE = (LostError, LslTimeoutError)

__all__ = ["UNREACHABLE", "LostError", "pylsl"]
