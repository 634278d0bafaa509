"""The scripts behind the manual's figures. Run them from the checkout, with ``python -m``."""
