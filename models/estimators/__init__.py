"""Estimators that take one row of features for each instance, run by their own libraries."""
