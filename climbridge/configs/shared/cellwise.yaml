# For the methods that treat each cell alone.

# The times of year that are corrected apart: each `month`, `season` or `dayofyear`, or `none`.
group: month
# With group=dayofyear, the days that are pooled about each day of the year.
window: 31
# With group=month, the months of rain that are pooled about each month: 1, 3 or 5.
rain_months: 1
# The rule for all variables or for each: `additive`, `ratio`, or the bounds of a bounded one, as in
# {runoff:ratio,clt:[0,100],depth:[0,null]}. By default each known variable has its own, and any other is
# additive.
kind: null
# Keep results within their bounds, and cap rain at 5 times the larger of its input and the reference's maximum.
bounded: true
# The seed that orders tied days, such as dry ones.
seed: ${seed}
