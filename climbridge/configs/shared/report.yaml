# @package report
# Set as report.resamples=0.

# How often whole years are resampled for the intervals. With 0 there are none.
resamples: 50
# Where SSIM looks for each day's best match: among up to 1,000 of the reference's `test` days, or among `all` its
# training and test days, as Fulton and Clarke do.
ssim_library: test
# The return period of the map of return levels, in years.
return_period: 100
