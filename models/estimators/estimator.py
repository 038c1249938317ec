"""What every estimator offers, and how a query's columns become the numbers that it takes."""

import copy
import importlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from types import ModuleType
from typing import Any, ClassVar, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from whyview.sql.catalog.schema import Spec, Task
from whyview.sql.errors import WhyviewError
from whyview.sql.tasks.task_file import YES


class Usage(Spec):
    """What an estimator's file does not say about how it was used."""

    all_rounds: bool = False
    """Whether the trees after the best iteration count too."""

    missing_text: str | None = None
    """What a NULL category reads as, where the library has no NULL for it."""


class Estimator(ABC):
    """Its features are known by their positions.

    Attributes:
        names: of its features, or None if it was trained without any.
        count: how many it takes. None if it does not say.
        used: those that can move a prediction. None if it does not say.
        categorical: those that it takes for categories, once it is bound.
        kinds: the kinds of task that it fits.
        classes: the labels of its outputs, if it knows them.
        size: about how many parameters it has.
    """

    format: ClassVar[str]
    library: ClassVar[str]

    names: Sequence[str] | None = None
    count: int | None = None
    used: Collection[int] | None = None
    categorical: Collection[int] = ()
    kinds: Collection[str] = ("binary", "multiclass", "regression")
    classes: Sequence[str] = ()
    size = 0

    missing_texts: ClassVar[tuple[str, ...]] = ()
    """Where the library has no NULL for a category, what people put in its place. The first is the default."""

    def __init__(self, data: bytes, usage: Usage) -> None:
        self.data, self.usage = data, usage

    def bind(self, fields: Sequence[pa.Field], kind: str) -> None:
        """Get ready for columns like `fields` and a task of this `kind`, or refuse a column by name."""
        self._fields, self._kind = fields, kind

    @abstractmethod
    def encode(self, position: int, values: pa.Array) -> Any:
        """One feature's values as `predict` takes them."""

    @abstractmethod
    def predict(self, columns: Sequence[Any]) -> np.ndarray:
        """[instances] values or probabilities of the second class, or [instances, classes] probabilities."""

    def used_as(self, usage: Usage) -> Self:
        other = copy.copy(self)
        other.usage = usage
        return other

    def other_usages(self) -> list[Usage]:
        """What else its owner may have done."""
        return [Usage(missing_text=text) for text in self.missing_texts[1:] if self.categorical]

    @property
    def missing_text(self) -> str:
        return self.missing_texts[0] if self.usage.missing_text is None else self.usage.missing_text

    def doubts(self, columns: Sequence[pa.Array]) -> list[str]:
        """Where it may read these values otherwise than its owner's code did."""
        return []


def library(module: str, extra: str, name: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except (ImportError, OSError) as error:
        cause = "is not installed" if getattr(error, "name", None) == module else f"cannot be loaded ({error})"
        raise WhyviewError(f"This model needs {name}, which {cause}. Run: pip install 'whyview[{extra}]'") from None


def is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)


def is_number(kind: pa.DataType) -> bool:
    return (
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind)
    )


def check_number(field: pa.Field, mend: str = "Make it a number in the query, as it was in training.") -> None:
    if not is_number(field.type):
        raise WhyviewError(
            f"The feature {field.name} is {'text' if is_text(field.type) else field.type} in the query, but the "
            f"estimator takes a number for it. {mend}"
        )


def numbers(values: pa.Array) -> np.ndarray:
    """As doubles, with NaN for NULL."""
    return values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def fits(field: pa.Field, categories: Sequence[object]) -> bool:
    """Whether a column can hold these categories."""
    if not categories:
        return True
    if pa.types.is_boolean(field.type):
        return set(categories) <= {0, 1}
    return is_text(field.type) if isinstance(categories[0], str) else is_number(field.type)


def codes(values: pa.Array, categories: Sequence[object]) -> np.ndarray:
    """Each value's place in `categories`. NaN for NULL, and for a value that training did not see."""
    kind = pa.string() if is_text(values.type) else pa.float64()
    return numbers(pc.index_in(values.cast(kind, safe=False), pa.array(categories).cast(kind, safe=False)))


def probabilities(margins: np.ndarray) -> np.ndarray:
    """Of [instances, outputs] logits: the logistic function of one, or the softmax of several."""
    others = np.logaddexp(0, margins) if margins.shape[1] == 1 else np.logaddexp.reduce(margins, 1, keepdims=True)
    return np.exp(margins - others)


def label(value: object) -> str:
    """A class as a task spells it."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return str(int(value)) if isinstance(value, float | np.floating) and float(value).is_integer() else str(value)


def positives(task: Task) -> Collection[str]:
    """The names of a binary task's positive class, in lower case."""
    return YES if task.positive is None else [task.positive.lower()]


def null_doubt(name: str, reads_as: object) -> str:
    return (
        f"The feature {name} has NULLs, which this estimator cannot take, so they read as {reads_as!r}. "
        "Fill them in the query as training did, with coalesce."
    )
