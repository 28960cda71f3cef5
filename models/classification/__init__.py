"""Which system the spectra show: the hypotheses, their fits, the evidence and the decision."""
