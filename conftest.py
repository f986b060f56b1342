"""Run the tests and nbval's kernels on one thread, as the chapters are run for the book."""

import os

for variable in ("MKL_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
