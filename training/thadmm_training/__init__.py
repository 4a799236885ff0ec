"""Networks, losses and the trainer. Importing a module that trains needs the `train` extra."""
