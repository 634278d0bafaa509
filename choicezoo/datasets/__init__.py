"""Public panels. Their sources and licence (GPL-2 or later) are in the file NOTICE."""

from choicezoo.datasets._camera import camera
from choicezoo.datasets._cracker import cracker

__all__ = ["camera", "cracker"]
