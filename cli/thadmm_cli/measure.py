"""`thadmm evaluate` and `thadmm bench`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from thadmm_cli.console import Model, Seed, note, numbers, print_table, track, warm_up
from thadmm_cli.outputs import check_outputs

if TYPE_CHECKING:
    from thadmm_evaluation.report import Report

Page = Annotated[
    list[Path] | None,
    Option(
        exists=True,
        dir_okay=False,
        help="Also rewrite the marked tables of this Markdown page. Repeatable.",
    ),
]


def _show(report: "Report", pages: list[Path] | None) -> None:
    for table in report.tables.values():
        if table.rows:
            print_table(table.cells(), table.title)
    print(f"\n{report.sections()['setup']}", end="")
    for page in pages or []:
        report.update_page(page)


def evaluate(
    model: Model = "sla20",
    suite: Annotated[
        str, Option(help="comparison (against peers), accuracy (the model alone) or paper.")
    ] = "comparison",
    scenes: Annotated[
        int | None, Option(min=1, help="Scenes per point.", show_default="a quick run")
    ] = None,
    methods: Annotated[
        str | None, Option(help="Only these, such as thadmm,nomp or ista,admm.")
    ] = None,
    checkpoints: Annotated[
        Path | None,
        Option(exists=True, file_okay=False, help="Trained baselines, for --suite paper."),
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", help="The folder for the table, JSON and plots.")
    ] = Path("evaluation-results"),
    page: Page = None,
    seed: Seed = 0,
) -> None:
    """Measure a model's accuracy, against its peers or by the paper's metrics."""
    from thadmm import Estimator, ThadmmError
    from thadmm.support.atomic import write_atomically
    from thadmm.support.extras import require
    from thadmm_evaluation.accuracy import assess
    from thadmm_evaluation.comparison import compare, quick_size
    from thadmm_evaluation.reproduction import reproduce

    names = methods.replace(",", " ").lower().split() if methods else None
    if suite not in ("comparison", "accuracy", "paper"):
        raise typer.BadParameter(f"--suite must be comparison, accuracy or paper, not '{suite}'")
    if (checkpoints and suite != "paper") or (names and suite == "accuracy"):
        raise typer.BadParameter(
            "--checkpoints needs --suite paper; --suite accuracy has no --methods"
        )
    estimator = Estimator.load(model)
    stem = f"{suite}-{estimator.name}"
    check_outputs([model], text=[output / f"{stem}.json", *(page or [output / f"{stem}.md"])])
    output.mkdir(parents=True, exist_ok=True)
    warm_up(estimator)
    if suite == "comparison":
        report = compare(
            estimator, scenes=scenes or quick_size(estimator), methods=names, seed=seed, track=track
        )
    elif suite == "accuracy":
        report = assess(estimator, scenes=scenes or 1000, seed=seed, track=track)
    else:
        report = reproduce(
            estimator,
            scenes=scenes or 1000,
            methods=names,
            checkpoints=checkpoints,
            seed=seed,
            track=track,
        )

    report.save_json(output / f"{stem}.json")
    if not page:
        write_atomically(output / f"{stem}.md", "\n".join(report.sections().values()))
    _show(report, page)
    try:
        require("matplotlib", "plotting")
    except ThadmmError as error:
        note(f"No plots: {error}")
    else:
        from thadmm_evaluation import plots

        for name, figure in plots.FIGURES[suite](report).items():
            plots.save(figure, output / f"{stem}-{name}.png")
    note(f"Wrote {output / stem}*")


def bench(
    model: Annotated[
        str | None, Option("--model", "-m", help="A name or an .onnx file.", show_default="sla20")
    ] = None,
    batches: Annotated[str, Option("--batches", "--batch", help="Batch sizes.")] = "1,32,1024",
    threads: Annotated[str, Option(help="Thread counts.")] = "1,2",
    rounds: Annotated[int, Option(min=1, help="Turns that each contender takes.")] = 15,
    scaling: Annotated[
        bool, Option("--scaling", help="Add time and memory at 10,000 and 100,000 snapshots.")
    ] = False,
    service: Annotated[
        bool,
        Option("--service", help="Start a service on loopback; measure it with wrk and the SDK."),
    ] = False,
    points: Annotated[
        bool,
        Option("--points", help="Time 'thadmm points' on a simulated frame; --model is the board."),
    ] = False,
    url: Annotated[str | None, Option(help="Load the service that runs here.")] = None,
    concurrency: Annotated[int, Option(min=1, max=10_000, help="With --url: connections.")] = 32,
    rate: Annotated[
        float | None,
        Option(min=0.01, max=1e6, help="With --url: requests per second, whatever the replies do."),
    ] = None,
    duration: Annotated[float, Option(min=0.01, max=86_400, help="With --url: seconds.")] = 5,
    api_key: Annotated[str | None, Option(envvar="THADMM_API_KEY", help="With --url.")] = None,
    as_json: Annotated[
        Path | None, Option("--json", help="Write the results to this file.")
    ] = None,
    plot: Annotated[Path | None, Option(help="Draw them in this image.")] = None,
    page: Page = None,
) -> None:
    """Measure throughput and latency, in this process or over HTTP."""
    from thadmm import Estimator
    from thadmm.support.extras import require

    sizes, counts = numbers(batches, "--batches", int), numbers(threads, "--threads", int)
    if min(sizes + counts) < 1 or (url and service) or (rate and not url):
        raise typer.BadParameter(
            "sizes start at 1, --rate needs --url, and --url excludes --service"
        )
    if points and (url or service or scaling or plot):
        raise typer.BadParameter("--points takes none of --url, --service, --scaling and --plot")
    check_outputs([model], text=[as_json, *(page or [])], other=[plot])
    if plot:
        require("matplotlib", "--plot")
        from thadmm_evaluation import plots

        plots.check_path(plot)
    if points:
        from thadmm_evaluation.bench.frames import bench_frames

        report = bench_frames(model or "iwr6843isk", rounds=rounds, track=track)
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
            report = bench_served(model, rounds=rounds, track=track)
        else:
            report = bench_local(
                model, batches=sizes, threads=counts, rounds=rounds, scaling=scaling, track=track
            )
    if as_json:
        report.save_json(as_json)
    _show(report, page)
    if plot:
        plots.save(plots.bench_figures(report)["bench"], plot)
