"""Linear models. Polynomials in s fall in powers; polynomials in z⁻¹ rise."""

from looprig.lti.equation import DifferenceEquation
from looprig.lti.realisation import plan_controller, plan_filter, plan_rst

__all__ = ["DifferenceEquation", "plan_controller", "plan_filter", "plan_rst"]
