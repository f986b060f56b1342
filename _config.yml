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

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.viewcode
    - sphinx-mathjax-offline
    - tools.docstrings
  recursive_update: true
  config:
    language: en
    numfig: false # The paper's numbers are the only ones that tables and figures carry.
    myst_heading_anchors: 3
    nb_merge_streams: true
    bibtex_reference_style: author_year
    autodoc_member_order: bysource
    autodoc_typehints: none
    autodoc_preserve_defaults: true
    maximum_signature_line_length: 80
    toc_object_entries_show_parents: hide
    html_show_copyright: false
    html_theme_options:
      search_bar_text: Search the book
      use_fullscreen_button: false
    mathjax3_config:
      tex:
        packages: { "[-]": [noundefined] } # An unknown macro is an error that the tests can see.
