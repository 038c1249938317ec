"""Running a network on sampled neighbourhoods under masks: plainly, or fast."""
