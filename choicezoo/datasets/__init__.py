"""Public panels, whose sources and licence (GPL-2 or later) are in NOTICE, and a simulated one."""

from choicezoo.datasets._camera import camera
from choicezoo.datasets._cola import simulated_cola
from choicezoo.datasets._cracker import cracker

__all__ = ["camera", "cracker", "simulated_cola"]
