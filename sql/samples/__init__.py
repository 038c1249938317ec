"""Databases to try whyview on: one real, and several with a planted truth."""
