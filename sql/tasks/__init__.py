"""Prediction tasks: their files, their splits and their instances."""
