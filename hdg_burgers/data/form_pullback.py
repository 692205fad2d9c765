"""The derivatives of a form, as kernels. UFL finds them, so no term is stated twice."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from hdg_burgers.algebra import dense
from hdg_burgers.data.moments import Moments, Quadrature
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes, tensors
from hdg_burgers.kernels.calls import Action, perform
from hdg_burgers.kernels.derivatives import by_constant
from hdg_burgers.kernels.kernel import Field, Kernel, Parameter
from hdg_burgers.support.types import Batched, Cells


class Pullback:
    """Differentiates a form without arguments: by some of its fields, and by all the inputs.

    Attributes:
        by: For each of those fields, the array that takes the derivative by its values.
        by_fields: The actions that fill those arrays.
        by_inputs: The actions that add to the sensitivities.
    """

    def __init__(
        self,
        sensitivities: Sensitivities,
        form: ufl.Form,
        fields: Sequence[Field] = (),
        cells: Cells = slice(None),
        only_where: Any = None,
    ) -> None:
        """Compile the derivatives.

        Args:
            sensitivities: Names the inputs, and takes the derivatives by them.
            form: An integral over all or some of the cells, with fields on those alone.
            fields: The fields to differentiate by.
            cells: The cells that the form covers.
            only_where: A UFL condition. Elsewhere the form is zero, and its factors may be NaN.
        """
        self._sensitivities = sensitivities
        self._spaces = spaces = sensitivities.spaces
        self._form = expand_derivatives(form)
        self._cells = cells
        self._kernel = partial(spaces.kernel, hot=True, cells=cells)
        self._only_where = only_where
        self._samples = spaces.geometry.samples[cells]
        self.by: dict[Field, Batched] = {}
        self.by_fields: list[Action] = []
        self.by_inputs: list[Action] = []
        for field in fields:
            self._add_field(field)
        self._add_numbers()
        for offset in sensitivities.tables:
            self._add_table(offset)

    def __call__(self) -> None:
        """Differentiate by the fields and by the inputs."""
        perform(self.by_fields, self.by_inputs)

    def _add_field(self, field: Field) -> None:
        self.by[field] = lanes.zeros(*field.values.shape[:2])
        test = ufl.TestFunction(field.ufl_function_space())
        derivative = expand_derivatives(ufl.derivative(self._form, field, test))
        if not derivative.empty():
            self.by_fields.append(self._kernel(derivative).evaluator(self.by[field]))

    def _add_numbers(self) -> None:
        slopes = {number: self._slopes(number) for number in self._sensitivities.numbers}
        numbers = [number for number, found in slopes.items() if found]
        if not numbers:
            return
        test = ufl.TestFunction(self._spaces.space(0, (len(numbers),)))
        integrals = [
            integral.reconstruct(integrand=slope * test[place])
            for place, number in enumerate(numbers)
            for integral, slope in slopes[number]
        ]
        sums = self._sensitivities.sums_for(numbers, self._samples)
        self.by_inputs.append(self._kernel(ufl.Form(integrals)).adder(sums))

    def _add_table(self, offset: Parameter) -> None:
        geometry = self._spaces.geometry
        for integral, slope in self._slopes(offset):
            on_facets = integral.integral_type() != "cell"
            settings = integral.metadata()
            rule = settings.get("quadrature_points", settings.get("quadrature_degree"))
            quadrature = Quadrature(self._spaces, rule, on_facets)
            points = geometry.on_facets(quadrature.points) if on_facets else quadrature.points
            places = geometry.mapped(points, self._cells)
            sums, following = self._sensitivities.sums_at(offset, places, self._samples)
            form = slope * ufl.TestFunction(quadrature.space()) * quadrature.measure()
            self.by_inputs += [self._kernel(form).adder(sums), *following]

    def _slopes(self, parameter: Parameter) -> list[tuple[ufl.Integral, Expr]]:
        """The integrals that depend on a parameter, each with its integrand's derivative."""
        found = []
        for integral in self._form.integrals():
            slope = by_constant(integral.integrand(), parameter)
            if slope is not None and self._only_where is not None:
                slope = ufl.conditional(self._only_where, slope, 0.0)
            if slope is not None:
                found.append((integral, slope))
        return found


class KernelPullback(Pullback):
    """The pullback of a kernel of moments, whose test function is replaced by weights.

    Attributes:
        weights: Takes the derivatives by the kernel's results.
        clear: The action that makes the weights zero.
    """

    def __init__(
        self,
        sensitivities: Sensitivities,
        kernel: Kernel,
        fields: Sequence[Field] = (),
        cells: Cells = slice(None),
    ) -> None:
        (test,) = kernel.form.arguments()
        count = len(sensitivities.spaces.geometry.samples[cells])
        self.weights = lanes.zeros(lanes.batches_for(count), tensors.layout(kernel.form)[0][-1])
        self.clear = dense.copier(self.weights, None, groups=1)
        w = Field(test.ufl_function_space(), self.weights)
        form = ufl.replace(kernel.form, {test: w})
        super().__init__(sensitivities, form, fields, cells, only_where=ufl.inner(w, w) > 0)


class MomentsPullback(KernelPullback):
    """The pullback of some data's moments. Steady data can wait for the sum of its weights.

    Attributes:
        emptying: The actions that pass the weights on at the symbols' time, and clear them.
    """

    def __init__(
        self, sensitivities: Sensitivities, moments: Moments, fields: Sequence[Field] = ()
    ) -> None:
        super().__init__(sensitivities, moments.kernel, fields, moments.cells)
        updates = moments.user_fields.updates(sensitivities.symbols.time)
        self.emptying: list[Action] = [*updates, *self.by_fields, *self.by_inputs, self.clear]

    def empty(self) -> None:
        """Run the actions of `emptying`."""
        perform(self.emptying)
