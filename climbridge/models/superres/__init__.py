"""`SuperResolution`: a generative network that adds detail to daily fields. Begin with model.py."""
