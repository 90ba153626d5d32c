"""The generative network that adds detail to coarse fields, with its constraint and its loss."""
