"""The methods for `Quantile`, `ExpectedShortfall` and `TailCurve`, around any estimator of their question."""
