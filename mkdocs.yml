site_name: AutoTransfer
site_description: Biosignal models that work on people they have never seen, with an honest figure for how well.
strict: true
use_directory_urls: false  # so that the pages also open straight from the disk
exclude_docs: |
  /hooks/
  __pycache__/

theme:
  name: material
  font: false  # nothing is loaded from another host
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.sections]
extra_css: [manual.css]
extra:
  generator: false

hooks:
  - docs/hooks/reference.py
  - docs/hooks/linked_files.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_labels: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - A first model: index.md
  - Tasks:
      - A table for a paper: paper_table.md
      - A patient study: patients.md
      - A wearer: adaptation.md
      - A speller: speller.md
      - Sleep: sleep.md
      - Continuous values: values.md
      - Large data and clusters: cluster.md
      - Shipping: shipping.md
  - How to:
      - Read your recordings: data.md
      - Search for a model: search.md
      - Read the report: report.md
      - Decode a live stream: live.md
      - Work from Python: python.md
      - Change what is searched: spaces.md
      - Test robustness: robustness.md
      - Browse the fits: dashboards.md
      - Add your own method: extending.md
      - Run a paper's protocol: papers.md
  - Examples: examples/README.md
  - Explanations:
      - Statistics: statistics.md
      - Exact heads and stacks: heads.md
      - Encoders: encoders.md
      - Censors: censors.md
      - Measured accuracy: results.md
      - Measured speed: speed.md
      - Architecture: architecture.md
      - Appendix: appendix.md
  - Reference:
      - Python API: reference/python.md
      - Commands: reference/commands.md
      - Config keys: reference/config.md
      - Changelog: files/CHANGELOG.md
      - Contributing: files/CONTRIBUTING.md
