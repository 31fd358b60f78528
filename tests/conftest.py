from hypothesis import HealthCheck, settings

# Property tests are seeded and quick. They have no deadline, since the first example may compile a kernel.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
