"""From a file, an MLflow model or a Python object to its `Estimator`. Nothing is unpickled."""

import re
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from whyview.models.estimators.catboost_file import MAGIC, CatBoost
from whyview.models.estimators.estimator import Estimator, Usage, label
from whyview.models.estimators.lightgbm_text import LightGBM
from whyview.models.estimators.live import Live
from whyview.models.estimators.onnx_file import Onnx
from whyview.models.estimators.xgboost_file import XGBoost
from whyview.sql.errors import WhyviewError, first_line
from whyview.sql.files import PathLike, existing_file

FORMATS: dict[str, type[Estimator]] = {kind.format: kind for kind in (LightGBM, XGBoost, CatBoost, Onnx)}

_SAVING = {
    b"lightgbm": "model.booster_.save_model('model.txt'), or model.save_model('model.txt') for a Booster",
    b"xgboost": "model.save_model('model.json')",
    b"catboost": "model.save_model('model.cbm')",
}
_AS_ONNX = "open('model.onnx', 'wb').write(skl2onnx.to_onnx(model, X[:1]).SerializeToString())"
# A pickle's protocols 2 to 5 and 0, and joblib's zlib, gzip, bzip2, xz and lz4.
_PICKLE = re.compile(rb"\x80[\x02-\x05]|c[\w.]+\n\w+\n|\x78[\x01\x5e\x9c\xda]|\x1f\x8b|BZh|\xfd7zXZ|\x04\x22\x4d\x18")
_MLMODEL = "MLmodel"


def read_estimator(path: PathLike) -> Estimator:
    place = Path(path).expanduser()
    if place.is_file() and place.name == _MLMODEL:
        place = place.parent
    if place.is_dir():
        files = [file.relative_to(place).as_posix() for file in place.rglob(_MLMODEL)]
        return _from_mlflow(place, files, lambda name: (place / name).read_bytes())
    data = existing_file(place, "estimator").read_bytes()
    if not data.startswith(b"PK"):
        return _from_bytes(place, data)
    try:
        with zipfile.ZipFile(place) as archive:
            if any(name.endswith(("data.pkl", "schema.json")) for name in archive.namelist()):  # Of torch or skops.
                raise _pickled(place, b"")
            return _from_mlflow(place, archive.namelist(), archive.read)
    except (zipfile.BadZipFile, EOFError, NotImplementedError, RuntimeError) as error:
        raise WhyviewError(f"{place} is a damaged archive ({first_line(error)}). Save it again.") from None


def loaded(kind: type[Estimator], data: bytes, usage: Usage, what: object) -> Estimator:
    """`what` names the data in errors."""
    try:
        return kind(data, usage)
    except (WhyviewError, MemoryError):
        raise
    except Exception as error:  # Each library has errors of its own.
        cause = re.sub(r"^(\[[\d:]+\] )?\S+\.(cc|cpp|h):\d+: ", "", first_line(error))[:200]
        raise WhyviewError(f"{kind.library} cannot read {what}: {cause.rstrip('.')}. Save or copy it again.") from None


def format_of(path: Path) -> str | None:
    """Of a file or a zipped MLflow model, told without its library. Any fault is left to whoever reads it."""
    with suppress(Exception), path.open("rb") as file:
        if not (head := file.read(4096)).startswith(b"PK"):
            return _kind_of(path, head).format
        with zipfile.ZipFile(file) as archive:
            described = min((name for name in archive.namelist() if PurePosixPath(name).name == _MLMODEL), key=len)
            flavors = yaml.safe_load(archive.read(described))["flavors"]
        return next(name for name in FORMATS if name in flavors)
    return None


def _from_bytes(place: object, data: bytes) -> Estimator:
    return loaded(_kind_of(place, data), data, Usage(), place)


def _kind_of(place: object, data: bytes) -> type[Estimator]:
    head = data[:4096].removeprefix(b"\xef\xbb\xbf").lstrip()
    kind: type[Estimator]
    if _PICKLE.match(data):
        raise _pickled(place, data)
    if re.match(rb"tree\r?\n", head):
        kind = LightGBM
    elif head.startswith(MAGIC) or (head.startswith(b"{") and re.search(rb'"(ctr_data|features_info)"', head)):
        kind = CatBoost
    elif head.startswith(b"{") and b"learner" in head:
        kind = XGBoost
    elif data.startswith(b"\x08"):  # The first field of an ONNX model, its version.
        kind = Onnx
    else:
        dumped = head.startswith((b"{", b"[", b"booster["))
        raise WhyviewError(
            f"{place} is {'no estimator that whyview reads' if data else 'empty'}. Give LightGBM's text, XGBoost's "
            f"JSON or UBJSON, CatBoost, ONNX, or an MLflow model of one.{' Use save_model, not dump_model.' * dumped}"
        )
    return kind


def _pickled(place: object, data: bytes) -> WhyviewError:
    own = [] if b"sklearn.pipeline" in data[:256] else [line for name, line in _SAVING.items() if name in data]
    lines = own[:1] or ([_AS_ONNX] if b"sklearn" in data else [*_SAVING.values(), _AS_ONNX])
    return WhyviewError(
        f"{place} is a pickle or holds one, and loading that can run any code. Save the model safely with "
        f"{'; or '.join(lines)}. In Python, whyview.from_features takes the object itself."
    )


def _from_mlflow(place: Path, files: list[str], read: Callable[[str], bytes]) -> Estimator:
    described = [PurePosixPath(name) for name in files if PurePosixPath(name).name == _MLMODEL]
    described = [each for each in described if len(each.parts) == min(len(other.parts) for other in described)]
    if len(described) != 1:
        raise WhyviewError(f"{place} must hold one MLflow model, but it has {len(described)} files named {_MLMODEL}.")
    try:
        document = yaml.safe_load(read(str(described[0])))
        flavors = document["flavors"]
        flavor = next((flavors[name] for name in FORMATS if name in flavors), None)
        if flavor is None:
            raise _pickled(f"The MLflow model {place}", " ".join(flavors).encode())
        file = PurePosixPath(flavor["data"])
        if file.is_absolute() or ".." in file.parts:
            raise ValueError(f"its data, {file}, is outside it")
        if file.suffix == ".skops":
            raise _pickled(f"The MLflow model {place}", " ".join(flavors).encode())
        estimator = _from_bytes(f"{file} in {place}", read(str(described[0].parent / file)))
        signed = [each.get("name") for each in yaml.safe_load((document.get("signature") or {}).get("inputs") or "[]")]
    except (yaml.YAMLError, LookupError, TypeError, AttributeError, OSError, ValueError) as error:
        raise WhyviewError(f"{place} is no whole MLflow model ({first_line(error)}). Save it again.") from None
    if estimator.names is None and len(signed) == estimator.count and all(isinstance(name, str) for name in signed):
        estimator.names = signed
    return estimator


def from_object(model: Any) -> Estimator:
    """A model of one of the libraries goes through its own format, so that it can be saved."""
    home = type(model).__module__.partition(".")[0]
    if not hasattr(model, "predict") and not hasattr(model, "predict_proba"):
        raise WhyviewError(
            f"An estimator is a file, or an object with predict or predict_proba, not a {type(model).__name__}."
        )
    missing = getattr(model, "missing", None)
    if home not in FORMATS or (missing is not None and missing == missing):
        return Live(model)
    if home == "lightgbm":
        data = getattr(model, "booster_", model).model_to_string().encode()
    else:
        with tempfile.TemporaryDirectory(prefix="whyview-") as folder:
            model.save_model(str(file := Path(folder) / "model.ubj"))
            data = file.read_bytes()
    estimator = loaded(FORMATS[home], data, Usage(), f"this {type(model).__name__}")
    estimator.classes = list(map(label, getattr(model, "classes_", ())))
    return estimator
