"""Workers, and servers on loopback, that a benchmark starts and stops itself."""

import math
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from thadmm import ThadmmError


@contextmanager
def conversation(
    command: Sequence[object], failure: str, environment: Mapping[str, str] | None = None
) -> Iterator[Callable[[str | None], str]]:
    """Sends a worker a line, or none, and returns its answer. If it has ended, `failure` says so."""
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(
            list(map(str, command)),
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        )

        def ask(request: str | None) -> str:
            assert process.stdin and process.stdout
            with suppress(BrokenPipeError):
                if request:
                    print(request, file=process.stdin, flush=True)
            if answer := process.stdout.readline():
                return answer.strip()
            errors.seek(0)
            cause = (errors.read().splitlines() or ["it said nothing"])[-1]
            raise ThadmmError(f"{failure}: {cause}")

        try:
            yield ask
        finally:
            process.kill()
            process.communicate()


def free_port() -> int:
    """A port that nothing listens on just now."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@dataclass(frozen=True)
class Server:
    """A process that answers on loopback."""

    process: "subprocess.Popen[bytes]"
    port: int
    start_seconds: float

    @property
    def url(self) -> str:
        """Without a path."""
        return f"http://127.0.0.1:{self.port}"

    def memory_mb(self) -> float:
        """Resident memory."""
        return memory_mb(self.process.pid)


def memory_mb(process: int | str = "self") -> float:
    """Resident memory; NaN where the system has no /proc."""
    with suppress(OSError):
        status = Path(f"/proc/{process}/status").read_text()
        return int(status.split("VmRSS:")[1].split()[0]) / 1024
    return math.nan


def _listens(port: int) -> bool:
    """The service opens its port only once it is warm."""
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=2):
        return True
    return False


@contextmanager
def running(
    command: list[str], port: int, cwd: Path | None = None, env: dict[str, str] | None = None
) -> Iterator[Server]:
    """Start `command`, wait until it listens on `port`, and end it afterwards."""
    started = time.perf_counter()
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=cwd, env=env)
    try:
        while not _listens(port):
            if process.poll() is not None or time.perf_counter() > started + 180:
                raise ThadmmError(f"this did not start; run it to see why: {' '.join(command)}")
            time.sleep(0.02)
        yield Server(process, port, time.perf_counter() - started)
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        process.kill()


def service(
    *flags: str, port: int | None = None, cwd: Path | None = None, env: dict[str, str] | None = None
) -> AbstractContextManager[Server]:
    """`running` for `thadmm serve` with these flags."""
    port = port or free_port()
    address = "--host", "127.0.0.1", "--port", str(port)
    return running([sys.executable, "-m", "thadmm_cli", "serve", *address, *flags], port, cwd, env)
