"""Parting instances by an aggregate, to tell which way something moves the predictions."""
