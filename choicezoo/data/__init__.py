"""``ChoiceData``, and the arrays behind it."""
