"""Taking in models that were trained elsewhere, and checking that they still give their outputs."""
