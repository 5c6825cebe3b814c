"""The options that several commands share."""

from argparse import ArgumentParser


def add_table_file(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, Parquet, ARFF, xlsx, xls or ods")


def add_force(parser: ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace files that are no earlier output of this command")


def add_trust_code(parser: ArgumentParser) -> None:
    parser.add_argument("--trust-code", action="store_true", help="import the classes of your own that the run names")
