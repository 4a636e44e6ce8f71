"""The commands. Each imports only what it needs, because imports are most of a small run."""

import gc
import json
import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from surfsnes import environment
from surfsnes.cli import arguments
from surfsnes.environment import show
from surfsnes.errors import SurfsnesError
from surfsnes.stopping import Deadline
from surfsnes.version import __version__

if TYPE_CHECKING:
    from surfsnes.parallel import Comm

STOPPED = 75


def console() -> int:
    """The `surfsnes` command."""
    return main(sys.argv[1:])


def main(words: list[str]) -> int:
    deadline = Deadline()
    environment.prepare_process()
    # The screen's encoding must not be able to stop a run.
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    comm = None
    try:
        words, plugins = arguments.split_plugins(words)
        ours, for_petsc = arguments.split_petsc_options(words)
        command = "--version" if "--version" in ours else next(iter(ours), "")
        if command in SERIAL_COMMANDS:
            with environment.importing_petsc():
                if plugins:
                    _load(plugins)
                SERIAL_COMMANDS[command](words[1:])
            return 0
        with deadline.listening():
            # The libraries' objects live until the exit; scanning them again and again is wasted.
            gc.disable()
            comm = environment.start_petsc(for_petsc)
            with environment.ending_all_ranks(comm):
                from surfsnes.parallel import together

                with together(comm):
                    _load(plugins)
                if command in arguments.BATCHES:
                    return _batch(command, ours[1:], comm, deadline)
                return _run(ours, comm, deadline)
    except SurfsnesError as error:
        if comm is None or comm.rank == 0:
            show(f"error: {error}", sys.stderr)
        if comm is not None:
            comm.Barrier()
        return error.exit_code
    except KeyboardInterrupt:
        show("error: interrupted", sys.stderr)
        return 1


def _load(plugins: list[str]) -> None:
    from surfsnes.case import extensions

    extensions.load_installed()
    for file in plugins:
        extensions.load_plugin(file)


def _parse(
    parser: arguments.Parser, words: list[str], comm: "Comm", deadline: Deadline
) -> Namespace | None:
    """The options, or None if only help was asked for."""
    if {"-h", "--help"} & set(words):
        if comm.rank == 0:
            _say(parser.format_help().rstrip())
        return None
    from surfsnes.case.loading import parse_override

    options = parser.parse_args(words)
    options.overrides = dict(map(parse_override, options.set))
    deadline.wall_time = options.wall_time
    environment.check_installation()
    return options


def _say(text: str) -> None:
    show(text, sys.stdout)


def _end_imports() -> None:
    gc.freeze()
    gc.enable()


def _run(words: list[str], comm: "Comm", deadline: Deadline) -> int:
    if (options := _parse(arguments.run_parser(), words, comm, deadline)) is None:
        return 0
    from surfsnes import runner
    from surfsnes.case.loading import load
    from surfsnes.output.log import Log
    from surfsnes.parallel import on_root

    case = on_root(comm, lambda: load(options.file, options.overrides))
    runner.compile_kernels(comm, quiet=options.quiet)
    _end_imports()
    log = Log(comm.rank, quiet=options.quiet)
    if options.check:
        runner.check(case, comm, log)
        return 0
    summary = runner.run_until(
        deadline,
        case,
        options.output,
        comm,
        log,
        options.verify,
        restart=options.restart,
        overwrite=options.overwrite,
    ).summary
    if summary["status"] == "finished":
        return 0
    log.warn(f"stopped at t = {summary['time']:g} ({summary['reason']}); go on with --restart")
    return STOPPED


def _batch(command: str, words: list[str], comm: "Comm", deadline: Deadline) -> int:
    if (options := _parse(arguments.batch_parser(command), words, comm, deadline)) is None:
        return 0
    from surfsnes.batch.pool import Job
    from surfsnes.output.log import Log

    run = getattr(import_module(f"surfsnes.{command}.execution"), f"run_{command}")
    _end_imports()
    output, log = (
        options.output or Path("output", options.file.stem),
        Log(comm.rank, quiet=options.quiet),
    )
    job = Job(options.file, options.overrides, output, options.overwrite, comm, deadline, log)
    return 0 if run(job) else STOPPED


def _import(words: list[str]) -> None:
    options = arguments.import_parser().parse_args(words)
    from surfsnes.hydrus.conversion import import_project

    output = options.output or Path(f"{options.folder.resolve().name}_case")
    paths, warnings = import_project(options.folder, output)
    for warning in warnings:
        show(f"warning: {warning}", sys.stderr)
    if not options.quiet:
        _say("\n".join(map(str, paths)))


def _plot(words: list[str]) -> None:
    options = vars(arguments.plot_parser().parse_args(words))
    from surfsnes.figures.plots import plot_results
    from surfsnes.figures.scales import Style

    for path in plot_results(options.pop("folder"), Style(**options)):
        _say(str(path))


def _report(words: list[str]) -> None:
    options = vars(arguments.report_parser().parse_args(words))
    from surfsnes.figures.scales import Style
    from surfsnes.report.page import write_report

    _say(str(write_report(options.pop("folder"), Style(**options))))


def _examples(words: list[str]) -> None:
    options = arguments.examples_parser().parse_args(words)
    from surfsnes.cli import examples

    lines = examples.copy(options.name, options.folder) if options.name else examples.listing()
    _say("\n".join(lines))


def _schema(words: list[str]) -> None:
    arguments.Parser("schema", "Print the JSON Schema of the case file.").parse_args(words)
    from surfsnes.case.schema import json_schema

    _say(json.dumps(json_schema(), indent=2))


SERIAL_COMMANDS = {
    "import": _import,
    "plot": _plot,
    "report": _report,
    "examples": _examples,
    "schema": _schema,
    "--version": lambda _: _say(f"surfsnes {__version__}"),
}
