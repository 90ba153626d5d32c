# Part of in_chain/qdm_and_patterns, so that it goes when another corrector is chosen.

# Correct the coarse fields' patterns and persistence too: a corrector that works cell by cell becomes the
# marginals of `transport`. By default only `superres` does so, and only if you do not choose a corrector.
patterns: true
