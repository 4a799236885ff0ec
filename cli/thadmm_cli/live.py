"""`thadmm live` and `thadmm replay`."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument

from thadmm_cli.captures import BOARD, CONFIG, STREAM_FLAGS
from thadmm_cli.clouds import OUTPUT_FLAGS, check_cloud, open_cloud
from thadmm_cli.command import flag_table, given, option, with_flags
from thadmm_cli.console import as_flags, counted, note
from thadmm_cli.outputs import check_plot
from thadmm_cli.processing import PIPELINE_FLAGS, Teller, describe, open_pipeline

if TYPE_CHECKING:
    from thadmm_radar import Profile, Radar

# A signal that comes so long after the first no longer waits for the files. Chosen to
# outlast a double press of Ctrl-C.
_IMPATIENCE_S = 2
_LIVE_FLAGS = flag_table(
    None,
    {
        "--card HOST[:PORT]": "Configure, start and stop this DCA1000.",
        "--serial DEVICE": "Configure, start and stop the radar here; --card resets it.",
        "--frames N": "End after so many.",
        "--wait-ms MS": "How long a frame waits in silence for its last packets. [default: 200]",
        "--timeout-s SECONDS": "End after this much silence.",
    },
    frames={"min": 1},
)


@with_flags(_LIVE_FLAGS, OUTPUT_FLAGS, STREAM_FLAGS, PIPELINE_FLAGS)
def live(
    config: Path = CONFIG,
    listen: str = option(
        "--listen HOST:PORT", "This computer's address, to which the card sends.", ...
    ),
    board: str | None = BOARD,
    record: Path | None = option(
        "--record FILE", "Keep the samples in a .bin, for 'thadmm points'."
    ),
    plot: Path | None = option("--plot IMAGE", "Keep a picture of the latest frames here."),
    **flags: Any,
) -> None:
    """Turn a DCA1000's packets into points as they come, until Ctrl-C.

    It only listens, unless --card or --serial is given. The points are those of 'thadmm points'.

    Examples, which need no radar; run the last in a second terminal:
      thadmm simulate --board iwr6843isk -o demo.bin
      thadmm live -c demo.cfg -b iwr6843isk --listen 127.0.0.1:4098 --frames 10
      thadmm replay demo.bin -c demo.cfg --to 127.0.0.1:4098
    """
    from thadmm import ThadmmError
    from thadmm_cli.live_files import LiveFiles
    from thadmm_cli.live_picture import Picture
    from thadmm_radar import Live, read_profile

    profile, output = read_profile(config, board), flags["output"]
    check_cloud(flags, [config, board, flags["calibration"]], plot, record)
    check_plot(plot)
    if record and record.suffix.lower() not in ("", ".bin", ".raw"):
        raise typer.BadParameter(f"--record must end in .bin, not '{record.suffix}'")
    source = Live(
        profile,
        board,
        listen=listen,
        config=config,
        record=record,
        follow_clock=flags["start_time"] == "now",
        report=lambda message: note(as_flags(message)),
        **given(flags, [*_LIVE_FLAGS, *STREAM_FLAGS]),
    )
    teller = Teller(strict=flags["strict"])
    with ExitStack() as signals, ExitStack() as stack:
        pipeline = open_pipeline(stack, profile, board, flags, background=True)
        note(f"Frames of {describe(pipeline.radar)}")
        teller.tell(pipeline)
        picture = stack.enter_context(Picture(plot, pipeline.radar.profile)) if plot else None
        _warm_up(pipeline.radar)
        files = stack.enter_context(LiveFiles(source, record))
        cloud = files.complete(open_cloud(flags, profile, files.open, live=True))
        stack.callback(teller.tell, source)  # After a failure too: where an older recording went.
        with source:
            signals.enter_context(_stopping(source.stop))
            teller.tell(source)
            note("Listening on {}:{}. Ctrl-C ends it.".format(*source.address))
            for number, found in pipeline.run(source):
                teller.tell(pipeline, source)
                cloud.write(number, found)
                files.commit()
                if picture and pipeline.spectra:
                    picture.add(number, found, pipeline.spectra)
        teller.tell(pipeline, source)
        note(f"{source.counts}.")
        if not cloud.frames and flags["timeout_s"]:
            raise ThadmmError(f"no frame came: {source.what_to_check()}")
    if not cloud.frames:
        return note("No frame came, so no file was written.")
    if record:
        note(f"Recorded {counted(source.recorded, 'frame')} in {record}.")
    written = f"{counted(cloud.points, 'point')} of {counted(cloud.frames, 'frame')}"
    note(f"Wrote {written} to {output or 'standard output'}{teller.closing}")


def replay(
    files: Annotated[
        list[Path], Argument(help="A DCA1000's .bin, its numbered parts or its pcap.")
    ],
    config: Path = CONFIG,
    to: str = option("--to HOST:PORT", "Where 'thadmm live' listens.", ...),
    board: str | None = option("--board -b NAME", "If the profile does not tell a frame's size."),
    repeat: int = option("--repeat N", "Play it so many times.", 1, min=1),
    rate_hz: float | None = option(
        "--rate-hz HZ", "Frames per second. [default: the profile's, or 10]"
    ),
) -> None:
    """Send a capture as a DCA1000 would, at its frame rate, to try 'thadmm live' without a radar.

    Example:
      thadmm replay demo.bin -c demo.cfg --to 127.0.0.1:4098 --repeat 30
    """
    import thadmm_radar

    profile = thadmm_radar.read_profile(config, board)
    capture = thadmm_radar.Capture(files, profile, board or profile.board or _any_board(profile))
    Teller().tell(capture)
    sent = thadmm_radar.replay(capture, to, repeat=repeat, rate_hz=rate_hz)
    note(f"Sent {counted(sent, 'frame')} to {to}.")


def _any_board(profile: "Profile") -> str:
    """One with the profile's transmitters. Where its antennas lie does not change the bytes."""
    return "awr2944evm" if max(profile.transmitters + profile.fired_with) > 2 else "iwr6843isk"


def _warm_up(radar: "Radar") -> None:
    """Take patches of clutter through every stage, so that the first frame finds their kernels loaded."""
    import numpy as np

    loops, _, samples = radar.antennas.shape
    spectra = np.random.default_rng(0).standard_normal((*radar.antennas.shape, 2)) @ [1, 1j]
    spectra[loops // 4] *= np.where(np.arange(samples) % 16 < 3, 100, 1)
    cube = np.fft.ifft2(spectra, axes=(0, 2), norm="ortho")
    radar.points(cube.real.astype(np.float32) if radar.antennas.real else cube.astype(np.complex64))


@contextmanager
def _stopping(stop: Callable[[], None]) -> Iterator[None]:
    """Let Ctrl-C and its like call `stop`, so that the run ends between two frames."""
    times: list[float] = []

    def handle(_number: int, _frame: object) -> None:
        times.append(time.monotonic())
        if times[-1] - times[0] > _IMPATIENCE_S:
            raise KeyboardInterrupt
        stop()

    main = threading.current_thread() is threading.main_thread()
    stops = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        stops.append(signal.SIGHUP)
    before = {number: signal.signal(number, handle) for number in stops if main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
