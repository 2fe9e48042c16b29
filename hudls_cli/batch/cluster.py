"""Tasks on a Dask cluster, whose workers see the same files."""

import asyncio
import logging
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.report import note
from hudls_cli.batch.tasks import Outcome, Task, perform

_CONNECT_SECONDS = 10


async def _greet(address: str) -> None:
    """Dask's own timeout ends once a socket is open, so a stalled scheduler would hold it for ever."""
    from distributed import Security
    from distributed.comm import connect

    await (await connect(address, **Security().get_connection_args("client"))).close()


def perform_on_cluster(tasks: Sequence[Task], address: str) -> Generator[tuple[int, Outcome], None, None]:
    """Each task's index and outcome as it finishes. Dask gives a dead worker's tasks to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise HudlsError(
            "--scheduler needs Dask, which is not installed; install hudls with its cluster extra: "
            "pip install '.[cluster]' in its folder"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        asyncio.run(asyncio.wait_for(_greet(address), _CONNECT_SECONDS))
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise UsageError(
            f"--scheduler {address} is not an address such as tcp://host:8786 ({error})"
        ) from None
    except (OSError, TypeError) as error:
        raise HudlsError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from error
    with client:
        if not client.nthreads():
            note(f"waiting for a worker; start some with `dask worker {address}`")
        pending = {client.submit(perform, task, pure=False): index for index, task in enumerate(tasks)}
        for future in as_completed(list(pending), loop=client.loop):
            index = pending.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Outcome(
                    error=f"{tasks[index].name}: it killed several workers; give them more memory"
                )
            except (CancelledError, OSError) as error:
                raise HudlsError(f"lost the scheduler at {address}; rerun to finish the batch") from error
            except Exception as error:
                raise HudlsError(
                    f"the cluster failed with {error!r}; install hudls on all its nodes"
                ) from error
            future.release()
            yield index, outcome
