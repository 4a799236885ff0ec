"""What the radar was told to send: TI's .cfg, mmWave Studio's .lua, and TOML."""
