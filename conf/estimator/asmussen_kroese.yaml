# Conditioning on all terms but the largest, for heavy-tailed sums and M/G/1 waits.
_target_: raresim_dist.estimators.AsmussenKroese
guided: true
