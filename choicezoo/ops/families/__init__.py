"""Each family's likelihood, as one kernel over sixteen occasions. ``base`` has the contract."""
