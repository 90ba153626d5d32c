# For the methods that downscale daily fields. `model.corrector=unit` chooses another correction.

# Correct the coarse fields' patterns and persistence too: a corrector that works cell by cell becomes the
# marginals of `transport`. By default only `superres` does so, and only if you do not choose a corrector.
patterns: null
# The seed of training, and the default one of the members.
seed: ${seed}
