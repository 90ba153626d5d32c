# For the methods that treat each cell alone.

# The times of year that are corrected apart: each `month`, `season` or `dayofyear`, or `none`.
group: month
# With group=dayofyear, the days that are pooled about each day of the year.
window: 31
# With group=month, the months of rain that are pooled about each month: 1, 3 or 5.
rain_months: 1
# Whether a bias is `additive` or a `ratio`, for all variables or for each, as in {sfcWind:ratio}. By default it
# is a ratio for rain only.
kind: null
# Keep results physical, and cap rain at 5 times the larger of its input and the reference's maximum.
bounded: true
# The seed that orders tied dry days.
seed: ${seed}
