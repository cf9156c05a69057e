"""`fit` and `evaluate`: the candidates, the choice among them, and the fit's folder."""
