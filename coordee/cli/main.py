"""The entry point. Rank 0 runs the command, the other ranks work for it, and any failure ends them all."""

import gc
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from coordee.common.errors import InputError, RunError, SilentPeerError
from coordee.common.notes import expect_progress_lines, say, warning
from coordee.ranks import launcher, mpi
from coordee.report import console

if TYPE_CHECKING:
    from coordee.ranks.pool import RankPool

_INTERRUPTED = 130
_JOIN_TIMEOUT_S = 300.0


def program() -> int:
    """Run the command as its own process, with less garbage collection, which would only slow start-up and exit."""
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0 for success, 2 for bad input and 1 for any other failure."""
    launcher.default_to_one_blas_thread()
    launch = launcher.detect()
    rank = launch.rank if launch else 0
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    console.spell_out_what_cannot_be_shown()
    if launch and console.watched_live():
        expect_progress_lines()
    if launch and {"-h", "--help", "--version"} & {*arguments}:
        if launcher.leaves_speaking_to_rank_0(launch):
            return 0
        launch = None
    if launch and launcher.is_child_of_rank(launch):
        _print_error(f"a rank of an MPI job started this process, which cannot join that job. {launcher.ALONE_HELP}")
        return 1
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if launch is None:
            return _command(arguments, None)
        return _as_rank(launch, arguments)
    except KeyboardInterrupt:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        _ignore_termination()
        if rank:
            time.sleep(1.5)  # Ctrl-C reaches every rank, and rank 0 reports it for all
        _print_error(f"rank {rank} was interrupted" if rank else "interrupted")
        status = _INTERRUPTED
    except SilentPeerError as error:
        _ignore_termination()
        _print_error(str(error))
        status = 1
    except Exception as error:
        _ignore_termination()
        if rank == 0:
            _report(error)
        elif not _is_known_to_all_ranks(error):
            _report(error)
            mpi.abort(1)
        else:
            time.sleep(0.2)  # Open MPI ends the job at the first non-zero exit, so let rank 0 print first
        return 2 if isinstance(error, InputError) else 1
    if launch:
        mpi.abort(status)
    return status


def _ignore_termination() -> None:
    """Ignore SIGTERM while this rank is already exiting.

    Open MPI sends it to the other ranks when one fails, and it must not cause a second error.
    """
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _is_known_to_all_ranks(error: Exception) -> bool:
    """Return whether all ranks have this error. The rank pool broadcasts every failure as one of these types."""
    return isinstance(error, InputError | RunError)


def _as_rank(launch: launcher.Launch, arguments: list[str]) -> int:
    """Join the MPI job, run this rank's part of the command, and return the exit status."""
    try:
        world = mpi.join(launch)
    except RunError as error:
        _ignore_termination()
        is_unknown_to_rank_0 = launch.ranks is None and launch.rank == 1  # rank 0 cannot detect the others
        if is_unknown_to_rank_0 or (launch.rank and not launcher.leaves_speaking_to_rank_0(launch)):
            _print_error(str(error))
        # With no MPI between them, ranks cannot wait for each other. Rank 0 stays until the others have seen it.
        time.sleep(2.0 if launch.rank else 1.0)
        raise
    if world.Get_size() == 1:
        return _command(arguments, None)
    from coordee.ranks.pool import RankPool
    from coordee.schemes import registry

    pool = RankPool(world, _JOIN_TIMEOUT_S)
    if pool.rank:
        pool.report_in(arguments)
        return int(pool.serve(registry.find_for_run))

    def lead() -> int:
        for rank, others in sorted(pool.reports().items()):
            if others != arguments[: len(others)]:  # a rank may leave the arguments to rank 0
                raise InputError(
                    f"ranks 0 and {rank} were given different arguments, but the ranks of a job share one run. "
                    f"For a run on each, set {launcher.ALONE}=1"
                )
        return _command(arguments, pool)

    return pool.lead(lead, lambda status: status)


def _command(arguments: Sequence[str] | None, pool: "RankPool | None") -> int:
    """Parse the arguments, run the command, and return its exit status."""
    from coordee.cli.commands import parser

    try:
        parsed: Any = parser().parse_args(arguments)
    except SystemExit as done:  # --help and --version
        return int(done.code or 0)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(warning(str(message)))
        status = parsed.run(parsed, pool) or 0
    sys.stdout.flush()
    return int(status)


def _report(error: Exception) -> None:
    """Print an error as one line, or with its traceback if COORDEE_TRACEBACK is set."""
    if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has closed the pipe
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    elif os.environ.get("COORDEE_TRACEBACK"):
        traceback.print_exception(error)
    elif isinstance(error, MemoryError):
        _print_error(f"out of memory ({error}); use fewer cells, users, antennas or slots")
    elif isinstance(error, InputError | RunError | OSError):
        _print_error(str(error))
    else:
        _print_error(f"{type(error).__name__}: {error} (set COORDEE_TRACEBACK=1 to see where)")


def _print_error(message: str) -> None:
    print(f"coordee: error: {message}", file=sys.stderr, flush=True)
