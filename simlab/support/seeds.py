"""Random streams that are keyed by a name."""

import hashlib
import struct


def spawn_key_of(name: str) -> tuple[int, ...]:
    """Return the words that set a named stream apart, in a `numpy.random.SeedSequence`."""
    return struct.unpack("<4I", hashlib.sha256(name.encode()).digest()[:16])
