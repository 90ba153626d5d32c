# For what a file does not say, or says wrongly.
names: null  # names in the file of variables that are not recognised, as {pr:RAIN}
units: null  # true units where the file's are missing or wrong, as {tas:K}
level: null  # pressure level in hPa, for variables that have several; z500 needs none
member: null  # ensemble member, where there are several
accumulation: null  # what each amount covers: its time `step`, one `hour`, or `running` since midnight
missing: []  # fill values that the file does not declare; the common ones are found anyway
csv:
  encoding: null  # by default the byte-order mark's, UTF-8, or else Windows-1252
  decimal: null  # "." or ",", where a file leaves it open
  day_first: null  # whether 01/02/2024 is in February, where a file leaves it open
  calendar: null  # CF calendar of the dates; by default the standard one
