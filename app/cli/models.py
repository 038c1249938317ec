"""The commands that make and run models: `train`, `import-model`, `predict` and `retrain`."""

import argparse
import sys
from pathlib import Path

from whyview.cli.arguments import Commands, add_device, add_model, add_options, add_task, command, given
from whyview.console import note, progress_bar
from whyview.explainers.options import checked
from whyview.models.training.options import FitOptions, ImportOptions, TrainOptions
from whyview.spreadsheets import inert
from whyview.sql.errors import WhyviewError
from whyview.sql.files import check_output, read_text


def register(commands: Commands) -> None:
    parser = command(commands, "train", _train, "train the built-in graph network on a task")
    add_task(parser)
    parser.add_argument("--out", required=True, metavar="MODEL", help="the bundle to write")
    add_options(parser, TrainOptions)
    add_device(parser)

    parser = command(commands, "import-model", _import_model, "make a bundle of a feature model or a checkpoint")
    add_task(parser)
    parser.add_argument("--features", metavar="FILE.sql", help="one SELECT of the features of each row of instances")
    parser.add_argument("--estimator", metavar="FILE", help="their LightGBM, XGBoost, CatBoost, ONNX or MLflow model")
    parser.add_argument("--dialect", help="the SQL dialect of --features. Default: duckdb")
    parser.add_argument("--state-dict", metavar="FILE", help="a stock RelBench model's saved state_dict()")
    parser.add_argument("--stypes", metavar="FILE", help="the stypes.json that it was trained with")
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
        from whyview.explainers.evaluation.evaluate import after_training
        from whyview.explainers.kinds.opening import open_subject
        from whyview.models.bundles.manifest import read_manifest

        path = api.train(
            arguments.database, arguments.task, arguments.out, device=arguments.device, progress=progress, **options
        )
    for name, value in read_manifest(path).metrics.items():
        print(f"{name} {value:.4f}")
    note(f"Wrote {path}.")
    with (
        progress_bar() as progress,
        open_subject(arguments.database, path, arguments.task, arguments.device) as subject,
    ):
        headline = after_training(subject, progress)
    note(headline)


def _import_model(arguments: argparse.Namespace) -> None:
    of_features = [name for name in ("features", "estimator", "dialect") if getattr(arguments, name)]
    of_network = [name for name in ("state_dict", "stypes") if getattr(arguments, name)]
    if {"features", "estimator"} <= {*of_features} and not of_network and not given(arguments, ImportOptions):
        path = _import_features(arguments)
    elif len(of_network) == 2 and not of_features:
        path = _import_checkpoint(arguments)
    else:
        raise WhyviewError("Give --features and --estimator, or else --state-dict and --stypes with their settings.")
    unverified = "It is not verified: check it against your own outputs with --verify."
    note(f"Wrote {path}. {f'It reproduces {arguments.verify}.' if arguments.verify else unverified}")


def _import_features(arguments: argparse.Namespace) -> Path:
    inputs = (arguments.database, arguments.features, arguments.estimator, arguments.verify)
    target, sql = check_output(arguments.out, *filter(None, inputs)), read_text(arguments.features, "feature query")
    with progress_bar() as progress:
        from whyview.explainers.feature_models import from_features

        return from_features(
            *(sql, arguments.estimator, arguments.task, arguments.database),
            dialect=arguments.dialect or "duckdb",
            verify=arguments.verify,
            progress=progress,
        ).save(target)


def _import_checkpoint(arguments: argparse.Namespace) -> Path:
    options = dict(checked(ImportOptions, given(arguments, ImportOptions)))
    with progress_bar() as progress:
        from whyview import api

        files = (arguments.state_dict, arguments.stypes, arguments.out)
        return api.import_model(
            arguments.database, arguments.task, *files, verify=arguments.verify, progress=progress, **options
        )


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
