"""How much time and memory they take."""
