"""Difference equations that are hard to realise, as (b, a)."""

import numpy as np

FORMS = ["direct", "canonical", "series", "parallel"]


def dahlin(delay):
    return [5.254166, -5.254166 * 0.904837], [1, -0.5, *[0] * (delay - 1), -0.5]


INTEGRATING = {
    "integrator": ([0.05], [1, -1]),
    "pi": ([8.05, -8], [1, -1]),
    "pid": ([88.05, -168, 80], [1, -1]),
    "filtered pid": ([48.05, -92.025, 44], [1, -1.5, 0.5]),
    "delayed pi": ([0, 0, 0, 2.05, -2], [1, -1]),
    "ripple-free": ([166.23936, -211.57564, 55.33628], [1, -0.590159, -0.409841]),
    "complex poles": ([1, -0.9], np.convolve([1, -1], [1, -1.6, 0.8]).tolist()),
    "zero outside": ([-0.5, 0.8], [1, -1.3, 0.3]),
    "dahlin": dahlin(5),
    "long dahlin": dahlin(150),
}
OTHERS = {
    "gain": ([2.5], [1]),
    "zero": ([0], [1]),
    "scaled": ([4, -2], [2, -1]),
    "lead": ([2.379797, -1.938685], [1, -0.558888]),
    "fir": ([1, 2, -1, 0.5, 0, 0, 3], [1]),
    "long average": ([0.01] * 100, [1]),
    "pure delay": ([0] * 150 + [1], [1]),
    "triple pole": ([1, 0.3], np.poly([0.8] * 3).tolist()),
    "sixfold pole": ([0.01], np.poly([0.5] * 6).tolist()),
    "repeated pair": ([1, 0.2], np.poly([0.6 + 0.5j, 0.6 - 0.5j] * 2).real.tolist()),
    "near poles": ([1], np.poly([0.7, 0.700001, -0.3]).tolist()),
    "tiny pole, long top": ([1, 0.5, 0.2, *[0] * 20, 1], np.poly([0.001, 0.3, 0.9]).tolist()),
    "double integrator": ([1.1, -2, 0.91], [1, -2, 1]),
    "resonant": ([0.1, -0.09], [1, -2 * np.cos(0.3), 1]),
    "unstable": ([1, -0.5], [1, -1.01]),
    "ringing": ([1], [1, 1]),
    "cancelled integrator": ([3, -5, 2], [1, -1]),
}
EQUATIONS = INTEGRATING | OTHERS


def difference(name, form):
    b, a = EQUATIONS[name]
    return {"type": "difference", "b": b, "a": a, "form": form}
