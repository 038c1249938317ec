"""ONNX, through onnxruntime: one input for all features, or one for each."""

import tempfile
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from whyview.models.estimators.estimator import (
    Estimator,
    Usage,
    check_number,
    is_text,
    label,
    library,
    null_doubt,
    numbers,
)
from whyview.sql.errors import WhyviewError

_DTYPES = {"float": np.float32, "double": np.float64, "float16": np.float16, "bool": np.bool_, "string": object}


class Onnx(Estimator):
    format, library = "onnx", "onnxruntime"
    missing_texts = ("", "nan", "None")

    def __init__(self, data: bytes, usage: Usage) -> None:
        super().__init__(data, usage)
        runtime = library("onnxruntime", "onnx", self.library)
        options = runtime.SessionOptions()
        options.log_severity_level, options.intra_op_num_threads = 4, 1
        # A model may name other files to take its weights from. It finds none in an empty folder.
        with tempfile.TemporaryDirectory(prefix="whyview-") as empty:
            options.add_session_config_entry("session.model_external_initializers_file_folder_path", empty)
            self._session = runtime.InferenceSession(data, options, providers=["CPUExecutionProvider"])
        self._inputs, self.size = self._session.get_inputs(), len(data) // 32
        widths = [each.shape[1] if len(each.shape) == 2 else 1 for each in self._inputs]
        if len(widths) > 1 and set(widths) != {1}:
            raise ValueError("its inputs must be one table of all features, or one column for each")
        self._is_table = len(widths) == 1
        self.names = None if self._is_table else [each.name for each in self._inputs]
        self.count = len(widths) if not self._is_table else widths[0] if isinstance(widths[0], int) else None
        outputs = self._session.get_outputs()
        self._output = next((each for each in outputs if "float" in each.type or "double" in each.type), None)
        if self._output is None:
            raise ValueError("it gives classes alone, and no probabilities")
        if any("label" in each.name and each is not self._output for each in outputs):
            self.kinds = ("binary", "multiclass")

    def bind(self, fields: Sequence[pa.Field], kind: str) -> None:
        super().bind(fields, kind)
        inputs = self._inputs * len(fields) if self._is_table else self._inputs
        names = [each.type.removeprefix("tensor(").removesuffix(")") for each in inputs]
        self._dtypes = [np.dtype(_DTYPES.get(name, name)) for name in names]
        self.categorical = {at for at, name in enumerate(names) if name == "string"}
        for at, field in enumerate(fields):
            if at not in self.categorical:
                check_number(field, "An ONNX file holds no categories: return the code that it had in training.")
            elif not is_text(field.type):
                raise WhyviewError(f"The feature {field.name} is {field.type} in the query, but text in the estimator.")

    def encode(self, position: int, values: pa.Array) -> np.ndarray:
        dtype = self._dtypes[position]
        if position in self.categorical:
            return values.fill_null(self.missing_text).to_numpy(zero_copy_only=False)
        return (numbers(values) if dtype.kind == "f" else np.nan_to_num(numbers(values))).astype(dtype)

    def predict(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        if self._is_table:
            feed = {
                self._inputs[0].name: np.array(columns).T.reshape(-1, *[len(columns)][: len(self._inputs[0].shape) - 1])
            }
        else:
            pairs = zip(self._inputs, columns, strict=True)
            feed = {each.name: column[:, None] if len(each.shape) == 2 else column for each, column in pairs}
        assert self._output is not None
        (outputs,) = self._session.run([self._output.name], feed)
        if isinstance(outputs, list):  # A ZipMap, which names the classes.
            self.classes = list(map(label, outputs[0]))
            outputs = np.array([list(row.values()) for row in outputs])
        # Trees add up their votes in float32.
        return (
            outputs
            if self._kind == "regression"
            else np.where(abs(outputs - 0.5) < 0.5001, outputs.clip(0, 1), outputs)
        )

    def doubts(self, columns: Sequence[pa.Array]) -> list[str]:
        filled = (at for at, dtype in enumerate(self._dtypes) if dtype.kind != "f" and columns[at].null_count)
        return [null_doubt(self._fields[at].name, self.missing_text if at in self.categorical else 0) for at in filled]
