"""The model as SQL: a few aggregates, each with a shape, whose sum reproduces the model's raw output."""
