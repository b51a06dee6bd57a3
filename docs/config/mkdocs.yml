site_name: sksos
docs_dir: ..
site_dir: ../../site
exclude_docs: config/
theme: readthedocs

nav:
  - index.md
  - input.md
  - ica.md
  - decomposition.md
  - stack.md
  - sparse-vector.md
  - tensor-pca.md
  - sources.md
  - significance.md
  - pictures.md
  - scaling.md
  - benchmarks.md
  - paper.md
  - api.md
  - contributing.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
