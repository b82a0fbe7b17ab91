"""From an experiment to a plant model.

found = fit_model(read_record("step.csv", input="heater", output="temperature"))
"""

from looprig.identify.reading import read_record
from looprig.identify.record import Record
from looprig.identify.result import Identification, fit_model

__all__ = ["Identification", "Record", "fit_model", "read_record"]
