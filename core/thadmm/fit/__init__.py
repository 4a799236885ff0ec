"""From a spectrum's peaks to a list of targets: the off-grid fit and the count."""
