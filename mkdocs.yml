site_name: leakgrad
use_directory_urls: false  # so that the site also opens from a folder
hooks: [docs/hooks.py]
exclude_docs: "*.py\n*.ipynb\n__pycache__/"
watch: [README.md, CONTRIBUTING.md, examples]

extra_css: [site.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, toc.integrate]

validation:
  links: {not_found: warn, anchors: warn, absolute_links: warn, unrecognized_links: warn}
  nav: {not_found: warn}

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warnings: false}  # an entry of Args may be for two arguments
            docstring_section_style: list
            extensions: [docs/hooks.py:CommentsOfFields]
            show_labels: false
            filters: ["!^_", "!^tree_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            line_length: 90
