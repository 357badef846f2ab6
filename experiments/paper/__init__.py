"""The figures and tables of Rahman and Karnawat (2019), with our results beside the printed ones."""
