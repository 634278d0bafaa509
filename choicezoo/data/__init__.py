"""Choice panels: reading, checking, formulas and purchase-history terms."""
