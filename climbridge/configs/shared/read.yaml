# For what a file does not say, or says wrongly.

# The name in the file of any variable that is not recognised, by its CMIP name, as in {pr:RAIN}.
names: null
# The true units where the file's are missing or wrong, by CMIP name, as in {tas:K} or {pr:"0.1 mm"}.
units: null
# The pressure level in hPa, for variables that have several. z500 needs none.
level: null
# The ensemble member, where there are several, or `all`. The commands take all members of a model by default.
member: null
# What each amount covers: its time `step`, one `hour`, or the time since a restart (`running`). It may differ by
# variable, as in {pr:step,rsds:hour}.
accumulation: null
# Among forecasts that overlap, those that start on this date: 2001-05-01, or 05-01 for that day of every year.
start: null
# Fill values that the file does not declare. The common ones are found without it.
missing: []
# The `encoding`, `decimal`, `day_first`, `calendar` and `date` of a CSV file that is ambiguous.
csv:
  # The text's encoding. By default it is the byte-order mark's, UTF-8, or Windows-1252 if that reads well.
  encoding: null
  # The decimal mark, "." or ",", where a file leaves it open.
  decimal: null
  # Whether 01/02/2024 is in February, where a file leaves it open.
  day_first: null
  # The CF calendar of the dates. By default it is the standard one.
  calendar: null
  # The heading of the column of dates, if it is not a usual one.
  date: null
