"""The options that several commands share."""

from argparse import ArgumentParser


def add_table_file(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the table: CSV, TSV, RDB, Parquet, ARFF, xlsx, xls or ods")


def add_force(parser: ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace files even if this command did not write them")


def add_trust_code(parser: ArgumentParser) -> None:
    parser.add_argument("--trust-code", action="store_true", help="import any custom classes that the run names")
