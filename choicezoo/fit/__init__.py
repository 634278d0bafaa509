"""``Fit`` and ``Maximum``, which gather the reports."""
