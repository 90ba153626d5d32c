# @package report
# Set as report.resamples=0.

# How often whole years are resampled for the intervals. With 0 there are none.
resamples: 50
# The return period of the map of return levels, in years.
return_period: 100
