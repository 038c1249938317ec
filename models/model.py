"""A model in memory, and its bundle: one zip file with a JSON manifest and safetensors weights."""

import re
import zipfile
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path

import safetensors.torch
import torch
from safetensors import SafetensorError

from whyview.models.custom import build_custom
from whyview.models.manifest import BUILT_IN, MANIFEST_FILE, UNSAVED, WEIGHTS_FILE, Manifest, open_bundle, read_manifest
from whyview.models.network import Network
from whyview.sql.errors import WhyviewError
from whyview.sql.files import PathLike, atomic_path, check_output

ENTRY_POINTS = "whyview.models"


@dataclass(frozen=True, eq=False)
class Model:
    """A network with all that it needs to read a database. `network(batch)` gives [instances, outputs]."""

    manifest: Manifest
    network: torch.nn.Module

    @cached_property
    def device(self) -> torch.device:
        return next(self.network.parameters()).device

    @property
    def built_in(self) -> bool:
        return isinstance(self.network, Network)

    def save(self, path: PathLike) -> Path:
        """Write the bundle. The same model gives the same bytes."""
        if self.manifest.architecture.type == UNSAVED:
            raise WhyviewError("A bundle holds no code. Save this module with whyview.save_bundle.")
        weights = {name: value.detach().cpu().contiguous().clone() for name, value in self.network.state_dict().items()}
        manifest = self.manifest.model_copy(update={"parameter_count": sum(w.numel() for w in weights.values())})
        with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            archive.writestr(zipfile.ZipInfo(MANIFEST_FILE), manifest.model_dump_json(indent=1))
            archive.writestr(zipfile.ZipInfo(WEIGHTS_FILE), safetensors.torch.save(weights))
        return check_output(path)


def find_device(name: str) -> torch.device:
    """The device called auto (CUDA if present), cpu, cuda or cuda:N."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if not re.fullmatch(r"cpu|cuda(:(0|[1-9]\d?))?", name):
        raise WhyviewError(f"Unknown device {name!r}. Choose from: auto, cpu, cuda:N.")
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise WhyviewError(f"There is no device {name}: torch sees {torch.cuda.device_count()} GPU(s). Use cpu.")
    return device


def build_network(manifest: Manifest) -> torch.nn.Module:
    """The untrained network. A type other than the built-in one must be installed; a bundle holds no code."""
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
        except SafetensorError as error:
            raise ValueError(f"{WEIGHTS_FILE}: {error}") from error
        with torch.random.fork_rng(devices=[]):
            network = build_network(manifest)
        try:
            network.load_state_dict(weights)
        except RuntimeError as error:
            raise ValueError("its weights do not have the shapes that its manifest describes") from error
    return Model(manifest, network.to(target).eval().requires_grad_(False))
