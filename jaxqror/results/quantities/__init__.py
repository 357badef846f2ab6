"""What users ask of a fit: predictions, effects, curves and hypotheses."""
