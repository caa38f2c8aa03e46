import os

from hypothesis import settings

# The suite runs a worker on each core, and starts MPI jobs besides.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# So ranks outnumber the cores, and one that waits must let the others run.
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
os.environ.setdefault("MPIR_CVAR_POLLS_BEFORE_YIELD", "100")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
