"""Sphinx's settings for the manual. `make docs` builds it into build/docs."""

import sys
from pathlib import Path

import jaxqror

sys.path.insert(0, str(Path(__file__).parents[1]))

project = "jaxqror"
release = jaxqror.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "docs.tools.reference"]

myst_heading_anchors = 4
# Set dashes, but leave quotation marks straight: a reader may copy them from the help of a flag.
smartquotes_action = "D"

# In a docstring, single backticks mean code.
default_role = "code"
# The docstrings give each argument's type in words. This also shows the real signature, not its overloads.
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"jaxqror {release}"
html_static_path = ["tools/site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
