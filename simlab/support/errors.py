"""The errors that users are meant to see."""

# The `reason` of a flight that ended on a fault in simlab itself starts with this. A command then
# exits with its own status, since 1 would mean that the answer is no.
INTERNAL_ERROR = "internal error: "
INTERNAL_ERROR_STATUS = 3
REPORT_IT = "This is a fault in simlab, and not in your input. Please report it with the scenario."
_HUNG = "hung: no result within campaign.run_timeout_seconds = "


def hung_reason(timeout: float) -> str:
    """Return the reason of a run that hung under this timeout. A comma and a place may follow."""
    return f"{_HUNG}{timeout:g}"


def hung_sooner(reason: str, timeout: float) -> bool:
    """Return whether the reason is that of a run that hung under a timeout shorter than this."""
    if not reason.startswith(_HUNG):
        return False
    return float(reason.removeprefix(_HUNG).partition(",")[0]) < float(f"{timeout:g}")


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; commands exit with status 2."""


class Damaged(InputError):
    """A stored file is not as it was written. The message names it, and the remedy."""


class Locked(OSError):
    """A result file could not be replaced. The message says where its new content is."""


class OwnCodeError(InputError):
    """A fault in a user's own effect or metric. It fails the run in which it happens."""
