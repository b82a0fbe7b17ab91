"""A Smith predictor, tuned by the lambda rule on the plant without its delay."""

from looprig.design.pid.process import process_of
from looprig.design.problem import ControllerKeys, Design, Problem, rounded
from looprig.errors import InputError

_MAX_SENSITIVITY = 1.8
# The loop must stay stable with a delay that is wrong by this share, and a gain that is too.
_MODEL_ERROR = 0.2
_TRIALS = 16


def smith_predictor(problem: Problem) -> Design:
    """As fast as stays robust, or with ``closed_loop_time`` as the lag behind the delay."""
    process, period, wanted = process_of(problem.plant), problem.plant.period, problem.wanted
    if process.integrators or process.unstable or process.resonant:
        raise InputError(
            "a Smith predictor needs a plant that settles by itself without ringing; "
            "use pid, place or lqg"
        )
    gain, lags, delay = process.reduced(2)
    lags = [lag for lag in lags if lag > 0] or [period / 4]
    # The predictor's own model has the hold's half period.
    delay = period * round(delay / period - 0.5)
    if delay <= 0:
        raise InputError("the plant has no delay for a Smith predictor to hide; use pid")

    def keys(lag: float) -> ControllerKeys:
        ti = max(lags[0], period / 4)
        kp = ti / (gain * (lag + sum(lags[1:]) + period))
        numbers = {"kp": rounded(kp), "ti": rounded(ti), "gain": rounded(gain)}
        return {
            "type": "smith",
            **numbers,
            "lags": list(map(rounded, lags)),
            "delay": rounded(delay),
        }

    def is_robust(controller: ControllerKeys) -> bool:
        for share in (1 - _MODEL_ERROR, 1 + _MODEL_ERROR):
            # Scaling kp and the model's gain in opposite ways acts as a plant of a higher gain.
            wrong = {"delay": delay * share, "gain": gain / (1 + _MODEL_ERROR)}
            wrong["kp"] = controller["kp"] * (1 + _MODEL_ERROR)
            if not problem.trial(controller | wrong).analysis.stable:
                return False
        return True

    if wanted.closed_loop_time is not None:
        return problem.trial(keys(wanted.closed_loop_time))
    for trial in range(_TRIALS):
        design = problem.trial(keys(max(delay / 4, sum(lags[1:]), period) * 1.3**trial))
        peak = design.analysis.margins.max_sensitivity if design.analysis.stable else None
        within = peak and peak <= (wanted.max_sensitivity or _MAX_SENSITIVITY)
        if within and is_robust(design.controller):
            return design
    raise InputError("no Smith predictor is robust enough; raise --max-sensitivity, or use pid")
