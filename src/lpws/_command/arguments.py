"""The flags, their checks and their help."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lpws import __version__

_DATA = "a table: CSV, TSV, xlsx or Parquet"
_EXAMPLES = """\
examples:
  lpws fit visits.csv --response visits --out fit/
  lpws fit claims.xlsx --response claims --exposure years --categorical zone --out fit/
  lpws predict fit/model.json new.csv --out predictions.csv

exit status:
  0 done, 1 an input cannot be used, 2 a mistake in the flags,
  3 the outputs were written but the fit did not converge"""


def build_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        # An abbreviation that works today would break when a flag is added.
        "allow_abbrev": False,
    }
    parser = argparse.ArgumentParser(
        prog="lpws",
        description="Find the columns of a table that predict a count, with no cross-validation.",
        **style,
    )
    parser.add_argument("--version", action="version", version=f"lpws {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    fit = commands.add_parser(
        "fit",
        help="select terms, and write a report and a model",
        usage="lpws fit DATA --response COLUMN --out DIR [options]",
        description="Fit a sparse Poisson regression of one column on all the others.",
        **style,
    )
    fit.add_argument("data", metavar="DATA", type=Path, help=_DATA)
    fit.add_argument("--response", metavar="COLUMN", required=True, help="the counts")
    fit.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        required=True,
        help="where to write coefficients.csv, model.json and report.html",
    )
    _add_columns(fit)
    _add_estimator(fit)
    _add_reading(fit)

    predict = commands.add_parser(
        "predict",
        help="give the expected count for each row of a table",
        usage="lpws predict MODEL DATA --out FILE [options]",
        description="Apply a model to a table. Columns are matched by name.",
        **style,
    )
    predict.add_argument("model", metavar="MODEL", type=Path, help="model.json from lpws fit")
    predict.add_argument("data", metavar="DATA", type=Path, help=_DATA)
    predict.add_argument(
        "--out", metavar="FILE", type=Path, required=True, help="the CSV to write, or - to print it"
    )
    predict.add_argument(
        "--allow-unseen",
        action="store_true",
        help="give a category that the fit did not see the rate of a level with no term",
    )
    _add_reading(predict)
    return parser


def _add_columns(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("columns and rows").add_argument
    add("--exposure", metavar="COLUMN", help="time or population at risk, not its logarithm")
    add("--weights", metavar="COLUMN", help="how many identical rows each row stands for")
    for flag, text in {
        "--drop": "leave these out",
        "--keep": "always include these, unpenalised",
        "--categorical": "read these as categories, even if they hold numeric codes",
        "--numeric": "read these as numbers, even if they look like identifiers",
    }.items():
        add(flag, metavar="COLUMN", nargs="+", action="extend", default=[], help=text)
    add(
        "--interactions",
        metavar="COLUMN",
        nargs="*",
        action="extend",
        help="also offer the product of each pair of these columns, or of all if none is named",
    )
    add(
        "--max-missing",
        metavar="SHARE",
        type=_number("from 0 to 1", lambda share: 0 <= share <= 1),
        default=0.2,
        help="stop if missing values would cost a larger share of the rows (default: %(default)s)",
    )


def _add_estimator(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("estimator (the defaults need no tuning)").add_argument
    level = _number("of at least 0, 'asymptotic' or 'gaussian'", lambda lam: lam >= 0)
    add(
        "--lam",
        metavar="RULE",
        type=lambda text: text if text in ("asymptotic", "gaussian") else level(text),
        default="asymptotic",
        help="the penalty level: asymptotic, gaussian, or a number (default: %(default)s)",
    )
    add(
        "--c",
        metavar="NUMBER",
        type=_POSITIVE,
        default=1.1,
        help="multiplies the rule's level; larger selects fewer terms (default: %(default)s)",
    )
    add(
        "--significance",
        metavar="ALPHA",
        type=_number("between 0 and 1", lambda alpha: 0 < alpha < 1),
        default=0.05,
        help="roughly the chance of selecting anything from pure noise (default: %(default)s)",
    )
    for flag, choices, text in [
        ("--penalty", ("mcp", "l1"), "mcp does not shrink large effects"),
        ("--dispersion", ("robust", "poisson"), "robust allows for overdispersed counts"),
        ("--solver", ("newton", "owlqn"), "the optimiser"),
    ]:
        add(flag, choices=choices, default=choices[0], help=f"{text} (default: %(default)s)")
    for flag, name, text in [
        ("--no-refit", "refit", "report the penalised coefficients"),
        ("--no-intercept", "fit_intercept", "fix the baseline rate at 1"),
        ("--no-standardize", "standardize", "penalise coefficients in the columns' own units"),
    ]:
        add(flag, dest=name, action="store_false", help=text)
    add(
        "--seed",
        dest="random_state",
        metavar="N",
        type=_number("that is whole and below 2**32", lambda seed: 0 <= seed < 2**32, int),
        default=0,
        help="for --lam gaussian (default: %(default)s)",
    )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the table (detected unless given)").add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", type=_encoding, help="such as utf-8, cp1250 or shift_jis")
    add("--separator", metavar="CHAR", type=_separator, help="such as ';' or tab")
    add("--decimal", metavar="MARK", choices=(".", ","), help="the decimal mark: . or ,")
    add(
        "--na",
        metavar="TEXT",
        nargs="*",
        action="extend",
        help="what means missing besides an empty cell, in place of NA, n/a, NULL and the like",
    )
    add(
        "--max-memory",
        metavar="GB",
        type=_POSITIVE,
        help="refuse a table that would need more (default: half of the machine's memory)",
    )


def _number(
    condition: str, holds: Callable[[float], bool], kind: Callable[[str], float] = float
) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if holds(value := kind(text)) and math.isfinite(value):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not a number {condition}")

    return convert


_POSITIVE = _number("above 0", lambda value: value > 0)


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, UnicodeError):
        raise argparse.ArgumentTypeError(f"{name!r} is not a known text encoding") from None
    return name


def _separator(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or not text.isascii() or text in '"\r\n\0':
        raise argparse.ArgumentTypeError(f"{text!r} is not 'tab', 'space' or one ASCII character")
    return text
