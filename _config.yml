title: The KP-PINNs book
author: the KP-PINNs book's contributors
copyright: "2026"
only_build_toc_files: true

execute:
  execute_notebooks: "off" # papermill has executed them, one per core.
  stderr_output: warn

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [book/references.bib]

html:
  favicon: _static/favicon.svg

latex:
  use_jupyterbook_latex: false # It would switch numfig back on.

sphinx:
  recursive_update: true
  config:
    # Listed in full to leave out sphinx_thebe, whose script is declared twice on every page.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.viewcode
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
      - tools.docstrings
      - tools.downloads
      - tools.pages
    language: en
    numfig: false # The paper's numbers are the only ones that tables and figures carry.
    myst_heading_anchors: 3
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    bibtex_reference_style: author_year
    autodoc_member_order: bysource
    napoleon_numpy_docstring: false
    napoleon_use_ivar: true
    napoleon_attr_annotations: false # Types from other packages have no page to link to.
    autodoc_typehints: none
    autodoc_preserve_defaults: true
    maximum_signature_line_length: 80
    toc_object_entries_show_parents: hide
    html_show_copyright: false
    html_context:
      default_mode: auto
    html_theme_options:
      navbar_persistent: [] # Otherwise an empty bar tops each page, and takes the menu's button.
      search_bar_text: Search the book
      use_fullscreen_button: false
    mathjax3_config:
      tex:
        packages: { "[-]": [noundefined] } # An unknown macro is an error that the tests can see.
