"""What is taken out of the samples before a transform: a background, drift and echoes."""
