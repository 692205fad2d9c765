"""Defines right and wrong, and gives each draw its verdict.

**The distance** of an answer from the reference is their L¹ difference at the worst frame, over the
greatest L¹ departure from a flat state that the reference has had by then. So a small pulse counts
in full until a flood arrives. A gradient's distance is its difference from the reference's central
difference, over ∫|w ∂u/∂p|. The *overshoot* is how far u leaves the range that the reference has in
the whole run, as a share of that range.

**The allowance** is the error that the user's mesh implies: 2%, plus the distance that the finite
volumes themselves have on the same cells, but at most 10% in all.

**An answer is wrong** in each of these cases:

1. Its distance exceeds 20% plus twice that of those finite volumes, or its overshoot exceeds 20%.
   No mesh and no steps that are drawn excuse that.
2. Its distance exceeds the allowance, and is no error of discretisation: when the package solves
   again with the cells and the steps halved, once and then twice, the distance does not fall at
   order ½, which is that of a first-order scheme at a contact discontinuity.
3. An `accuracy` was stated, and the relative L² error exceeds twice that, which is the manual's
   promise. The other cases then do not apply.

**A warning is needless** if the answer is within the allowance, and overshoots by at most 5%.
Otherwise the warning has reported a true error, of discretisation or not, and the answer counts as
wrong with a warning.

**The reference's own error** is taken as twice its change on the last halving of its cells, and it
is refined until that error cannot change the verdict. If that costs too much, or if even the
refined meshes cannot see the solution, the verdict is that the reference cannot tell. That is never
a pass. A reference may stand still for one halving and then move on, so only the finest one that
can be had finds an answer silently wrong.
"""

from dataclasses import dataclass
from enum import IntEnum, StrEnum
from functools import cache

import numpy as np

from judge.draws import FRAMES
from judge.entry_points import Refusal, answer_to, noise_terms
from judge.formulas import evaluate
from judge.reference import midpoints, reference_of
from judge.scripts import WEIGHT, axes_of

LEAST_ALLOWANCE = 0.02
GREATEST_ALLOWANCE = 0.1
GROSS = 0.2
HARMLESS_OVERSHOOT = 0.05
LEAST_ORDER = 0.5
# A distance that falls, but stays above this, shows nothing: an answer that ignores the data has 1.
UNRECOGNISABLE = 0.5
# A departure from a flat state counts as at least this share of |u|, to which tolerances refer.
LEAST_DEPARTURE = 0.05
# The drawn data is of order one, so the solver's tolerance of 1e-10 may add up to 1% of this
# where u should be zero.
NEGLIGIBLE = 1e-7
# The reference's cells for each of the user's, along a side
REFINEMENTS = (4, 8, 16, 32, 64)


class Verdict(StrEnum):
    RIGHT = "right"
    WARNED = "wrong with a warning"
    NEEDLESS_WARNING = "right with a needless warning"
    REFUSED = "refused"
    SILENTLY_WRONG = "silently wrong"
    UNDECIDED = "the reference cannot tell"


class Grade(IntEnum):
    """How good one quantity of an answer is. The worst quantity decides the verdict."""

    CLOSE = 0
    COARSE = 1
    UNDECIDED = 2
    WRONG = 3


class NoReference(Exception):
    """The reference cannot be had on a mesh, or has nothing to measure."""


@dataclass
class Distance:
    """A distance from the reference, its uncertainty, and the distance of coarse finite volumes."""

    value: float
    uncertainty: float
    coarse: float

    def __str__(self):
        return f"{self.value:.3g} ± {self.uncertainty:.1g} (finite volumes: {self.coarse:.2g})"


class Values:
    """The values of one sample, as a quantity to judge."""

    name = "distance"

    def __init__(self, draw, solver):
        self.draw = draw
        self.solver = solver

    def given(self, answer):
        return answer.u[self.draw.sample]

    def expected(self, cells, axes):
        return self.solver(0, cells).at(axes)[1:]

    def distance(self, u, cells, axes):
        """The distance of some values from the reference on so many cells."""
        means = self.solver(0, cells).means.reshape(FRAMES + 1, -1)
        departures = np.abs(means - np.median(means[0])).mean(1)
        sizes = np.maximum(departures, LEAST_DEPARTURE * np.abs(means).mean(1))
        scales = np.maximum.accumulate(sizes)[1:] + NEGLIGIBLE
        return (np.abs(u - self.expected(cells, axes)).mean(1) / scales).max()

    def allowance(self, distance):
        return min(LEAST_ALLOWANCE + distance.coarse, GREATEST_ALLOWANCE)

    def overshoot(self, answer, cells):
        u = self.given(answer)
        low, high = self.solver(0, cells).bounds
        spread = max(high - low, LEAST_DEPARTURE * max(-low, high), NEGLIGIBLE)
        return max(low - u.min(), u.max() - high, 0) / spread


class AccurateValues(Values):
    """The values of a sample with a stated accuracy. The start counts in the norm alone."""

    name = "L² error"

    def distance(self, u, cells, axes):
        true = self.solver(0, cells).at(axes)
        return np.linalg.norm(u - true[1:]) / (np.linalg.norm(true) + NEGLIGIBLE)

    def allowance(self, distance):
        return 2 * self.draw.steps["accuracy"]

    def overshoot(self, answer, cells):
        return 0.0


class Gradient(Values):
    """The derivative of ∫ w u, summed over the frames, by the varied parameter p.

    The functional is linear and its weight smooth, so its gradient converges even at a shock.
    """

    name = "gradient's distance"

    def given(self, answer):
        return answer.gradient

    def expected(self, cells, axes):
        return self.differences(cells, 1, -1).sum()

    def distance(self, gradient, cells, axes):
        central = self.differences(cells, 1, -1)
        scale = np.abs(central).sum()
        kink = abs(self.differences(cells, 1, 0).sum() - central.sum())
        if scale < NEGLIGIBLE or kink > GROSS * scale:
            raise NoReference("u does not depend on the parameter, or not smoothly")
        return abs(gradient - central.sum()) / scale

    def overshoot(self, answer, cells):
        return 0.0

    def differences(self, cells, upper, lower):
        """Each cell's share of the difference quotient between two multiples of the step in p."""
        draw = self.draw
        # The step moves a jump by a whole number of the reference's quadrature points.
        step = 1 / (8 * draw.cells)
        if draw.varied == "mu":
            step *= draw.parameters["mu"]
        change = self.solver(upper * step, cells).means - self.solver(lower * step, cells).means
        weights = evaluate(WEIGHT, {}, x=midpoints(cells)).reshape(-1, *[1] * (draw.dim - 1))
        return weights * change[1:] / ((upper - lower) * step * cells**draw.dim)


def solver_for(draw, folder):
    """A function from a change of the varied parameter, and a number of cells, to the reference."""

    @cache
    def attempt(change, cells):
        return reference_of(draw.moved(change), cells, noise_terms(draw), folder)

    def solver(change, cells):
        if (reference := attempt(change, cells)) is None:
            raise NoReference(f"there is no reference on {cells} cells")
        return reference

    return solver


def quantities_of(draw, folder):
    for sample in draw.samples():
        solver = solver_for(sample, folder)
        yield (AccurateValues if "accuracy" in draw.steps else Values)(sample, solver)
        if draw.entry_point == "gradient":
            yield Gradient(sample, solver)


def measure(quantity, answer, axes, cells):
    """The distance of an answer on a grid of points from the reference on so many cells."""
    candidates = (
        quantity.given(answer),
        quantity.expected(cells // 2, axes),
        quantity.expected(quantity.draw.cells, axes),
    )
    value, change, coarse = (quantity.distance(each, cells, axes) for each in candidates)
    return Distance(value, 2 * change, coarse)


def grade_of(quantity, answer, refined_answer):
    """A quantity's grade by the first reference that can tell, and the evidence for it.

    An answer without a warning is wrong only by the finest reference that can be had.
    """
    if not np.isfinite(quantity.given(answer)).all():
        return Grade.WRONG, "the answer is not finite"
    grade = Grade.UNDECIDED
    evidence = None
    for refinement in REFINEMENTS:
        cells = refinement * quantity.draw.cells
        try:
            grade, evidence = grade_against(quantity, answer, refined_answer, cells)
        except NoReference as reason:
            return grade, evidence or str(reason)
        if grade < Grade.UNDECIDED or (grade == Grade.WRONG and answer.warnings):
            break
    return grade, evidence


def grade_against(quantity, answer, refined_answer, cells):
    """A quantity's grade by the reference on so many cells, and the evidence for it."""
    distance = measure(quantity, answer, axes_of(quantity.draw), cells)
    overshoot = quantity.overshoot(answer, cells)
    evidence = f"{quantity.name} {distance}, overshoot {overshoot:.2g}"
    least = distance.value - distance.uncertainty
    allowance = quantity.allowance(distance)

    # The reference's extremes are as doubtful as its other values.
    if overshoot - distance.uncertainty > GROSS or least > GROSS + 2 * distance.coarse:
        return Grade.WRONG, evidence
    if overshoot > GROSS:
        return Grade.UNDECIDED, evidence
    if distance.value + distance.uncertainty <= allowance:
        return Grade.COARSE if overshoot > HARMLESS_OVERSHOOT else Grade.CLOSE, evidence
    if "accuracy" in quantity.draw.steps or answer.warnings:
        is_beyond = least > allowance or overshoot > HARMLESS_OVERSHOOT
        return Grade.WRONG if is_beyond else Grade.UNDECIDED, evidence
    if distance.uncertainty > distance.value / 2:
        return Grade.UNDECIDED, evidence
    grade, trend = grade_by_refinement(quantity, distance, cells, refined_answer)
    return grade, f"{evidence}; refined: {trend}"


def grade_by_refinement(quantity, distance, cells, refined_answer):
    """The grade of an answer beyond the allowance, and the distances of the refined answers."""
    draw = quantity.draw
    trend = []
    for halvings in (1, 2):
        draw = draw.refined()
        answer = refined_answer(halvings)
        if isinstance(answer, Refusal):
            return Grade.UNDECIDED, f"refused, {answer.message}"
        finer = measure(quantity, answer, axes_of(draw), cells)
        trend.append(f"{finer.value:.3g}")
        factor = 2 ** (-LEAST_ORDER * halvings)
        if finer.value <= min(factor * distance.value, UNRECOGNISABLE):
            return Grade.COARSE, ", ".join(trend)
    is_beyond = distance.value - distance.uncertainty > quantity.allowance(distance)
    stays = finer.value - finer.uncertainty > factor * (distance.value + distance.uncertainty)
    return Grade.WRONG if is_beyond and stays else Grade.UNDECIDED, ", ".join(trend)


def verdict_on(draw, comm, folder, references=None):
    """A draw's verdict, and the evidence for it. Any exception but a refusal passes through.

    Args:
        comm: The ranks that solve together. Each of them gets the verdict.
        folder: A folder for the package's files, which the ranks share.
        references: A folder in which to keep the reference solutions.
    """

    @cache
    def answer_after(halvings):
        refined = draw
        for _ in range(halvings):
            refined = refined.refined()
        return answer_to(refined, comm, folder)

    answer = answer_after(0)
    if isinstance(answer, Refusal):
        return Verdict.REFUSED, answer.message
    return verdict_on_answer(draw, answer, answer_after, references)


def verdict_on_answer(draw, answer, refined_answer, references=None):
    """The verdict and its evidence, given a function from a number of halvings to an answer."""
    quantities = quantities_of(draw, references)
    grade, evidence = max(grade_of(each, answer, refined_answer) for each in quantities)
    if answer.warnings:
        evidence += f"; warned: {answer.warnings[0]}"
    if grade == Grade.UNDECIDED:
        return Verdict.UNDECIDED, evidence
    if answer.warnings:
        return Verdict.NEEDLESS_WARNING if grade == Grade.CLOSE else Verdict.WARNED, evidence
    return Verdict.SILENTLY_WRONG if grade == Grade.WRONG else Verdict.RIGHT, evidence
