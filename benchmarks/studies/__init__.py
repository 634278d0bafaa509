"""Coverage, error rates and numerical error, which do not depend on the machine."""
