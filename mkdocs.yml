site_name: jaxccr
site_description: Counterparty credit exposure in JAX
copyright: MIT licence

theme:
  name: material
  font: false # system fonts, so that the site loads nothing from another host
  icon:
    logo: material/chart-bell-curve
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
extra_css: [theme/extra.css]

hooks: [docs/theme/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, CONTRIBUTING.md, jaxccr]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null # docs/theme/docstrings.py has already made them Markdown
            extensions: [docs/theme/docstrings.py]
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
            line_length: 80

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/hedging.md
      - tutorials/quantizers.md
      - tutorials/benchmark.md
  - Guides:
      - Running a book: [python.md, books.md, ore.md, reports.md]
      - Modelling:
          - products.md
          - rates.md
          - currencies.md
          - smiles.md
          - collateral.md
          - wrong_way.md
      - Hedging and capital: [hedging.md, capital.md]
      - Numerical methods: [methods.md, time.md, validation.md]
      - Quantizers: [quantizers.md, grids.md, tree.md, research.md, paper.md]
      - Hardware: [performance.md, bench.md, accelerators.md, clusters.md]
  - Definitions: definitions.md
  - Reference:
      - Commands and files: [commands.md, files.md, limits.md, compatibility.md]
      - Python:
          - reference/index.md
          - reference/market.md
          - reference/trades.md
          - reference/exposure.md
          - reference/runs.md
          - reference/methods.md
          - reference/quantizers.md
          - reference/extend.md
  - Contributing: [contributing.md, architecture.md, extending.md]
