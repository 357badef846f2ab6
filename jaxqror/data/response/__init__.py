"""The outcome as the user gave it: ordinal, bracketed or continuous."""
