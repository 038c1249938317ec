"""The example's module as an installed model type, which only some processes of a test get to see."""

from pathlib import Path

import custom_module

import whyview


def install(folder):
    """Make `folder` a place that has the type "counter" as an installed package. It then belongs on PYTHONPATH."""
    (metadata := folder / "counter-1.0.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: counter\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[whyview.models]\ncounter = custom_module:Counter\n")
    (folder / "custom_module.py").symlink_to(Path(custom_module.__file__).resolve())
    return str(folder)


def database_and_bundle(folder):
    """The type must be installed in this process."""
    database = whyview.generate("flag-count", folder / "flags.duckdb", entities=300)
    module, _, statistics = custom_module.train(database)
    described = {"model_type": "counter", "settings": {"channels": 16}, "database": database, "neighbors": [-1]}
    return database, whyview.save_bundle(module, statistics, "label", folder / "counter.whyview", **described)
