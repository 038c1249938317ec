"""Choosing a device, and proving that it computes."""

import re

import torch

from whyview.sql.errors import WhyviewError, first_line


def find_device(name: str) -> torch.device:
    """The device called auto (CUDA if present), cpu, cuda or cuda:N. It must pass a small computation."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if not re.fullmatch(r"cpu|cuda(:(0|[1-9]\d?))?", name):
        raise WhyviewError(f"Unknown device {name!r}. Choose from: auto, cpu, cuda:N.")
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise WhyviewError(f"There is no device {name}: torch sees {torch.cuda.device_count()} GPU(s). Use cpu.")
    _prove(device)
    return device


def _prove(device: torch.device) -> None:
    """torch counts GPUs without starting CUDA, so it counts those too that its build or the driver cannot use."""
    try:
        ones = torch.ones(8, 8, device=device)
        total = float((ones @ ones).index_add(0, torch.zeros(8, dtype=torch.long, device=device), ones).sum())
    except (RuntimeError, AssertionError) as error:
        raise WhyviewError(
            f"The device {device} cannot compute ({first_line(error)}). This torch is built for CUDA "
            f"{torch.version.cuda}: check that the driver and the GPU support that, or use cpu."
        ) from error
    if total != 8**3 + 8**2:
        raise WhyviewError(f"The device {device} computes wrongly. Use another, or cpu.")
