"""The numerical work on rows and draws that all results share."""
