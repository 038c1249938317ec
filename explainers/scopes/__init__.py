"""Which instances a study is about: a split, a subgroup, one entity or one pair. `opening` picks."""
