"""Steps that draw households' screening cutoffs."""
