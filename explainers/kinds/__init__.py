"""The kinds of model. Each is a `Subject`, and `opening` lists them."""
