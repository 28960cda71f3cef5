"""Every flag that a result can carry, with its meaning."""

TARGET_FLAGS = {
    "out_of_range": "A giant, an M dwarf, a hot star or another spectrum that the model cannot show.",
    "poor_fit": "The best model's reduced chi2 is above 5.",
    "label_at_bound": "Teff, log g, [Fe/H] or [Mg/Fe] lies at a limit of the model.",
    "q_upper_limit": "The companion is cooler than the model reaches, so its mass ratio is an upper limit.",
    "low_snr": "The combined spectrum has S/N under 50, where few binaries can be found.",
    "telluric": "The survey observed the star as a telluric standard.",
    "featureless": "The lines are too weak against the noise to show a companion.",
    "fast_rotator": "A star's vmacro is within 10% of the model's limit, or extra rotation fits better.",
    "rotation_explains": "Two stars fit better than one, but not better than one with extra rotation.",
    "positive_slope": "The two stars of the best fit move in step, so they are one star.",
    "unclear_third": "Three stars fit better than two, but not clearly enough for such broad lines.",
    "q_mismatch": "q_spec and q_dyn differ by more than 0.15, or q_dyn lies at a bound.",
    "few_pixels": "Over half of the evidence for a companion comes from one stretch of 100 pixels.",
    "one_visit": "Of three or more visits, one carries nearly all the evidence for the class.",
    "marginal": "A threshold 1.5 times higher or lower would change the class.",
    "unresolved_motion": "The star seems to move, but fewer than two visits have S/N 30: the coadd may be smeared.",
    "synthetic_model": "Simulated spectra, fitted with the built-in toy model.",
}

ORBIT_FLAGS = {
    "not_converged": "The sampler reached its step limit before 30 autocorrelation times.",
    "swapped_epochs": "The two stars' velocities were exchanged at some epochs.",
    "dropped_epochs": "Some velocities were left out, as blended or as outliers.",
    "errors_assumed": "The table gave no errors, so the jitter stands for them.",
    "long_period": "The period is longer than the time span of the data.",
    "offset_third": "The pair's centre-of-mass velocity is over 10 km/s from the steady star's.",
}
