"""A map as a function that PyTorch's autograd can differentiate, once and in reverse mode."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import torch
from torch.autograd import forward_ad

_ONLY_REVERSE = (
    "a SolutionMap has only first derivatives in reverse mode, so PyTorch cannot take a second "
    "derivative or a Jacobian-vector product through it"
)


def through_torch(vjp: Callable, value: Callable, inputs: dict[str, Any]) -> Any:
    """u, in the type and on the device of the tensors among the inputs."""
    tensors = {name: each for name, each in inputs.items() if isinstance(each, torch.Tensor)}
    if any(forward_ad.unpack_dual(each).tangent is not None for each in tensors.values()):
        raise NotImplementedError(_ONLY_REVERSE)
    types = [each.dtype for each in tensors.values() if each.is_floating_point()]
    dtype = reduce(torch.promote_types, types) if types else torch.get_default_dtype()
    device = next((each.device for each in tensors.values()), None)
    arrays = inputs | {name: _as_array(each).copy() for name, each in tensors.items()}
    if not (torch.is_grad_enabled() and any(each.requires_grad for each in tensors.values())):
        return torch.as_tensor(value(**arrays), dtype=dtype, device=device)

    def solve() -> tuple[Any, Callable]:
        u, pullback = vjp(**arrays)
        return torch.as_tensor(u, dtype=dtype, device=device), pullback

    return _Solve.apply(solve, tensors, *tensors.values())


class _Solve(torch.autograd.Function):
    """The node of a solve in PyTorch's graph."""

    @staticmethod
    def forward(context: Any, solve: Callable, tensors: dict[str, Any], *same: Any) -> Any:
        u, pullback = solve()
        # PyTorch drops a saved tensor after the backward pass, and the tape goes with this one.
        holder = torch.empty(0)
        holder.pullback = pullback
        context.save_for_backward(holder)
        context.solve = solve
        context.tensors = tensors
        return u

    @staticmethod
    def backward(context: Any, weights: Any) -> tuple:
        (holder,) = context.saved_tensors
        # A hook on saved tensors may have put a bare copy in the holder's place.
        pullback = getattr(holder, "pullback", None) or context.solve()[1]
        gradient = pullback(_as_array(weights))
        by_tensors = [
            torch.as_tensor(gradient[name], dtype=each.dtype, device=each.device)
            for name, each in context.tensors.items()
        ]
        return None, None, *_Gradient.apply(by_tensors, weights, *context.tensors.values())


class _Gradient(torch.autograd.Function):
    """Ties a gradient to all that it depends on, so that its own derivative is not taken as 0."""

    @staticmethod
    def forward(context: Any, gradient: list[Any], *dependencies: Any) -> tuple:
        return tuple(gradient)

    @staticmethod
    def backward(context: Any, *weights: Any) -> tuple:
        raise NotImplementedError(_ONLY_REVERSE)


def _as_array(tensor: Any) -> Any:
    return tensor.detach().cpu().double().numpy()
