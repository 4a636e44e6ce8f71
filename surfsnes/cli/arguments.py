"""Parsing the command line. Options with two dashes are ours, and those with one are PETSc's."""

import argparse
import math
import re
from pathlib import Path
from typing import NoReturn

from surfsnes.errors import CaseError

OVERVIEW = """other commands, each with its own --help:
  import HYDRUS_DIR    turn a HYDRUS-1D project into a case
  assess SITE.toml     compare a well with its limits, under several remedies
  fit FIT.toml         estimate parameters from measurements
  sample SAMPLE.toml   propagate the uncertainty of parameters
  study STUDY.toml     compare schemes over a sweep
  plot RESULT_DIR      write figures into the folder
  report RESULT_DIR    write report.html into the folder
  examples [NAME]      list the shipped cases, or copy one out
  schema               print the JSON Schema of the case file
  --version

Any command takes --plugin FILE.py, which adds schemes, soil models or terms.
Options with one dash, such as -snes_monitor or -flow_ksp_type, go to PETSc.
Exit codes: 0 finished, 2 bad input, 3 did not converge, 75 stopped with a checkpoint, 1 other."""

BATCHES = {
    "assess": "Compare a well with its limits under several remedies, and find screening levels.",
    "study": "Compare schemes over a sweep.",
    "fit": "Estimate a case's parameters from measurements.",
    "sample": "Propagate the uncertainty of a case's parameters.",
}


class Parser(argparse.ArgumentParser):
    def __init__(self, command: str, description: str, epilog: str | None = None) -> None:
        super().__init__(
            prog=f"python -m surfsnes {command}".strip(),
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    def error(self, message: str) -> NoReturn:
        raise CaseError(f"{message} (see {self.prog} --help)")


def split_plugins(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Any command takes `--plugin`. Returns the other words, and the files."""
    others, files, words = [], [], iter(arguments)
    for word in words:
        name, equals, file = word.partition("=")
        if name != "--plugin":
            others.append(word)
        elif not (file := file if equals else next(words, "")):
            raise CaseError("--plugin: needs a Python file")
        else:
            files.append(file)
    return others, files


def split_petsc_options(arguments: list[str]) -> tuple[list[str], list[str]]:
    ours: list[str] = []
    petsc: list[str] = []
    may_be_value = False
    for word in arguments:
        is_name = word != "-h" and re.match(r"-[A-Za-z]", word) is not None
        is_value = may_be_value and not word.startswith(("--", "-h")) and not word.endswith(".toml")
        (petsc if is_name or is_value else ours).append(word)
        may_be_value = is_name
    return ours, petsc


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number of seconds, not '{text}'")


def _add_shared(parser: Parser, what: str) -> None:
    parser.add_argument("file", type=Path, metavar=f"{what.upper()}.toml")
    add = parser.add_argument
    add("--output", type=Path, metavar="DIR", help="result folder (default: output/<file's stem>)")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a case's dotted key",
    )
    add("--quiet", action="store_true", help="errors and warnings only")
    add("--wall-time", type=_seconds, metavar="SECONDS", help="stop in time, ready to go on")


def run_parser() -> Parser:
    parser = Parser("", "Simulate water flow and surfactant transport in soil.", OVERVIEW)
    _add_shared(parser, "case")
    parser.add_argument("--check", action="store_true", help="validate and print; solve nothing")
    parser.add_argument(
        "--verify", action="store_true", help="also estimate the error from the mesh and the steps"
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--restart", action="store_true", help="continue from the folder's checkpoint, if any")
    add("--overwrite", action="store_true", help="discard an unfinished run's checkpoint")
    return parser


def batch_parser(command: str) -> Parser:
    parser = Parser(command, f"{BATCHES[command]} If interrupted, the same command resumes.")
    _add_shared(parser, "site" if command == "assess" else command)
    parser.add_argument("--overwrite", action="store_true", help="repeat the finished runs too")
    return parser


def import_parser() -> Parser:
    parser = Parser("import", "Turn a HYDRUS-1D project into a case and its CSV files.")
    add = parser.add_argument
    add("folder", type=Path, metavar="HYDRUS_DIR")
    add("--output", type=Path, metavar="DIR", help="default: <project's name>_case")
    add("--quiet", action="store_true", help="errors and warnings only")
    return parser


def _drawing(command: str, description: str) -> Parser:
    parser = Parser(command, description)
    add = parser.add_argument
    add("folder", type=Path, metavar="RESULT_DIR")
    add("--time-unit", metavar="UNIT", help="such as year; also in place of dates")
    add("--length-unit", metavar="UNIT", help="such as m")
    add("--concentration-unit", metavar="UNIT", help="such as ug/L")
    add("--no-animation", dest="animates", action="store_false", help="leave the animation out")
    return parser


def plot_parser() -> Parser:
    parser = _drawing(
        "plot", "Write figures into the folder of a run, a fit, a sample or an assessment."
    )
    parser.add_argument("--format", choices=["png", "pdf", "svg"], default="png")
    return parser


def report_parser() -> Parser:
    return _drawing("report", "Write report.html for any command's results.")


def examples_parser() -> Parser:
    parser = Parser("examples", "List the shipped cases, or copy one out with the files it needs.")
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR")
    return parser
