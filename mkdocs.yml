site_name: choicezoo
theme: readthedocs
exclude_docs: "*.py"
hooks: [docs/hooks.py]
extra_css: [tables.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [docs/docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            # Types are in the signatures.
            docstring_options: { warnings: false }
nav:
  - index.md
  - installing.md
  - choosing.md
  - notation.md
  - Data: [data.md, layouts.md, surveys.md, files.md]
  - Models:
      - consideration.md
      - screening.md
      - no-purchase.md
      - salience.md
      - experiential.md
      - non-attendance.md
      - households.md
      - robustness.md
      - priors.md
      - own-model.md
  - Results: [fitting.md, checking.md, full-consideration.md, null-check.md, decisions.md, prices-and-surplus.md, what-if.md, plots.md, saving.md]
  - The package: [reference.md, benchmarks.md, internals.md, contributing.md, references.md]
