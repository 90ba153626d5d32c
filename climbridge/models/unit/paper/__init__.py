"""`PaperUNIT`: the network of Fulton and Clarke as they used it."""
