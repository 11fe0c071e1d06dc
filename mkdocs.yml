site_name: torchmorph
site_dir: build/site
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/pages.py]
validation: { anchors: warn }

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

extra_css: [wide.css]

markdown_extensions: [tables, toc, pymdownx.highlight, pymdownx.superfences]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/docstrings.py]
            docstring_options: { warnings: false }
            docstring_section_style: list
            filters: ["!^_", "!^extra_repr$", "!^reset_parameters$"]
            inherited_members: true
            merge_init_into_class: true
            line_length: 88
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            heading_level: 3

nav:
  - Home: index.md
  - introduction.md
  - tasks.md
  - coming-from.md
  - install.md
  - gallery.md
  - Tutorials:
      - tutorials/denoiser.md
      - tutorials/network.md
      - tutorials/cells.md
      - tutorials/batches.md
  - Manual:
      - conventions.md
      - operators.md
      - masks.md
      - objects.md
      - adaptive.md
      - connectivity.md
      - layers.md
      - study.md
      - training.md
      - denoisers.md
      - pytorch.md
      - command-line.md
      - files.md
      - scale.md
      - gpu.md
      - performance.md
      - papers.md
  - API reference:
      - api/elements.md
      - api/operators.md
      - api/layers.md
      - api/training.md
      - api/utilities.md
  - Project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
