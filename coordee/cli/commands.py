"""The argument parser, which lists the commands."""

import argparse
from typing import Any, NoReturn

import coordee
from coordee.cli import check, compare, doctor, report, reproduce, retime, schemes, settings, solve, sweep, trace
from coordee.common.errors import InputError


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def parser() -> Parser:
    summary = (coordee.__doc__ or "").partition("\n")[0]
    top = Parser(prog="coordee", description=summary, epilog="Try: mpiexec -n 4 coordee solve")
    top.add_argument("--version", action="version", version=f"coordee {coordee.__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for module in (solve, compare, sweep, check, reproduce, report, retime, trace, schemes, settings, doctor):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2], help=module.__doc__, description=module.__doc__
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return top
