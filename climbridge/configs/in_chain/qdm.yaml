# Before downscaling, QDM also keeps the change in mean rain.

keep_mean: true
