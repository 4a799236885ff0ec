"""`thadmm evaluate` and `thadmm bench`."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from thadmm_cli.command import SEED, option
from thadmm_cli.console import note, numbers, print_table, track, warm_up
from thadmm_cli.outputs import check_outputs, check_plot

if TYPE_CHECKING:
    from thadmm import Estimator
    from thadmm_evaluation.report import Report

# The flags that each suite takes.
_SUITES = {
    "comparison": ("model", "scenes", "methods"),
    "accuracy": ("model", "scenes"),
    "starts": ("model", "scenes"),
    "angles": ("model", "scenes"),
    "paper": ("model", "scenes", "methods", "checkpoints"),
    "shipped": ("scenes",),
    "measured": ("data",),
}
_PLOTTED = "comparison", "starts", "paper"

_FILE, _FOLDER = {"exists": True, "dir_okay": False}, {"exists": True, "file_okay": False}
_PAGE = option(
    "--page FILE", "Also rewrite the marked tables of this Markdown page. Repeatable.", **_FILE
)


def _show(report: "Report", pages: list[Path] | None) -> None:
    for table in report.tables.values():
        if table.rows:
            print_table(table.cells(), table.title)
    print(f"\n{report.sections()['setup']}", end="")
    for page in pages or []:
        report.update_page(page)
        note(f"Rewrote the marked tables of {page}")


def evaluate(
    model: str | None = option(
        "--model -m NAME", "A shipped model's name, or an .onnx file.", show_default="sla20"
    ),
    suite: str = option("--suite NAME", f"One of {', '.join(_SUITES)}.", "comparison"),
    scenes: int | None = option(
        "--scenes N", "Simulated snapshots behind each figure.", min=1, show_default="a quick run"
    ),
    methods: str | None = option(
        "--methods LIST",
        "Only these, such as thadmm,nomp,fft; with --suite paper, such as ista,admm.",
    ),
    checkpoints: Path | None = option(
        "--checkpoints FOLDER", "Trained baselines, for --suite paper.", **_FOLDER
    ),
    output: Path = option(
        "--output -o FOLDER",
        "The folder for the tables, JSON and plots.",
        Path("evaluation-results"),
    ),
    page: list[Path] | None = _PAGE,
    seed: int = SEED,
    data: Path | None = option(
        "--data FOLDER", "A folder with the public data sets, for --suite measured.", **_FOLDER
    ),
) -> None:
    """Measure accuracy: a model's own, against its peers, or on measured data.

    Results are the share of targets found (0 to 1), ghosts (false targets) per snapshot, and
    microseconds per snapshot in a batch. A run takes about half a minute by default.

    The suite 'comparison' puts a model beside the zero-padded FFT, Newtonized orthogonal matching
    pursuit (NOMP) and others. 'accuracy' checks a model's error bars and false alarms. 'starts'
    shows how often its network runs, and what it gains over untrained ADMM and the FFT. 'paper' uses
    the paper's metrics. 'shipped' tries the shipped models with known noise and array errors, and
    'measured' on public data sets.

    'angles' puts the graph of 'thadmm export --angles' beside the full fit, by default for four models.

    Examples:
      thadmm evaluate --model iwr6843isk
      thadmm evaluate --model mine.onnx --suite accuracy --scenes 5000
      thadmm evaluate --suite measured --data datasets -o results
    """
    from thadmm import Estimator, ThadmmError
    from thadmm.support.atomic import write_atomically
    from thadmm.support.extras import require

    if suite not in _SUITES:
        raise typer.BadParameter(f"--suite must be one of {', '.join(_SUITES)}, not '{suite}'")
    names = methods.replace(",", " ").lower().split() if methods else None
    given = {
        "model": model,
        "scenes": scenes,
        "methods": names,
        "checkpoints": checkpoints,
        "data": data,
    }
    for flag in (flag for flag, value in given.items() if value and flag not in _SUITES[suite]):
        others = " or ".join(name for name, flags in _SUITES.items() if flag in flags)
        raise typer.BadParameter(f"--suite {suite} has no --{flag}; that needs --suite {others}")
    if suite == "measured" and not data:
        raise typer.BadParameter(
            "--suite measured needs --data, the folder of the public data sets"
        )
    estimator = Estimator.load(model or "sla20")
    several = suite == "angles" and not model
    stem = f"{suite}-{estimator.name}" if "model" in _SUITES[suite] and not several else suite
    check_outputs([model], text=[output / f"{stem}.json", *(page or [output / f"{stem}.md"])])
    warm_up(estimator)
    output.mkdir(parents=True, exist_ok=True)
    if suite == "angles":
        from thadmm_evaluation.angles import SHOWN, assess_angles

        models = [Estimator.load(name) for name in SHOWN] if several else [estimator]
        report = assess_angles(models, scenes=scenes or 1000, seed=seed, track=track)
    else:
        report = _run(suite, estimator, scenes, names, checkpoints or data, seed)

    report.save_json(output / f"{stem}.json")
    if not page:
        write_atomically(output / f"{stem}.md", "\n".join(report.sections().values()))
    _show(report, page)
    written = [f"{stem}.json", *([] if page else [f"{stem}.md"])]
    if suite in _PLOTTED:
        try:
            require("matplotlib", "plotting")
        except ThadmmError as error:
            note(f"No plots: {error}")
        else:
            from thadmm_evaluation import plots

            for name, figure in plots.FIGURES[suite](report).items():
                written.append(f"{stem}-{name}.png")
                plots.save(figure, output / written[-1])
    note(f"Wrote {', '.join(written)} in {output}")


def _run(
    suite: str,
    model: "Estimator",
    scenes: int | None,
    methods: list[str] | None,
    folder: Path | None,
    seed: int,
) -> "Report":
    from thadmm_evaluation import accuracy, comparison, measured, reproduction, shipped, starts

    if suite == "comparison":
        size = scenes or comparison.quick_size(model)
        return comparison.compare(model, scenes=size, methods=methods, seed=seed, track=track)
    size = scenes or 1000
    if assess := {"accuracy": accuracy.assess, "starts": starts.compare_starts}.get(suite):
        return assess(model, scenes=size, seed=seed, track=track)
    if suite == "shipped":
        return shipped.assess_shipped(scenes=size, seed=seed, track=track)
    if suite == "measured" and folder:
        return measured.assess_measured(folder, seed=seed, track=track)
    return reproduction.reproduce(
        model, scenes=size, methods=methods, checkpoints=folder, seed=seed, track=track
    )


def bench(
    model: str | None = option("--model -m NAME", "A name or an .onnx file.", show_default="sla20"),
    batches: str = option(
        "--batches --batch LIST", "Snapshots per call, between commas.", "1,32,1024"
    ),
    threads: str = option("--threads LIST", "Numbers of threads, between commas.", "1,2"),
    rounds: int = option(
        "--rounds N", "Turns of about 40 ms that each contender takes.", 15, min=1
    ),
    scaling: bool = option("--scaling", "Add time and memory at 10,000 and 100,000 snapshots."),
    service: bool = option(
        "--service", "Start a service on loopback; measure it with wrk and the SDK."
    ),
    points: bool = option(
        "--points", "Time 'thadmm points' in simulated rooms; --model is the board."
    ),
    peers: Path | None = option(
        "--peers PYTHON",
        "Compare 'thadmm points' with mmwcore and xwr, which this Python has installed.",
        **_FILE,
    ),
    live: bool = option("--live", "Time 'thadmm live' on loopback; --model is the board."),
    url: str | None = option("--url URL", "Load the service that runs here."),
    concurrency: int = option("--concurrency N", "With --url: connections.", 32, min=1, max=10_000),
    rate: float | None = option(
        "--rate HZ", "With --url: requests per second, whatever the replies do.", min=0.01, max=1e6
    ),
    duration: float = option(
        "--duration SECONDS", "With --url or --live: seconds.", 5, min=0.01, max=86_400
    ),
    api_key: str | None = option(
        "--api-key KEY", "With --url: the service's key.", envvar="THADMM_API_KEY"
    ),
    as_json: Path | None = option("--json FILE", "Write the results to this file."),
    plot: Path | None = option("--plot IMAGE", "Draw them in this image."),
    page: list[Path] | None = _PAGE,
    against: Path | None = option(
        "--against FOLDER", "Also run and time this other checkout of thadmm, in turns.", **_FOLDER
    ),
) -> None:
    """Measure throughput and latency, in this process or over HTTP.

    It times both engines beside Newtonized orthogonal matching pursuit (NOMP) and a zero-padded FFT,
    on mixed scenes (1 to 8 targets at 15 dB) and typical ones (mostly one target, at 20 dB). Results
    are microseconds per snapshot, snapshots per second, and milliseconds per call. Contenders take
    turns, so their ratios hold on a busy machine. A run takes about a minute by default.

    One table has the ONNX graphs by themselves, of the spectrum and of the angles.

    Examples:
      thadmm bench --model iwr6843isk --batches 1,256 --threads 1
      thadmm bench --against ../older-checkout --json speed.json
      thadmm bench --url http://127.0.0.1:8000 --rate 200 --duration 10
    """
    from thadmm import Estimator

    sizes, counts = numbers(batches, "--batches", int), numbers(threads, "--threads", int)
    if min(sizes + counts) < 1 or (url and service) or (rate and not url):
        raise typer.BadParameter(
            "sizes start at 1, --rate needs --url, and --url excludes --service"
        )
    if points and (url or service or scaling or plot):
        raise typer.BadParameter("--points takes none of --url, --service, --scaling and --plot")
    if peers and (model or points or url or service or scaling or plot or against):
        raise typer.BadParameter("--peers takes only --rounds, --json and --page")
    if live and (points or peers or url or service or scaling or plot or against):
        raise typer.BadParameter("--live takes only --model, --duration, --json and --page")
    if against and url:
        raise typer.BadParameter("--against excludes --url")
    check_outputs([model], text=[as_json, *(page or [])], other=[plot])
    check_plot(plot)
    if points:
        from thadmm_evaluation.bench.frames import bench_frames

        report = bench_frames(model or "iwr6843isk", rounds=rounds, track=track, against=against)
    elif peers:
        from thadmm_evaluation.bench.clouds import compare_clouds

        report = compare_clouds(peers, rounds=rounds, track=track)
    elif live:
        from thadmm_evaluation.bench.live import bench_live

        report = bench_live(model or "iwr6843isk", seconds=duration, track=track)
    elif url:
        from thadmm_evaluation.bench.load import bench_url

        report = bench_url(
            url, model, concurrency=concurrency, seconds=duration, rate=rate, api_key=api_key
        )
    else:
        from thadmm_evaluation.bench.local import bench_local
        from thadmm_evaluation.bench.served import bench_served

        model = model or "sla20"
        warm_up(Estimator.load(model))
        if service:
            report = bench_served(model, rounds=rounds, track=track, against=against)
        else:
            report = bench_local(
                model,
                batches=sizes,
                threads=counts,
                rounds=rounds,
                scaling=scaling,
                track=track,
                against=against,
            )
    if as_json:
        report.save_json(as_json)
    _show(report, page)
    if plot:
        from thadmm_evaluation import plots

        plots.save(plots.bench_figures(report)["bench"], plot)
    if written := [str(path) for path in (as_json, plot) if path]:
        note(f"Wrote {' and '.join(written)}")
