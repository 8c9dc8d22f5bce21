site_name: lrsolve
site_description: Low-rank solvers for large matrix equations, and balanced truncation
site_dir: build/site
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site loads nothing from outside
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - index.md
  - Tutorials:
      - tutorial-heat.md
      - tutorial-structure.md
      - tutorial-circuits.md
      - tutorial-solvers.md
  - Reducing:
      - systems.md
      - methods.md
      - bounds.md
      - optimal.md
      - limited.md
      - initial-conditions.md
      - riccati.md
      - structures.md
      - descriptor.md
      - measured-data.md
  - Checking:
      - checking.md
      - reports.md
  - Matrix equations:
      - equations.md
      - solvers.md
  - Running:
      - command-line.md
      - batch.md
      - resources.md
  - Files:
      - file-formats.md
      - exports.md
      - saved-files.md
  - Reference:
      - api.md
      - gallery.md
      - migrating.md
  - Background:
      - how-it-works.md
      - benchmarks.md
      - architecture.md
      - references.md
