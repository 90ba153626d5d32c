# @package report
# Set as report.resamples=0.
resamples: 50  # bootstrap resamples of whole years for the intervals; 0 for none
return_period: 100  # years, for the map of return levels
