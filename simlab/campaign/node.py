"""What a Dask worker keeps and runs. Its processes end with it, when their input closes."""

import pickle
import threading
import time

from simlab.campaign.answers import SetupError
from simlab.campaign.isolation import Pool

ABANDONED = 60.0  # seconds without a run, after which a campaign's processes give way to another's

_pools: dict[str, Pool] = {}  # by campaign
_last_used: dict[str, float] = {}
_lock = threading.Lock()


def serve(campaign: str, code: bytes, tasks: bytes | None) -> tuple[bytes, str]:
    """Fly some tasks, and return their results and any fault. With no tasks, end the campaign."""
    pool, results, fault = _pool_of(campaign, code), [], ""
    if tasks is None:
        pool.close()
    try:
        for task in pickle.loads(tasks) if tasks else ():
            results.append(pool.fly(task))
    except SetupError as error:
        fault = str(error)
    except KeyboardInterrupt:  # it would stop the Dask worker
        fault = "a run raised KeyboardInterrupt."
    return pickle.dumps(results), fault


def _pool_of(campaign: str, code: bytes) -> Pool:
    with _lock:
        _last_used[campaign] = now = time.monotonic()
        if campaign not in _pools:
            for other, pool in _pools.items():  # one that was killed never said that it had ended
                if now - _last_used[other] > ABANDONED:
                    pool.end_idle()
            _pools[campaign] = Pool(pickle.loads(code))
        return _pools[campaign]
