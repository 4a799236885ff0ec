"""Model files and checkpoints, and the shipped models themselves."""
