import gc
import os

# Set before numpy loads: its idle threads would spin on the cores that other tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# By default, a tenth of the suite's time goes into searching the libraries' objects for cycles.
gc.set_threshold(20_000)
if os.name == "nt":
    # The tests read a command's output as UTF-8, where Windows would use its code page.
    os.environ.setdefault("PYTHONIOENCODING", "utf-8")
