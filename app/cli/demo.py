"""`whyview demo`."""

import argparse

from whyview.cli.arguments import Commands, add_device, command


def register(commands: Commands) -> None:
    parser = command(commands, "demo", _demo, "train and explain a model on real data, with no download")
    parser.add_argument(
        "--scenario", metavar="NAME", help="a generated database with a planted answer, e.g. tuple-leak"
    )
    parser.add_argument("--dir", default="whyview-demo", help="where to keep its files (default: whyview-demo)")
    add_device(parser)


def _demo(arguments: argparse.Namespace) -> None:
    from whyview.demo import demo

    demo(arguments.dir, arguments.scenario, arguments.device)
