"""The estimator as a caller sees it: its options, its input and its results."""
