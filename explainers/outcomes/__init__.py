"""What a prediction is, and how two are compared: a class, a number, a list, or the score of a pair."""
