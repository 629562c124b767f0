import sys
from pathlib import Path

import skmulti

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "skmulti"
release = skmulti.__version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "sphinx_codeautolink",
    "sphinx_copybutton",
    "sphinx_design",
    "gallery",
    "names",
]
templates_path = ["_templates"]
exclude_patterns = ["_build"]
default_role = "literal"

html_theme = "furo"
html_title = "skmulti"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]

myst_heading_anchors = 3
myst_enable_extensions = ["colon_fence"]
# The notebooks keep their stored outputs. A page with code asks to be run.
nb_custom_formats = {".md": "pages.as_notebook"}
nb_execution_mode = "off"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True

autodoc_typehints = "none"
numpydoc_show_class_members = False
codeautolink_concat_default = True
copybutton_exclude = ".linenos, .gp, .go"
