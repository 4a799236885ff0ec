"""The `thadmm` command. It parses, calls and prints; each part is imported when its command runs."""
