# Part of in_chain/qdm_and_patterns, so that it goes when another corrector is chosen.

patterns: true
