"""One file per model, beside what they share: formulas in, PyMC graph out."""
