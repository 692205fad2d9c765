"""A map as a function that PyTorch's autograd can differentiate."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import torch


def through_torch(vjp: Callable, value: Callable, inputs: dict[str, Any]) -> Any:
    """u, in the type and on the device of the tensors among the inputs."""
    tensors = {name: each for name, each in inputs.items() if isinstance(each, torch.Tensor)}
    types = [each.dtype for each in tensors.values() if each.is_floating_point()]
    dtype = reduce(torch.promote_types, types) if types else torch.get_default_dtype()
    device = next((each.device for each in tensors.values()), None)
    arrays = inputs | {name: each.detach().cpu().double().numpy() for name, each in tensors.items()}
    if not (torch.is_grad_enabled() and any(each.requires_grad for each in tensors.values())):
        return torch.as_tensor(value(**arrays), dtype=dtype, device=device)
    u, pullback = vjp(**arrays)
    result = torch.as_tensor(u, dtype=dtype, device=device)
    return _KnownResult.apply(lambda: result, pullback, list(tensors), *tensors.values())


class _KnownResult(torch.autograd.Function):
    """Ties a result that is known already to the tensors that it came from."""

    @staticmethod
    def forward(
        context: Any, result: Callable, pullback: Callable, names: list, *tensors: Any
    ) -> Any:
        context.pullback = pullback
        context.kinds = {name: (t.dtype, t.device) for name, t in zip(names, tensors, strict=True)}
        return result()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, weights: Any) -> tuple:
        gradient = context.pullback(weights.cpu().double().numpy())
        by_tensors = [
            torch.as_tensor(gradient[name], dtype=dtype, device=device)
            for name, (dtype, device) in context.kinds.items()
        ]
        return None, None, None, *by_tensors
