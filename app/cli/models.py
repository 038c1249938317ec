"""The commands that make and run models: `train`, `import-model`, `predict` and `retrain`."""

import argparse
import sys

from whyview.cli.arguments import Commands, add_device, add_model, add_options, add_task, command, given
from whyview.console import note, progress_bar
from whyview.explainers.options import checked
from whyview.models.training.options import FitOptions, ImportOptions, TrainOptions
from whyview.spreadsheets import inert
from whyview.sql.files import read_text


def register(commands: Commands) -> None:
    parser = command(commands, "train", _train, "train the built-in graph network on a task")
    add_task(parser)
    parser.add_argument("--out", required=True, metavar="MODEL", help="the bundle to write")
    add_options(parser, TrainOptions)
    add_device(parser)

    parser = command(commands, "import-model", _import_model, "make a bundle of a stock RelBench checkpoint")
    add_task(parser)
    parser.add_argument("--state-dict", required=True, metavar="FILE", help="the saved model.state_dict()")
    parser.add_argument("--stypes", required=True, metavar="FILE", help="the stypes.json that it was trained with")
    parser.add_argument("--out", required=True, metavar="MODEL", help="the bundle to write")
    add_options(parser, ImportOptions)
    parser.add_argument("--verify", metavar="CSV", help="known outputs that the import must reproduce")

    parser = command(commands, "predict", _predict, "print a model's predictions as CSV")
    add_model(parser)
    parser.add_argument("--split", choices=("train", "val", "test", "all"), default="val", help="default: val")
    parser.add_argument("--engine", choices=("fast", "plain"), default="fast", help="default: fast")

    parser = command(commands, "retrain", _retrain, "train again on only what some views keep, and compare")
    add_model(parser)
    parser.add_argument("--views", required=True, metavar="FILE.sql", help="CREATE VIEW statements")
    parser.add_argument("--out", metavar="MODEL", help="where to write the retrained bundle")
    parser.add_argument("--format", choices=("text", "json"), default="text", help="default: text")
    add_options(parser, FitOptions)


def _train(arguments: argparse.Namespace) -> None:
    options = given(arguments, TrainOptions)
    checked(TrainOptions, options)
    with progress_bar() as progress:
        from whyview import api
        from whyview.models.bundles.manifest import read_manifest

        path = api.train(
            arguments.database, arguments.task, arguments.out, device=arguments.device, progress=progress, **options
        )
    for name, value in read_manifest(path).metrics.items():
        print(f"{name} {value:.4f}")
    note(f"Wrote {path}.")


def _import_model(arguments: argparse.Namespace) -> None:
    options = dict(checked(ImportOptions, given(arguments, ImportOptions)))
    with progress_bar() as progress:
        from whyview import api

        files = (arguments.state_dict, arguments.stypes, arguments.out)
        path = api.import_model(
            arguments.database, arguments.task, *files, verify=arguments.verify, progress=progress, **options
        )
    checked_against = f"It reproduces {arguments.verify}." if arguments.verify else "Check its settings with --verify."
    note(f"Wrote {path}. {checked_against}")


def _predict(arguments: argparse.Namespace) -> None:
    with progress_bar() as progress:
        from whyview import api

        frame = api.predict(
            *(arguments.database, arguments.model, arguments.task, arguments.split),
            engine=arguments.engine,
            device=arguments.device,
            progress=progress,
        )
    for name in frame.select_dtypes("str"):
        frame[name] = frame[name].map(inert)
    frame.rename(columns=inert).to_csv(sys.stdout, index=False, lineterminator="\n")


def _retrain(arguments: argparse.Namespace) -> None:
    views = read_text(arguments.views, "views file")
    with progress_bar() as progress:
        from whyview import api, text

        report = api.retrain(
            *(arguments.database, arguments.model, arguments.task, views, arguments.out),
            device=arguments.device,
            progress=progress,
            **given(arguments, FitOptions),
        )
    if arguments.format == "json":
        print(report.model_dump_json(indent=2))
    else:
        text.show_retraining(report)
