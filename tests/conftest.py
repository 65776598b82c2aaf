import gc
import os
import signal

import matplotlib
from hypothesis import settings

# A background job inherits an ignored SIGINT, and the tests of Ctrl-C would then never be interrupted.
signal.signal(signal.SIGINT, signal.default_int_handler)
matplotlib.use("Agg")
os.environ["COLUMNS"] = "200"
# The test processes already fill the cores, so BLAS's own threads would only wait for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Numba leaves millions of objects behind, and the collector would look at them all far too often.
gc.set_threshold(50_000, 20, 100)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
