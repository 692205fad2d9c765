"""A map as a function that JAX can differentiate, compile and vectorise."""

import hashlib
from collections import OrderedDict
from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hdg_burgers.studies.gradients.propagator import Outcome, Propagator

Arrays = dict[str, Any]


class JaxLayer:
    """The solves run in callbacks. JAX can pass only arrays from a value to its gradient, so the
    records wait here, under a digest of their inputs. A gradient that finds none solves again.
    """

    def __init__(self, propagator: Propagator, shape: tuple[int, ...], memory: float) -> None:
        """`shape` is that of one sample's u. The records that wait get `memory` bytes in all."""
        self._propagator = propagator
        self._shapes = propagator.signature.shapes
        self._shape = shape
        self._memory = memory
        self._waiting: OrderedDict[bytes, Outcome] = OrderedDict()
        self._function = jax.custom_vjp(partial(self._value, for_gradient=False))
        self._function.defvjp(self._forward, self._backward)

    def __call__(self, inputs: Arrays) -> Any:
        """u, in the floating-point type of the inputs."""
        arrays = {name: jnp.asarray(value) for name, value in inputs.items()}
        size = self._propagator.signature.sample_count({n: a.shape for n, a in arrays.items()})
        dtype = jnp.result_type(float, *arrays.values())
        if not arrays:
            return jnp.asarray(self._propagator.solve({}).values.reshape(self._shape), dtype)
        # JAX itself sums the gradient of what is broadcast.
        leading = () if size is None else (size,)
        return self._function(
            {
                n: jnp.broadcast_to(a.astype(dtype), leading + self._shapes[n])
                for n, a in arrays.items()
            }
        )

    def _value(self, arrays: Arrays, for_gradient: bool) -> Any:
        dtype = next(iter(arrays.values())).dtype
        result = jax.ShapeDtypeStruct(self._leading(arrays) + self._shape, dtype)
        solve = partial(self._solve, for_gradient=for_gradient)
        return jax.pure_callback(solve, result, arrays, vmap_method="broadcast_all")

    def _forward(self, arrays: Arrays) -> tuple[Any, Arrays]:
        return self._value(arrays, for_gradient=True), arrays

    def _backward(self, arrays: Arrays, weights: Any) -> tuple[Arrays]:
        result = {name: jax.ShapeDtypeStruct(a.shape, a.dtype) for name, a in arrays.items()}
        return (
            jax.pure_callback(
                self._pull_back, result, arrays, weights, vmap_method="broadcast_all"
            ),
        )

    def _solve(self, arrays: Arrays, for_gradient: bool) -> np.ndarray:
        inputs = self._flattened(arrays)
        outcome = self._propagator.solve(inputs, for_gradient)
        if for_gradient:
            self._waiting[_digest(inputs)] = outcome
            while (
                len(self._waiting) > 1
                and sum(each.nbytes for each in self._waiting.values()) > self._memory
            ):
                self._waiting.popitem(last=False)
        dtype = next(iter(arrays.values())).dtype
        return outcome.values.reshape(self._leading(arrays) + self._shape).astype(dtype)

    def _pull_back(self, arrays: Arrays, weights: Any) -> Arrays:
        inputs = self._flattened(arrays)
        outcome = self._waiting.pop(_digest(inputs), None) or self._propagator.solve(inputs, True)
        rows = np.asarray(weights, float).reshape(outcome.values.shape)
        gradient = self._propagator.gradient(outcome, rows)
        return {
            name: np.reshape(gradient[name], a.shape).astype(a.dtype) for name, a in arrays.items()
        }

    def _leading(self, arrays: Arrays) -> tuple[int, ...]:
        """The axis of the samples, and those that vmap has added."""
        name, array = next(iter(arrays.items()))
        return array.shape[: array.ndim - len(self._shapes[name])]

    def _flattened(self, arrays: Arrays) -> dict[str, np.ndarray]:
        leading = self._leading(arrays)
        axis = (prod(leading),) if leading else ()
        return {n: np.asarray(a, float).reshape(axis + self._shapes[n]) for n, a in arrays.items()}


def _digest(inputs: dict[str, np.ndarray]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(inputs):
        digest.update(f"{name} {inputs[name].shape}".encode())
        digest.update(inputs[name].tobytes())
    return digest.digest()
