"""The columns of the user's data: their types, labels and missing values."""
