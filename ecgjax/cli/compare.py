"""Give the paired difference of two runs, with its interval over patients."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_a", metavar="RUN_A", help="a finished run, or a folder of `evaluate`")
    parser.add_argument("run_b", metavar="RUN_B", help="another, with the same test examples")
    parser.add_argument("--json", metavar="FILE", help="also write the result, as fractions")
    parser.add_argument("--latex", metavar="FILE", help="also write the table")


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs.compare import compare
    from ecgjax.reports import latex, text
    from ecgjax.system import files

    result = compare(args.run_a, args.run_b)
    if args.json:
        files.write_json(args.json, result)
    if args.latex:
        table = latex.table(text.comparison_table(result), text.comparison_statement(result))
        files.write_text(args.latex, table)
    print(text.comparison(result))
    return 0
