"""Attributes by which the opening of a file tells its reader what the layout has shown. They never reach the user."""

TIME_PROBLEM = "climbridge_time_problem"  # of a Dataset: why its time axis gives no dates
UNLABELLED = "climbridge_unlabelled"  # in place of a column's units: "plain", or "noaa" for that agency's layouts
LEAD = "climbridge_lead"  # the seconds from a forecast's start to its first step
LIKELY_TOTAL = "climbridge_likely_total"  # the model keeps this as a total since its start
WHOLE_DAYS = "climbridge_whole_days"  # a date names the day that a value is for, and not an instant
RUNNING = "climbridge_running"  # the file says that these amounts are totals since a restart
PROBLEM = "climbridge_problem"  # why this variable cannot be read, and the mend
ALONG_GRID = "climbridge_along_grid"  # a wind follows the grid's axes, and not east and north
CALENDAR = "climbridge_calendar"  # of a Dataset: the name that its file gives the calendar
OUR_OWN = "climbridge_our_own"  # we wrote it, so each amount is a day's whatever the options say
CHUNK_STEPS = "climbridge_chunk_steps"  # in a variable's encoding: the time steps in a chunk of its file
