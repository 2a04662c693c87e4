from hypothesis import HealthCheck, settings

settings.register_profile(
    "mcpde", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("mcpde")
