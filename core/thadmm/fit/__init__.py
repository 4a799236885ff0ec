"""The maximum-likelihood fit of plane waves to one snapshot, and the choice of their number.

The model is y = A(f) x + noise: A has one steering vector per target, f holds their spatial
frequencies (fx, fz) in beam widths, and x their amplitudes. y is scaled to unit energy, and `rss`
is the residual sum of squares |y - A x|^2. From the bottom up:

    geometry, channels   the array, and the snapshot's calibration and scaling
    response             a measured array's factors on the plane waves
    least_squares        x, the rss and the normal equations at given f (variable projection)
    false_alarm          detection thresholds for a given false-alarm probability
    model_order          the penalised cost, which decides the number of targets
    gauss_newton         refinement of f for a given number of targets
    beamformer           the residual's highest beam, which is the next candidate
    stepwise             adding, dropping and swapping targets
    search               the order of those steps: greedy pass, start from peaks, restarts
    taper                one target with unequal gains, told from a close pair
    initial_peaks        the peaks to start from; `initialisers` says whose they are
    report               angles and their Cramer-Rao bounds, SNR and status
    kernels              the entry points, which `thadmm.estimation.fitter` calls

tests/core/plain_fit.py states the same mathematics in plain NumPy, and the tests hold these
kernels to it.
"""
