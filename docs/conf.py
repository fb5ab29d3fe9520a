"""Sphinx settings."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "xsparse"
copyright = "the xsparse developers"
author = "the xsparse developers"
extensions = [
    "myst_nb",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "api_pages",
    "tutorial_pages",
]
exclude_patterns = ["generated/*.txt"]
default_role = "code"
toc_object_entries = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_timeout = 600
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_merge_streams = True
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

html_theme = "sphinx_book_theme"
html_title = "xsparse"
html_theme_options = {"navbar_persistent": []}  # the sidebar has a search box already
html_static_path = ["static"]
html_css_files = ["site.css"]
