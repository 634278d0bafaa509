"""Our uses of what libraries do not make public, with a module for each library.

Each has a test in ``tests/support/private``, and an upper bound on its library in
``pyproject.toml``. Raise the bound once that test passes on the new version.
"""
