"""The files of statistics packages: SPSS, Stata, SAS and R."""
