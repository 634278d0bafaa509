"""What every layer uses: PyMC's versions, compiling graphs, jobs, limits and messages."""
