# For the methods that treat each cell alone.
group: month  # correct each month, season or dayofyear alone, or none
window: 31  # days pooled about each day of the year
rain_months: 1  # with group=month, months pooled about each month for rain: 1, 3 or 5
kind: null  # additive or ratio, or one for each variable as {sfcWind:ratio}; by default a ratio for rain only
bounded: true  # keep results physical, and cap rain at 5 times the larger of its input and the reference's record
seed: ${seed}  # orders tied dry days
