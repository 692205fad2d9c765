"""A map as a function that JAX can differentiate, compile and vectorise."""

import hashlib
from collections import OrderedDict
from functools import partial
from math import prod
from threading import Lock
from typing import Any
from weakref import WeakValueDictionary

from mpi4py import MPI

import jax
import jax.numpy as jnp
import numpy as np

from hdg_burgers.studies.gradients.propagator import Outcome, Propagator

Arrays = dict[str, Any]

# JAX runs callbacks on several threads, and in an order that may differ from rank to rank.
_ONE_AT_A_TIME = Lock()
_LAYERS: "WeakValueDictionary[int, JaxLayer]" = WeakValueDictionary()


class JaxLayer:
    """A map whose solves run in JAX's callbacks.

    JAX can pass only arrays from a value to its gradient, so the records wait here, under a digest
    of their inputs. A gradient that finds none solves again.
    """

    def __init__(
        self, propagator: Propagator, shape: tuple[int, ...], memory: float, comm: MPI.Comm
    ) -> None:
        """`shape` is that of one sample's u. The records that wait get `memory` bytes in all."""
        self._propagator = propagator
        self._shapes = propagator.signature.shapes
        self._shape = shape
        self._memory = memory
        # Each mesh has its own communicator, and the callbacks of all their maps must meet on one.
        self._comm = MPI.COMM_WORLD if 1 < comm.size == MPI.COMM_WORLD.size else comm
        self._number = self._comm.allreduce(max(_LAYERS, default=0) + 1, MPI.MAX)
        _LAYERS[self._number] = self
        self._waiting: OrderedDict[bytes, Outcome] = OrderedDict()
        self._function = jax.custom_vjp(partial(self._value, task="value"))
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

    def _value(self, arrays: Arrays, task: str) -> Any:
        dtype = next(iter(arrays.values())).dtype
        result = jax.ShapeDtypeStruct(self._leading(arrays) + self._shape, dtype)
        return self._called_back(task, result, arrays, None)

    def _forward(self, arrays: Arrays) -> tuple[Any, Arrays]:
        return self._value(arrays, "record"), arrays

    def _backward(self, arrays: Arrays, weights: Any) -> tuple[Arrays]:
        return (self._called_back("gradient", arrays, arrays, weights),)

    def _called_back(self, task: str, result: Any, arrays: Arrays, weights: Any) -> Any:
        """Do a task in a callback. `result` has the shapes and the type of what it gives.

        The arrays travel as bytes, since JAX's other threads may be limited to single precision.
        """
        dtype = next(iter(arrays.values())).dtype

        def callback(*given: Any) -> Any:
            decoded = jax.tree.map(lambda a: np.array(a, order="C").view(dtype)[..., 0], given)
            found = self._on_every_rank(task, *decoded)
            return jax.tree.map(
                lambda a: np.asarray(a).astype(dtype)[..., None].view(np.uint8), found
            )

        as_bytes = partial(jax.lax.bitcast_convert_type, new_dtype=np.uint8)
        shapes = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct((*a.shape, dtype.itemsize), np.uint8), result
        )
        encoded = jax.tree.map(as_bytes, (arrays, weights))
        found = jax.pure_callback(callback, shapes, *encoded, vmap_method="broadcast_all")
        return jax.tree.map(partial(jax.lax.bitcast_convert_type, new_dtype=dtype), found)

    def _on_every_rank(self, task: str, arrays: Arrays, weights: Any) -> Any:
        """Do this rank's task, and take part in those that other ranks have come to instead."""
        with _ONE_AT_A_TIME:
            if self._comm.size == 1:
                return self._do(task, arrays, weights)
            key = self._number, task, _digest(arrays), _digest({"weights": weights})
            keys = self._comm.allgather(key)
            for each in dict.fromkeys(keys):
                given = arrays, weights
                if len(set(keys)) > 1:
                    given = self._comm.bcast(given, root=keys.index(each))
                found = _LAYERS[each[0]]._do(each[1], *given)
                if each == key:
                    own = found
            return own

    def _do(self, task: str, arrays: Arrays, weights: Any) -> Any:
        """Find the "value", or "record" it for a gradient too, or find the "gradient"."""
        propagator = self._propagator
        inputs = self._flattened(arrays)
        if task == "gradient":
            outcome = self._waiting.pop(_digest(inputs), None) or propagator.solve(inputs, True)
            rows = np.asarray(weights, float).reshape(outcome.values.shape)
            _, gradient = propagator.settled(outcome, rows)
            return {name: np.reshape(gradient[name], a.shape) for name, a in arrays.items()}
        outcome = propagator.solve(inputs, for_gradient=task == "record")
        if task == "record":
            self._waiting[_digest(inputs)] = outcome
            while (
                len(self._waiting) > 1
                and sum(each.nbytes for each in self._waiting.values()) > self._memory
            ):
                self._waiting.popitem(last=False)
        return outcome.values.reshape(self._leading(arrays) + self._shape)

    def _leading(self, arrays: Arrays) -> tuple[int, ...]:
        """The axis of the samples, and those that vmap has added."""
        name, array = next(iter(arrays.items()))
        return array.shape[: array.ndim - len(self._shapes[name])]

    def _flattened(self, arrays: Arrays) -> dict[str, np.ndarray]:
        leading = self._leading(arrays)
        axis = (prod(leading),) if leading else ()
        return {n: np.asarray(a, float).reshape(axis + self._shapes[n]) for n, a in arrays.items()}


def _digest(arrays: Arrays) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        if arrays[name] is not None:
            digest.update(f"{name} {arrays[name].shape}".encode())
            digest.update(arrays[name].tobytes())
    return digest.digest()
