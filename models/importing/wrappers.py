"""A private copy of a user's module, without what was wrapped around it for training."""

import copy
import inspect

import torch
from torch.nn import Module
from torch.nn.parameter import is_lazy

from whyview.sql.errors import WhyviewError, first_line

_LIBRARIES = ("torch.", "lightning.", "pytorch_lightning.")


def unwrapped(module: Module) -> Module:
    """What `torch.compile`, a data-parallel class, or a Lightning module with no `forward` of its own holds."""
    forward, inner = type(module).forward, [child for child in module.children() if list(child.parameters())]
    passes_on = forward.__module__.startswith(_LIBRARIES) and inspect.getfullargspec(forward).varargs is not None
    return (
        unwrapped(inner[0]) if len(inner) == 1 and (passes_on or isinstance(module, torch.nn.DataParallel)) else module
    )


def private_copy(module: Module) -> Module:
    """In eval mode and float32. Its compiled parts are the modules that they were, which hooks can reach."""
    try:
        found = copy.deepcopy(module)
    except (RuntimeError, TypeError) as error:
        raise WhyviewError(
            f"The module cannot be copied ({first_line(error)}). Build a new one, and load its state dict into that."
        ) from error
    for owner in list(found.modules()):
        for name, child in owner.named_children():
            setattr(owner, name, getattr(child, "_orig_mod", child))
    return found.float().eval()


def lazy_layers(module: Module) -> set[str]:
    """The names of the weights that have no values yet, because their layer never ran."""
    return {name for name, weight in module.named_parameters() if is_lazy(weight)}


def freeze(module: Module) -> None:
    """No weight gets a gradient, and one that is still lazy is left empty, so that it can never run by chance."""
    for weight in module.parameters():
        if is_lazy(weight):
            weight.materialize((0, 0))
        weight.requires_grad_(False)
