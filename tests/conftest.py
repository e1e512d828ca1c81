import os

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# The tests multiply small matrices, for which BLAS's threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
