# For the methods that downscale daily fields. `model.corrector=unit` chooses another correction.

# The seed of training, and the default one of the members.
seed: ${seed}
