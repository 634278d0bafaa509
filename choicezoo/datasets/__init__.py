"""Public panels, whose sources and licences are in NOTICE, and simulated ones."""

from choicezoo.datasets._camera import camera
from choicezoo.datasets._cola import simulated_cola
from choicezoo.datasets._cracker import cracker
from choicezoo.datasets._detergent import simulated_detergent
from choicezoo.datasets._film_cameras import simulated_film_cameras
from choicezoo.datasets._laundry import simulated_laundry
from choicezoo.datasets._margarine import margarine
from choicezoo.datasets._recovery import recovery
from choicezoo.datasets._soft_drinks import soft_drinks
from choicezoo.datasets._truth import truth

__all__ = [
    "camera",
    "cracker",
    "margarine",
    "recovery",
    "simulated_cola",
    "simulated_detergent",
    "simulated_film_cameras",
    "simulated_laundry",
    "soft_drinks",
    "truth",
]
