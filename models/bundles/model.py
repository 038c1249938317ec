"""A model in memory, and its bundle: one zip file with a JSON manifest and safetensors weights."""

import json
import zipfile
from collections.abc import Mapping
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import safetensors.numpy
import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from whyview.models.bundles.layout import is_linear, layout
from whyview.models.bundles.manifest import (
    BUILT_IN,
    DATA_FILE,
    MANIFEST_FILE,
    TEXTS_FILE,
    UNSAVED,
    WEIGHTS_FILE,
    Feature,
    Manifest,
    open_bundle,
    read_manifest,
)
from whyview.models.bundles.needs import ENTRY_POINTS
from whyview.models.devices import find_device
from whyview.models.features.text import KnownTexts
from whyview.sql.errors import WhyviewError
from whyview.sql.files import PathLike, atomic_path, check_output


class Model:
    """A network with all that it needs to read a database. `network(batch)` gives [instances, outputs].

    The built-in network may be given as just its state dict. It is then built if something asks for it.
    """

    def __init__(self, manifest: Manifest, network: torch.nn.Module | Mapping[str, Tensor]) -> None:
        self.manifest, self._given = manifest, network

    @cached_property
    def network(self) -> torch.nn.Module:
        if isinstance(self._given, torch.nn.Module):
            return self._given
        with torch.random.fork_rng(devices=[]):
            network = build_network(self.manifest)
        # Assigned, not copied, so that both engines read the same tensors.
        network.load_state_dict(self._given, assign=True)
        return network.eval().requires_grad_(False)

    @cached_property
    def weights(self) -> Mapping[str, Tensor]:
        """The network's own tensors by name, which carry gradients and follow its training."""
        return self._given.state_dict(keep_vars=True) if isinstance(self._given, torch.nn.Module) else self._given

    @property
    def training(self) -> bool:
        return isinstance(self._given, torch.nn.Module) and self._given.training

    @cached_property
    def device(self) -> torch.device:
        tensors = self._given.parameters() if isinstance(self._given, torch.nn.Module) else self._given.values()
        return next(iter(tensors)).device

    @property
    def built_in(self) -> bool:
        return self.manifest.architecture.type == BUILT_IN

    def save(self, path: PathLike) -> Path:
        """Write the bundle. The same model gives the same bytes."""
        if self.manifest.architecture.type == UNSAVED:
            raise WhyviewError("A bundle holds no code. Save this module with whyview.save_bundle.")
        weights = {name: value.detach().cpu().contiguous().clone() for name, value in self.weights.items()}
        manifest = self.manifest.model_copy(update={"parameter_count": sum(w.numel() for w in weights.values())})
        with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            archive.writestr(zipfile.ZipInfo(MANIFEST_FILE), manifest.model_dump_json(indent=1))
            archive.writestr(zipfile.ZipInfo(WEIGHTS_FILE), safetensors.torch.save(weights))
            if manifest.replay_data:  # Not in the manifest, where an earlier release would refuse it.
                archive.writestr(zipfile.ZipInfo(DATA_FILE), manifest.replay_data)
            if texts := _text_arrays(manifest):
                archive.writestr(zipfile.ZipInfo(TEXTS_FILE), safetensors.numpy.save(texts))
        return check_output(path)


def _text_arrays(manifest: Manifest) -> dict[str, np.ndarray]:
    stored = ((table.name, feature) for table in manifest.tables for feature in table.columns if feature.stored)
    return {json.dumps([t, f.name, part]): getattr(f.vectors, part) for t, f in stored for part in ("keys", "vectors")}


def _with_texts(manifest: Manifest, archive: zipfile.ZipFile) -> Manifest:
    arrays = safetensors.numpy.load(archive.read(TEXTS_FILE)) if TEXTS_FILE in archive.namelist() else {}

    def restored(table: str, feature: Feature) -> Feature:
        parts = (arrays[json.dumps([table, feature.name, part])] for part in ("keys", "vectors"))
        return feature.storing(KnownTexts(*parts)) if feature.stored else feature

    return manifest.with_features(restored)


def build_network(manifest: Manifest) -> torch.nn.Module:
    """The untrained network. A type other than the built-in one must be installed; a bundle holds no code."""
    # Imported here, because their libraries take seconds to load.
    from whyview.models.networks.custom import build_custom
    from whyview.models.networks.network import Network

    kind = manifest.architecture.type
    if kind == BUILT_IN:
        return Network(manifest)
    found = entry_points(group=ENTRY_POINTS, name=kind)
    if not found:
        raise WhyviewError(
            f"The model type {kind!r} is not installed. Install the package that lists it under the "
            f"entry point group {ENTRY_POINTS}."
        )
    return build_custom(manifest, found[kind].load())


def load_model(path: PathLike, device: str = "auto") -> Model:
    target, manifest = find_device(device), read_manifest(path)
    with open_bundle(path) as archive:
        try:
            weights = safetensors.torch.load(archive.read(WEIGHTS_FILE))
            manifest = _with_texts(manifest, archive)
        except SafetensorError as error:
            raise ValueError(f"its tensors cannot be read: {error}") from error
        if DATA_FILE in archive.namelist():
            manifest = manifest.model_copy(update={"replay_data": archive.read(DATA_FILE).decode()})
        if _needs_no_network(manifest, weights):
            return Model(manifest, {name: value.to(target, copy=True) for name, value in weights.items()})
        with torch.random.fork_rng(devices=[]):
            network = build_network(manifest)
        try:
            network.load_state_dict(weights)
        except RuntimeError as error:
            raise ValueError("its weights do not have the shapes that its manifest describes") from error
    return Model(manifest, network.to(target).eval().requires_grad_(False))


def _needs_no_network(manifest: Manifest, weights: Mapping[str, Tensor]) -> bool:
    """Whether the fast engine can run these weights as they are. Any others are left to the network to judge."""
    entries = {(name, tuple(value.shape), str(value.dtype)) for name, value in weights.items()}
    shape = manifest.architecture
    return shape.type == BUILT_IN and is_linear(shape) and entries == set(layout(manifest))
